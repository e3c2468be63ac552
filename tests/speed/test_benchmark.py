"""The benchmark's accuracy and its tables. Nothing here depends on how long anything takes."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import simpson

from validation.speed import accuracy, page
from validation.speed.by_hand import CRANK_NICOLSON, SCIPY
from validation.speed.peers import FINDIFF, FINDIFF_STENCILS, PY_PDE
from validation.speed.problem import BELIEFS, new_model, problem
from validation.speed.search import fewest_cells, measure, set_up
from validation.speed.timing import Point, Target, duration, power


def moments(cdf):
    mean = BELIEFS[-1] - simpson(cdf, x=BELIEFS)
    return mean, math.sqrt(BELIEFS[-1] ** 2 - 2 * simpson(BELIEFS * cdf, x=BELIEFS) - mean**2)


def test_the_references_have_the_known_moments():
    transient, steady = problem(steady=False), problem(steady=True)
    assert moments(transient.cdf) == pytest.approx((-0.0766392, 0.1731243), abs=5e-8)
    assert moments(steady.cdf)[0] == pytest.approx(0.23260627, abs=5e-9)
    assert max(transient.doubt, steady.doubt) < 1e-9


def test_each_model_is_new_but_the_same_problem():
    first, second = (new_model().parameters["sigma_p"] for _ in range(2))
    assert first != second
    assert second == pytest.approx(0.2, abs=1e-12)


@pytest.mark.parametrize("steady", [False, True])
def test_our_timed_solve_reaches_the_tightest_error(steady):
    task = problem(steady=steady)
    assert task.error(accuracy.solve(task, 1e-8).cdf(BELIEFS)) < 1e-8


@pytest.mark.parametrize("coordinate", ["b", "y"])
@pytest.mark.parametrize(
    ("prepare", "steady", "cells", "target", "options"),
    [
        (SCIPY.prepare, False, 60, 1e-9, {}),
        (SCIPY.prepare, True, 1000, 1e-8, {}),
        (CRANK_NICOLSON.prepare, False, 400, 1e-4, {"steps_per_cell": 0.1, "values": "averages"}),
        (PY_PDE.rehearse, False, 400, 1e-4, {"slack": 0.1}),
        (FINDIFF.prepare, False, 100, 1e-8, {"accuracy": 12}),
        (FINDIFF_STENCILS.prepare, True, 160, 1e-6, {"accuracy": 8}),
    ],
)
def test_other_solvers_solve_the_same_problem(prepare, steady, cells, target, options, coordinate):
    task = problem(steady=steady)
    settings = {"coordinate": coordinate, "values": "points", "tail": 0.01, **options}
    grid, solve = set_up(prepare, task, target, cells, settings)
    assert task.error(grid.cdf(solve())) < target
    assert task.error(grid.cdf(np.full(cells, np.nan))) == math.inf


@pytest.mark.parametrize("needed", [12, 50, 51, 777, 20_000])
@pytest.mark.parametrize("order", [2, 4])
def test_the_search_finds_the_fewest_cells(needed, order):
    def trial(cells):
        return Point(1e-6 * cells, 1e-6 * (needed / cells) ** order)

    cells, seconds = fewest_cells(trial, 1e-6, 24, order=2, limit=1.0)
    assert needed <= cells <= 1.04 * needed
    assert seconds == 1e-6 * cells
    assert fewest_cells(trial, 1e-6, 24, order=2, limit=0.9e-6 * needed) is None


@pytest.mark.parametrize("error", [1e-3, math.inf])
def test_the_search_gives_up_on_an_error_that_does_not_fall(error):
    tried = []
    trial = lambda cells: tried.append(cells) or Point(0.0, error)  # noqa: E731
    assert fewest_cells(trial, 1e-6, 24, order=2, limit=1.0) is None
    assert max(tried) < 1000


def race(**others):
    points = {accuracy.OURS: Point(0.002, 1e-7), accuracy.HINDSIGHT: Point(0.001, 9e-7), **others}
    return accuracy.Race("Transient", [1e-6], {name: {1e-6: p} for name, p in points.items()})


def test_the_ratio_is_to_the_fastest_rival_at_the_tol_asked():
    result = race(slow=Point(0.5, 1e-6), quick=Point(0.03, 1e-6), bystander=Point(1e-4, 1e-6))
    target = accuracy.lead(result, 1e-6, ["slow", "quick"], 10)
    assert (target.value, target.verdict) == (pytest.approx(15), "met")
    assert target.evidence == "2 ms against 30 ms (quick); 30 at our best `tol`"
    assert accuracy.lead(result, 1e-6, ["slow", "quick"], 20).verdict == "**missed**"
    assert "| bystander | 0.1 ms (0.05×) |" in page.time_table(result)


def test_a_missing_peer_is_named_and_nothing_is_met_without_it():
    absent = measure(replace(PY_PDE, module="no_such_peer"), problem(steady=True), [1e-6])[1e-6]
    result = race(here=Point(0.03, 1e-6), away=absent)
    assert "| away | missing |" in page.time_table(result)
    for rivals, factor, verdict in (
        (["here", "away"], 10, "undecided"),
        (["here", "away"], 20, "**missed**"),
        (["away"], 10, "not measured"),
    ):
        assert accuracy.lead(result, 1e-6, rivals, factor).verdict == f"{verdict} (away missing)"


def test_a_peer_that_fails_is_not_counted_as_slow(capsys):
    broken = replace(SCIPY, prepare=lambda grid, target: lambda: 1 / 0)
    result = race(broken=measure(broken, problem(steady=True), [1e-6])[1e-6])
    assert "| broken | failed: ZeroDivisionError |" in page.time_table(result)
    assert accuracy.lead(result, 1e-6, ["broken"], 10).verdict == "not measured (broken missing)"
    assert "division by zero" in capsys.readouterr().err


def test_a_fast_wrong_answer_of_ours_wins_nothing():
    points = [Point(1e-3, 2e-6), Point(3e-3, 1e-8), Point(2e-3, 1e-7)]
    assert accuracy.fastest_within(points, 1e-6) == points[2]
    result = race(peer=Point(0.5, 1e-6), fpopinion=accuracy.fastest_within(points[:1], 1e-6))
    assert accuracy.lead(result, 1e-6, ["peer"], 10).verdict == "**missed**"


def test_an_upper_bound_is_met_from_below():
    table = page.target_table([Target("Work", "MB", v, 500, "", at_most=True) for v in (99, 1234)])
    assert "| ≤ 500 | 99 | met |" in table
    assert "| ≤ 500 | 1,230 | **missed** |" in table


def test_numbers_read_well():
    assert [duration(s) for s in (1.234e-5, 0.25, 12.0)] == ["0.0123 ms", "250 ms", "12 s"]
    assert [power(e) for e in (3e-7, 9.84e-11)] == ["3e-7", "9.8e-11"]


def test_results_replace_only_what_stands_between_the_markers():
    manual = (Path(__file__).parents[2] / "docs" / "speed.md").read_text("utf-8")
    written = page.with_results(page.with_results(manual, "stale figures"), "fresh figures")
    before, after = manual.split(page.BEGIN)[0], manual.split(page.END)[1]
    assert written == f"{before}{page.BEGIN}\n\nfresh figures\n\n{page.END}{after}"
    with pytest.raises(ValueError, match="needs the line"):
        page.with_results("# Speed", "figures")
