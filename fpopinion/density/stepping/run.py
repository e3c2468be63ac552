"""One pass through time for a group of parties, at one tolerance."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.density.mesh import fixed_edges
from fpopinion.density.stepping.course import Course, HorizonTooNearError, Snapshot
from fpopinion.density.stepping.field import Grid
from fpopinion.density.stepping.horizon import FIRST_HORIZON
from fpopinion.density.stepping.march import March
from fpopinion.density.stepping.scheme import scheme_for
from fpopinion.density.stepping.start import Start
from fpopinion.density.stepping.trial import Span
from fpopinion.model.dynamics import Dynamics, Moment
from fpopinion.results.distribution import Distribution

MAX_FIXED_STEPS = 1_000_000
MAX_STORED_CELLS = 200_000_000


@dataclass(frozen=True)
class Problem:
    """What is to be solved: `times` are all later than `begin`."""

    parties: Sequence[Dynamics]
    starts: Mapping[str, Start]
    begin: float
    times: Array


@dataclass
class Run:
    """For each time: every party's snapshot, and the sum of the steps' errors until then.

    Under feedback, `history` has the time and then the moments after each step.
    """

    snapshots: list[dict[str, Snapshot]] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    work: Counter[str] = field(default_factory=Counter)
    history: list[list[float]] = field(default_factory=list)


def run(
    problem: Problem,
    tol: float,
    report: Callable[[float], None],
    *,
    cells: int | None = None,
    dt: float | None = None,
    nudge: float = 0.0,
) -> Run:
    """Solve with steps and meshes chosen for `tol`, unless `cells` or `dt` fixes them.

    A `nudge` of ±1 tilts the densities that way after each step, by far less than its error.
    """
    stops = _stops(problem, dt)
    pilot = None if cells is None else run(problem, 1e-7, report).snapshots[-1]
    reach = max(np.abs(start.corners).max(initial=0) for start in problem.starts.values())
    horizon = max(FIRST_HORIZON, float(reach))
    rough = any(start.rough for start in problem.starts.values())
    scheme = scheme_for(tol, rough, cells is not None, dt is not None)
    first = float(stops[0][1].inside(np.array(problem.begin)))

    def course(dynamics: Dynamics) -> Course:
        start = problem.starts[dynamics.name]
        moments = moments_of(dynamics, lambda party: problem.starts[party].distribution)
        breaks = dynamics.belief_breaks(first, moments)
        if cells is None or pilot is None:
            edges = start.mesh(scheme.nodes, 0.1 * tol / len(stops), np.arctanh(breaks), horizon)
        else:
            low, high = pilot[dynamics.name].distribution.edges[[0, -1]]
            edges = fixed_edges(cells, low, high, np.arctanh(breaks))
        return Course(
            dynamics, start, Grid(edges, scheme.nodes, breaks), horizon, cells is not None
        )

    while True:
        march = March(list(map(course, problem.parties)), tol, scheme, dt is not None, len(stops))
        try:
            return _follow(problem, march, stops, report, nudge)
        except HorizonTooNearError:
            horizon *= 8


def _stops(problem: Problem, dt: float | None) -> list[tuple[float, Span]]:
    """The times at which a step must end, each with the smooth stretch that leads to it."""
    begin, end = problem.begin, float(problem.times[-1])
    changing = [dynamics for dynamics in problem.parties if dynamics.uses_time]
    switches = sorted({t for each in changing for t in each.time_breaks(begin, end).tolist()})
    corners = [begin, *switches, end]
    stops = sorted({*switches, *problem.times.tolist()})
    if dt is not None:
        if (end - begin) / dt > MAX_FIXED_STEPS:
            raise InputError(
                f"dt={dt:g} would take {(end - begin) / dt:.3g} steps, but the limit is "
                f"{MAX_FIXED_STEPS:,}. Use a larger dt, or leave dt out."
            )
        stops = [
            time
            for low, high in zip([begin, *stops], stops, strict=False)
            for time in np.linspace(low, high, math.ceil((high - low) / dt * (1 - 1e-9)) + 1)[1:]
        ]
    after = np.searchsorted(corners, stops).tolist()
    return [(float(t), Span(corners[k - 1], corners[k])) for t, k in zip(stops, after, strict=True)]


def moments_of(
    dynamics: Dynamics, distribution: Callable[[str], Distribution]
) -> dict[Moment, float]:
    """The moments that a party reads, from each party's distribution."""
    return {(kind, party): getattr(distribution(party), kind)() for kind, party in dynamics.moments}


def _follow(
    problem: Problem,
    march: March,
    stops: list[tuple[float, Span]],
    report: Callable[[float], None],
    nudge: float,
) -> Run:
    result, stored = Run(work=march.work), 0
    now, duration = problem.begin, problem.times[-1] - problem.begin
    for stop, span in stops:
        for time in march.advance(now, stop, span):
            report((time - problem.begin) / duration)
            if nudge:
                march.tilt(nudge)
                result.history.append([time, *march.moments().values()])
        now = stop
        if stop == problem.times[len(result.errors)]:
            result.snapshots.append({c.dynamics.name: c.snapshot() for c in march.courses})
            result.errors.append(march.error)
            stored += sum(course.field.density.size for course in march.courses)
            if stored > MAX_STORED_CELLS:
                raise InputError(
                    f"The states at these {problem.times.size:,} times would hold more than "
                    f"{MAX_STORED_CELLS:,} values. Ask for fewer times or a larger tol."
                )
    return result
