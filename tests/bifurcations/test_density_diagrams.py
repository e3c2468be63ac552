import json

import numpy as np
import pytest
from click.testing import CliRunner

import fpopinion as fp
from fpopinion.cli.main import main


def model_of(drift, noise=0.2):
    return fp.Model({"x": fp.Party(noise=noise, drift=drift)}, parameters={"p": 1})


@pytest.fixture(scope="module")
def paper():
    return fp.bifurcations(fp.load_scenario("paper"), "d_out", (0.5, 1.2))


def test_the_papers_reference_values(paper):
    events = [event for event in paper.events if event.party == "republicans"]
    assert [event.kind for event in events] == ["escape", "pile_up", "peaks", "peaks"]
    values = [0.555261, 0.583492, 0.703114, 0.791417]
    assert [event.value for event in events] == pytest.approx(values, abs=5e-7)
    assert max(event.error for event in paper.events) < 1e-8
    own = paper.branches[0].sel(party="republicans")
    clear = np.abs(own["d_out"].values[:, None] - values).min(axis=1) > 5e-7
    expected = np.array([0, 0, 1, 2, 1])[np.searchsorted(values, own["d_out"])]
    assert (own["peak_count"].values == expected)[clear].all()


def test_bots_from_a_weight_of_exactly_zero():
    events = fp.bifurcations(fp.load_scenario("paper"), "bots", (0, 0.03)).events
    (escape,) = [event for event in events if event.kind == "escape"]
    assert (escape.party, escape.belief) == ("republicans", 1)
    assert escape.value == pytest.approx(0.0206796, abs=5e-8)


def test_the_beta_family_in_closed_form():
    result = fp.bifurcations(model_of("p*(0.2 - b)"), "p", (0.01, 0.5))
    # κ is 0.8 p/0.04 at +1 and 1.2 p/0.04 at -1.
    found = [(event.kind, event.belief) for event in result.events]
    assert found == [("escape", -1), ("escape", 1), ("pile_up", -1), ("pile_up", 1)]
    for event, value in zip(result.events, [1 / 30, 1 / 20, 2 / 30, 2 / 20], strict=True):
        assert abs(event.value - value) <= event.error < 1e-10
    own = result.branches[0].sel(party="x")
    own = own.isel(point=own["p"].values > 0.1001)
    alpha, beta = 30 * own["p"] - 1, 20 * own["p"] - 1
    mean = (alpha - beta) / (alpha + beta)
    np.testing.assert_allclose(own["mean_belief"], mean, atol=1e-9)
    np.testing.assert_allclose(
        own["std_belief"] ** 2, (1 - mean**2) / (alpha + beta + 1), atol=1e-9
    )
    np.testing.assert_allclose(
        own["peak_belief"][:, 0], (alpha - beta) / (alpha + beta - 2), atol=1e-9
    )


@pytest.mark.parametrize(
    ("drift", "bounds", "kinds", "values"),
    [
        ("p*b - b^3", (-0.5, 0.5), "peaks", [-0.08]),
        ("p*b - b^3", (-0.08, 0.5), "peaks", [-0.08]),
        ("p - 0.08*b + 3e-4*b - b^3", (-0.5, 0.6), "peaks peaks", [-2e-6, 2e-6]),
        ("0.92 + 25e-10 - (p - 0.3)^2 - b", (0, 0.9), "pile_up pile_up", [0.29995, 0.30005]),
        ("where(p > 0.2, 0.3, -0.3)*b - b^3", (0, 0.5), "peaks", [0.2]),
        ("p - b", (0, 0.92), "pile_up", [0.92]),
        ("(p - b)/(1 - b^2)", (-0.9, 0.9), "", []),
        ("p + b^3 - 0.38*b", (-0.1, 0.1), "", []),  # escaping: no density to have peaks
    ],
)
def test_planted_events(drift, bounds, kinds, values):
    events = fp.bifurcations(model_of(drift), "p", bounds).events
    assert [event.kind for event in events] == kinds.split()
    for event, value in zip(events, values, strict=True):
        assert abs(event.value - value) <= event.error < 1e-8


@pytest.mark.parametrize(
    ("drift", "arguments", "options", "advice"),
    [
        ("p - b", ("pp", (0, 1)), {}, "Did you mean 'p'"),
        ("p - b", ("p", (1, 0)), {}, "lower bound first"),
        ("p - b", ("p", (0, 0.5, 1)), {}, "use sweep"),
        ("p - b", ("p", (0, np.inf)), {}, "finite"),
        ("p - b", ("p", (0, 1)), {"of": "flows"}, "Did you mean 'flow'"),
        ("p - b", ("p", (0, 1)), {"resolution": 1}, "from 10 to"),
        ("p*t - b", ("p", (0, 1)), {}, "evolve"),
        ("p*mean(x) - b", ("p", (0, 1)), {"of": "flow"}, "of='density'"),
        ("sqrt(p) - b", ("p", (-1, 1)), {}, "p = -1"),
        ("sqrt(p)*mean(x) - b", ("p", (-1, 1)), {}, "p = -1"),
    ],
)
def test_bad_input_says_what_to_do(drift, arguments, options, advice):
    with pytest.raises(fp.InputError, match=advice):
        fp.bifurcations(model_of(drift), *arguments, **options)


def test_a_parameter_may_be_called_kappa():
    model = fp.Model({"x": fp.Party(noise=0.2, drift="-kappa*b")}, parameters={"kappa": 1})
    (branch,) = fp.bifurcations(model, "kappa", (1, 2), resolution=10).branches
    np.testing.assert_allclose(branch["kappa_"][:, 0, 0], 25 * branch["kappa"])


def test_a_range_of_noise_must_start_above_zero():
    with pytest.raises(fp.InputError, match="Start it above 0"):
        fp.bifurcations(model_of("-b", noise="p"), "p", (0, 0.5))


def test_a_result_survives_a_file(paper, tmp_path):
    fp.save_result(paper, tmp_path / "study.nc")
    loaded = fp.load_result(tmp_path / "study.nc")
    assert loaded.events == paper.events and loaded.model == paper.model
    assert loaded.branches[0].identical(paper.branches[0])
    assert paper.to_xarray()["event_value"].values.tolist() == [e.value for e in paper.events]


def test_the_picture_dashes_what_is_unstable_and_marks_events():
    model = fp.Model({"$_x": fp.Party(noise=0.2, drift="p + 0.3*b - b^3")}, parameters={"p": 0})
    result = fp.bifurcations(model, "p", (-0.3, 0.3), of="flow", resolution=40)
    ax = fp.plot.bifurcations(result).axes[0]
    inner = [line for line in ax.lines if np.abs(line.get_ydata()).max() < 1]
    (dashed,) = [line for line in inner if line.get_linestyle() == "--"]
    assert np.abs(dashed.get_ydata()).max() == pytest.approx(0.1**0.5, abs=1e-6)
    assert [line.get_gid() for line in inner if line.get_gid()] == ["fold", "fold"]
    np.testing.assert_allclose(ax.collections[0].get_array().mean(axis=0), 0.5)


def test_the_command(tmp_path):
    run = CliRunner().invoke
    start = ["bifurcate", "normal_diet", "--of", "flow", "--over"]
    done = run(main, [*start, "sigma_p=0.1:0.6", "--json", "--out", str(tmp_path / "flow.csv")])
    (event,) = json.loads(done.stdout)["events"]
    assert event["kind"] == "pitchfork" and event["value"] == pytest.approx(0.8 / 3**0.5)
    assert (tmp_path / "flow.csv").read_text("utf-8-sig").startswith("branch,sigma_p,party,belief")
    refused = run(main, [*start, "sigma_p=0.1:0.6:0.1"])
    assert refused.exit_code == 2 and "NAME=LOW:HIGH" in refused.stderr
