"""Time against error, for fpopinion and for every other density solver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, nan
from time import perf_counter

import fpopinion as fp
from fpopinion.results.distribution import Distribution
from validation.speed.by_hand import CRANK_NICOLSON
from validation.speed.peers import PEERS
from validation.speed.problem import BELIEFS, END, PARTY, START, Problem, new_model
from validation.speed.search import LIMIT, Method, measure
from validation.speed.timing import Point, Target, duration, least_time, power

OURS = "fpopinion"
HINDSIGHT = "fpopinion, best `tol`"
FIRST_CDF = "fpopinion's first `cdf` call"
TRANSIENT_ERRORS = (1e-4, 1e-6, 3e-7, 1e-8)
STEADY_ERRORS = (1e-4, 1e-6, 1e-8)


@dataclass(frozen=True)
class Race:
    """For one problem, each solver's time to each error."""

    title: str
    errors: Sequence[float]
    points: Mapping[str, Mapping[float, Point]]


def solve(task: Problem, tol: float) -> Distribution:
    """All that a user waits for: new parameter values, reaction maps, and error control."""
    if task.steady:
        return fp.steady_state(new_model(), tol=tol)[PARTY]
    return fp.evolve(new_model(), END, initial=START, tol=tol).at(END)[PARTY]


def our_point(task: Problem, tol: float) -> Point:
    """Our time and true error at one `tol`."""
    error = task.error(solve(task, tol).cdf(BELIEFS))
    return Point(least_time(lambda: solve(task, tol), budget=0.2), error, f"tol {power(tol)}")


def fastest_within(points: Sequence[Point], target: float) -> Point:
    """The quickest of the points whose error meets `target`."""
    good = [point for point in points if point.error <= target]
    return min(good, key=lambda point: point.seconds, default=Point(note="error above `tol`"))


def _first_cdf(task: Problem, tol: float) -> Point:
    seconds = inf
    for _ in range(10):
        distribution = solve(task, tol)
        began = perf_counter()
        distribution.cdf(0.0)
        seconds = min(seconds, perf_counter() - began)
    return Point(seconds)


def race(task: Problem, methods: Sequence[Method], say: Callable[[str], None]) -> Race:
    """Time us and `methods` on one problem."""
    title, errors = (
        ("Steady state", STEADY_ERRORS) if task.steady else ("Transient", TRANSIENT_ERRORS)
    )
    ours = {tol: our_point(task, tol) for tol in {*errors, 1e-2, 1e-3, 1e-5, 1e-7}}
    points = {
        OURS: {error: fastest_within([ours[error]], error) for error in errors},
        HINDSIGHT: {error: fastest_within(list(ours.values()), error) for error in errors},
        FIRST_CDF: {error: _first_cdf(task, error) for error in errors},
    }
    for method in methods:
        if not task.steady or method.steady is not None:
            say(f"{title}: {method.name}")
            points[method.name] = measure(method, task, errors)
    return Race(title, errors, points)


def lead(result: Race, error: float, rivals: Sequence[str], factor: float) -> Target:
    """How many times faster we are than the fastest of `rivals`."""
    ran = {name: result.points[name][error] for name in rivals if name in result.points}
    ran = {name: point for name, point in ran.items() if point.ran}
    ours, best = result.points[OURS][error], result.points[HINDSIGHT][error]
    ratio, evidence = nan, ours.note
    if ours.seconds == inf:
        ratio = 0.0
    elif not ran:
        evidence = duration(ours.seconds)
    else:
        name = min(ran, key=lambda name: ran[name].seconds)
        theirs = min(ran[name].seconds, LIMIT)
        ratio = theirs / ours.seconds
        evidence = (
            f"{duration(ours.seconds)} against {'over ' * (theirs == LIMIT)}{duration(theirs)} "
            f"({name}); {theirs / best.seconds:.3g} at our best `tol`"
        )
    against = rivals[0] if len(rivals) == 1 else "the fastest packaged peer"
    missing = tuple(name for name in rivals if name not in ran)
    work = f"{result.title} to {power(error)}"
    return Target(work, f"Speed-up on {against}", ratio, factor, evidence, missing=missing)


def targets(result: Race, *, steady: bool) -> list[Target]:
    """What the race decides."""
    peers = [method.name for method in PEERS]
    if steady:
        return [lead(result, 1e-8, peers, 10)]
    return [
        lead(result, 1e-4, peers, 1),
        lead(result, 1e-6, peers, 10),
        lead(result, 1e-8, peers, 10),
        lead(result, 3e-7, [CRANK_NICOLSON.name], 20),
    ]
