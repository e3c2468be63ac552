"""Files in format 1, which every later release must open. Mend the reader, never the files."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import beta, norm

import fpopinion as fp

FOLDER = Path(__file__).parent / "format_1"
GREEN = "Die Grünen"
BELIEFS = np.linspace(-0.999, 0.999, 31)
EXACT = {GREEN: beta(5, 3, -1, 2), "piled": beta(2 / 3, 2 / 3, -1, 2)}


def load(name):
    return fp.load_result(FOLDER / f"{name}.nc")


def test_the_scenario_and_its_steady_state():
    model, stored = fp.load_scenario(FOLDER / "scenario.toml"), load("steady")
    assert stored.model == model
    with pytest.warns(fp.EscapeWarning):
        fresh = fp.steady_state(model, initial=0.5)
    for state in (stored, fresh):
        for party, exact in EXACT.items():
            np.testing.assert_allclose(state[party].cdf(BELIEFS), exact.cdf(BELIEFS), atol=1e-8)
        assert state[GREEN].peaks() == pytest.approx([1 / 3])
        assert state["free"].atoms == pytest.approx((0.25, 0.75))
        assert [state.ends[party][1].kind for party in state] == ["clear", "pile-up", "escape"]
    assert (stored.version, stored.settings["tol"]) == ("0.1.0", 1e-8)


def test_a_reaction_map():
    assert load("reaction_map").sel(belief=0, peak=0.5) == 0.5 * (1 - 0.5**2)


def test_a_pooled_distribution():
    assert load("pooled").mean() == pytest.approx((30 * 0.25 + 20 * 0.5) / 60)


def test_a_run_of_the_density_can_be_continued():
    run = load("density")
    assert run.at(0)["free"].median() == pytest.approx(0.5)
    for state in (run.at(2), fp.evolve(run.model, 3, initial=run.at(2)).at(3)):
        # Beneš's solution: two normals in y that drift apart.
        y, spread = np.arctanh(BELIEFS) - math.atanh(0.5), 0.3 * math.sqrt(state.time)
        exact = 0.75 * norm.cdf(y, spread**2, spread) + 0.25 * norm.cdf(y, -(spread**2), spread)
        np.testing.assert_allclose(state["free"].cdf(BELIEFS), exact, atol=2e-5)


def test_a_run_of_agents():
    run = load("agents")
    assert run.path_times == pytest.approx([0, 0.225, 0.45, 0.675, 0.9, 1])  # a break at 0.9
    assert run.paths["free"][:, 0].tolist() == [0.5, 0.5]
    assert run.paths["free"][:, -1].tolist() == run.at(1)["free"].samples[:2].tolist()


def test_the_long_time_results():
    rate = 0.045 * (1 + (math.pi / (2 * math.atanh(0.5))) ** 2)
    assert load("quasi_stationary").leaving_rates["free"] == pytest.approx(rate)
    assert load("first_passage").probabilities == pytest.approx((0.25, 0.75))
    assert load("first_passage").survival(40) / load("first_passage").survival(39) == pytest.approx(
        math.exp(-rate), rel=1e-4
    )
    # With α = 5 and β = 3, the continuum starts at σ² (κ - 1)²/2 = σ² β²/2.
    assert load("decay_rates")[GREEN].continuum == pytest.approx(0.09 * 9 / 2)


def test_the_studies():
    assert [point.belief for point in load("fixed_points")[GREEN]] == pytest.approx([-1, 0.2, 1])
    (state,) = load("equilibria")
    assert (state.stable, state[GREEN].mean()) == (True, pytest.approx(0.25))
    assert load("residual")[GREEN] < 1e-6
    assert (load("compare").verdict, list(load("compare").table["agents"])) == ("agree", [100])
    (onset,) = (event for event in load("bifurcations").events if event.kind == "pile_up")
    assert onset.value == pytest.approx(0.18 / 0.8)
    assert load("sweep")["mean_belief"].values.ravel() == pytest.approx([0, 0.25], abs=1e-6)


def test_a_survey_and_its_fit():
    survey = load("survey")
    assert (survey.counts[GREEN].tolist(), survey.scale) == ([25, 75], ("left", "right"))
    u = load("fit").parameters["u"]
    assert beta(4 + 5 * u, 4 - 5 * u).cdf(0.5) == pytest.approx(0.25, abs=1e-4)
