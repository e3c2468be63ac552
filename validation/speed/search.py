"""The search, with hindsight, for another solver's cheapest settings that reach an error."""

import gc
import math
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np

from validation.speed.problem import Grid, Problem, Solve
from validation.speed.timing import Point, duration, least_time, power

LIMIT = 1.0  # seconds for one solve, beyond which a solver has not reached the error
_FEWEST, _MOST = 12, 200_000
_GRIDS: dict[str, Sequence[Any]] = {
    "coordinate": ("y", "b"),
    "values": ("points", "averages"),
    "tail": (0.1, 0.5, 0.01),  # times the error asked for
}

Settings = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Method:
    """Another solver.

    Attributes:
        prepare: Takes a grid, the error asked for and a value for each option, does what need
            not be timed, and returns the solve.
        module: What must be installed, for a packaged peer.
        transient: The values of each option to try in time, the likeliest first.
        steady: The same for the steady state; None if the method has no way to it.
        order: The power of the cell width at which its error falls, at best.
        rehearse: Stands in for `prepare` during the search, if that compiles for every grid.
    """

    name: str
    prepare: Callable[..., Solve]
    module: str | None = None
    transient: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    steady: Mapping[str, Sequence[Any]] | None = field(default_factory=dict)
    order: float = 2
    rehearse: Callable[..., Solve] | None = None

    @property
    def installed(self) -> bool:
        """Whether it can run here."""
        return self.module is None or find_spec(self.module) is not None

    def options(self, task: Problem) -> dict[str, Sequence[Any]]:
        """Every option to search, the grid's included."""
        own = (self.steady or {}) if task.steady else self.transient
        return {**own, **{key: values for key, values in _GRIDS.items() if key not in own}}


def set_up(
    prepare: Callable[..., Solve], task: Problem, target: float, cells: int, settings: Settings
) -> tuple[Grid, Solve]:
    """The grid and the solve for one choice of settings."""
    own = dict(settings)
    shape = {key: own.pop(key) for key in _GRIDS}
    grid = Grid(task, cells, **{**shape, "tail": shape["tail"] * target})
    return grid, prepare(grid, target, **own)


def fewest_cells(
    trial: Callable[[int], Point], target: float, cells: int, *, order: float, limit: float
) -> tuple[int, float] | None:
    """The fewest cells, to 4%, that reach `target`, and their time; None if it exceeds `limit`."""
    failed, passed, seconds = _FEWEST - 1, _MOST + 1, math.inf
    misses: dict[int, float] = {}
    while passed - failed > max(1, 0.04 * failed):
        point = trial(cells)
        growth = min(point.error / target, 1e12) ** (1 / order)
        if point.error <= target:
            passed, seconds = cells, point.seconds
        else:
            # An error that has stopped falling is held up by something other than the cells.
            earlier = [error for count, error in misses.items() if 30 < count < cells / 1.3]
            stalled = bool(earlier) and point.error >= 0.9 * earlier[-1]
            # Much of a small solve is overhead, so its time grows more slowly than its cells.
            if stalled or point.seconds * growth**0.5 > limit:
                break
            failed, misses[cells] = cells, point.error
        guess = cells * min(max(1.02 * growth, 0.5), 4.0)
        cells = max(int(min(max(guess, 1.035 * failed), passed / 1.035)), failed + 1)
    return (passed, seconds) if seconds < limit else None


def cheapest(
    method: Method, task: Problem, target: float, start: Settings
) -> tuple[int, Settings] | None:
    """Vary one option at a time from `start`, and keep each change that saves time."""
    best, cells, seconds = start, 2 * _FEWEST, LIMIT
    tried: list[Settings] = []

    def trial(count: int) -> Point:
        grid, solve = set_up(method.rehearse or method.prepare, task, target, count, tried[-1])
        answers = []
        # Processor time, so that other work on the machine cannot sway the choice.
        spent = least_time(
            lambda: answers.append(solve()), budget=0.02, repeats=1, clock=time.process_time
        )
        return Point(spent, task.error(grid.cdf(answers[0])))

    options = method.options(task).items()
    for change in [{}, *({key: value} for key, values in options for value in values)]:
        if (settings := {**best, **change}) in tried:
            continue
        tried.append(settings)
        if found := fewest_cells(trial, target, cells, order=method.order, limit=seconds):
            best, (cells, seconds) = settings, found
    return (cells, best) if seconds < LIMIT else None


def measure(method: Method, task: Problem, targets: Sequence[float]) -> dict[float, Point]:
    """The method's best time to each error in `targets`, which descend."""
    if not method.installed:
        return dict.fromkeys(targets, Point(note="missing", ran=False))
    try:
        return _search(method, task, targets)
    except Exception as error:  # one peer's fault should not cost minutes of other results
        traceback.print_exc()
        return dict.fromkeys(targets, Point(note=f"failed: {type(error).__name__}", ran=False))


def _search(method: Method, task: Problem, targets: Sequence[float]) -> dict[float, Point]:
    points = dict.fromkeys(targets, Point(note=f"not within {duration(LIMIT)}"))
    settings: Settings = {key: values[0] for key, values in method.options(task).items()}
    with np.errstate(all="ignore"):  # coarse trials may blow up
        # The first call pays for imports, which are no part of any solve.
        set_up(method.rehearse or method.prepare, task, 1e-2, 2 * _FEWEST, settings)[1]()
        gc.freeze()  # nor should a solver pay to have other packages' objects searched for garbage
        for target in targets:
            found = cheapest(method, task, target, settings)
            if found is None:
                break
            cells, settings = found
            points[target] = _timed(method, task, target, cells, settings)
    # Settings found for a tighter error serve a looser one too, and now and then are quicker.
    for tight, loose in pairwise(reversed(targets)):
        points[loose] = min(points[loose], points[tight], key=lambda point: point.seconds)
    return points


def _timed(method: Method, task: Problem, target: float, cells: int, settings: Settings) -> Point:
    while True:
        began = time.perf_counter()
        grid, solve = set_up(method.prepare, task, target, cells, settings)
        error = task.error(grid.cdf(solve()))
        first = time.perf_counter() - began
        if error <= target:
            break
        if error > 1.5 * target:
            raise RuntimeError(f"{method.name} gave {error:.2g}, not the search's {target:g}.")
        cells = math.ceil(1.03 * cells)  # a rehearsal rounds differently, and so steps differently
    chosen = {"cells": cells, **settings, "tail": power(settings["tail"] * target)}
    words = ", ".join(f"{key} {value}" for key, value in chosen.items())
    return Point(least_time(solve), error, words, first if method.rehearse else 0.0)
