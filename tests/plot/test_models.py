import numpy as np
import pytest

import fpopinion as fp

PAPER = fp.load_scenario("paper")


def line(ax, name):
    (found,) = (each for each in ax.lines if name in (each.get_label(), each.get_gid()))
    return [np.asarray(part) for part in found.get_data()]


def seeing(**source):
    return fp.Model({"a": fp.Party(noise=0, sources={"s": fp.Source(**source)})})


def test_the_flow_under_one_percept():
    ax = fp.plot.flow(fp.load_scenario("one_percept"), sources=True)
    for name in ("all sources", "content"):
        b, speed = line(ax, name)
        np.testing.assert_allclose(
            speed, (1 - b**2) * (0.25 - b) * (1 - (0.25 - b) ** 2), atol=1e-14
        )
    assert line(ax, "stable")[0] == pytest.approx([-1, 0.25])
    assert line(ax, "unstable")[0] == pytest.approx([-0.75, 1])
    assert [each.get_marker() for each in ax.lines if each.get_marker() in ("<", ">")] == [*"<><"]


def test_no_line_is_drawn_across_a_jump():
    model = fp.Model({"a": fp.Party(noise=0, tau=2, drift="sign(b - 0.123)")})
    b, speed = fp.plot.flow(model).lines[1].get_data()
    (gap,) = np.flatnonzero(np.isnan(speed))
    assert b[[gap - 1, gap + 1]] == pytest.approx([0.123, 0.123])
    assert speed[[gap - 1, gap + 1]] == pytest.approx(np.array([-0.5, 0.5]) * (1 - 0.123**2))


def test_a_changing_model_is_drawn_at_a_time_and_a_state():
    model = fp.Model({"a": fp.Party(noise=0, drift="t + mean(a)")})
    with pytest.raises(fp.InputError, match="state="):
        fp.plot.flow(model)
    state = fp.simulate(model, 2, start_time=2, initial=0.25, agents=2, seed=1)[0]
    for time, reaction in ((None, 2.25), (1, 1.25)):
        b, speed = fp.plot.flow(model, time=time, state=state).lines[1].get_data()
        np.testing.assert_allclose(speed, (1 - b**2) * reaction)


def test_the_graphical_analysis_colours_the_curve_by_its_flow():
    ax = fp.plot.graphical_analysis(fp.load_scenario("step_curves").with_parameters(line=0.8))
    b, peak = line(ax, "moves right")
    rightward = ((b > -1) & (b < -0.8)) | ((b > -0.2) & (b < 0)) | ((b > 0.2) & (b < 0.8))
    clear = np.abs(np.abs(b)[:, None] - [0, 0.2, 0.8]).min(axis=1) > 1e-3
    np.testing.assert_array_equal(np.isfinite(peak)[clear], rightward[clear])
    b, band = line(ax, r"trust band $b \pm d$")
    np.testing.assert_allclose(band - b, 0.6)


def test_a_reaction_without_repulsion_has_no_trust_band():
    labels = fp.plot.graphical_analysis(
        seeing(peak=2, reaction="linear")
    ).get_legend_handles_labels()
    assert not any("trust" in label for label in labels[1])


def test_a_reaction_map_has_belief_across_and_the_factor_of_the_ends():
    beliefs, peaks = np.linspace(-1, 1, 5), np.linspace(-1, 1, 7)
    ax = fp.plot.reaction_map(fp.reaction_map(beliefs[::-1], peaks, reaction="linear"))
    expected = (1 - beliefs**2) * (peaks[:, None] - beliefs)
    np.testing.assert_allclose(ax.collections[0].get_array(), expected, atol=1e-14)


def test_the_reaction_function_of_a_normal_diet():
    model = seeing(peak=0, diet="normal", width=0.3, repulsion=0.8)
    x, reaction = line(fp.plot.reaction_function(model, belief=0.5), "s")
    assert x[[0, -1]] == pytest.approx([-1.5, 0.5])
    np.testing.assert_allclose(reaction, x - (x**3 + 3 * x * 0.09) / 0.64, atol=1e-14)


@pytest.mark.parametrize("diet", ["normal", "truncated_normal", "beta"])
def test_a_diet_has_its_peak_its_width_and_area_1(diet):
    p, density = line(
        fp.plot.diets(seeing(peak="b", diet=diet, width=0.1, repulsion=1), belief=0.5), "s"
    )
    assert p[density.argmax()] == pytest.approx(0.5)
    assert np.trapezoid(density, p) == pytest.approx(1, abs=1e-4)
    spread = np.trapezoid(p**2 * density, p) - np.trapezoid(p * density, p) ** 2
    assert spread**0.5 == pytest.approx(0.1, abs=1e-3)


def test_perception_curves_leave_out_sources_without_weight():
    ax = fp.plot.perception_curves(PAPER)
    assert len(ax.get_legend_handles_labels()[1]) == 4
    b, peak = line(ax, "republicans: out_group")
    np.testing.assert_allclose(peak, 0.7 * np.tanh((b + 0.46) / 0.7) - 0.55, atol=1e-14)


@pytest.mark.parametrize(
    ("draw", "said"),
    [
        (lambda: fp.plot.flow("paper"), "load_scenario"),
        (lambda: fp.plot.graphical_analysis(PAPER), "Name it"),
        (lambda: fp.plot.graphical_analysis(PAPER, "democrats", source="ingroup"), "'in_group'"),
        (lambda: fp.plot.diets(fp.Model({"a": fp.Party(noise=0, drift=0)})), "plot.flow"),
        (lambda: fp.plot.diets(PAPER, "democrats", belief=2), "from -1 to 1"),
        (lambda: fp.plot.reaction_map(PAPER), "graphical_analysis"),
    ],
)
def test_bad_arguments(draw, said):
    with pytest.raises(fp.InputError, match=said):
        draw()
