"""Choosing steps and meshes so that the errors of a run add up to less than its tolerance.

The cumulative mass F obeys ∂F/∂t = -a ∂F/∂y + D ∂²F/∂y², which has a maximum principle: without
feedback, an error in F never grows. The sum of the steps' own errors thus bounds the final one.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from fpopinion._errors import ConvergenceError
from fpopinion.density.stepping.course import Course
from fpopinion.density.stepping.scheme import Scheme
from fpopinion.density.stepping.step import population
from fpopinion.density.stepping.trial import Span, Trial, burst_length, try_step
from fpopinion.model.dynamics import Moment

MAX_WORK = 20_000_000  # cells × steps beyond the one that each stop needs: about two minutes
_OVERHEAD = 200  # what a step costs whatever its mesh, in cells
_TRIES = 200
_STALL = 400  # so many steps without headway mean a switch that flips back and forth


class March:
    """Parties that advance together: one, or all under feedback.

    Args:
        stops: How many times `advance` will be called.
        fixed_steps: Go to each stop in one step, whatever its error.

    Attributes:
        error: The sum of the errors so far.
        work: Counts of steps, rejections and the most cells.
    """

    def __init__(
        self, courses: Sequence[Course], tol: float, scheme: Scheme, fixed_steps: bool, stops: int
    ) -> None:
        self.courses, self.error = courses, 0.0
        self.work: Counter[str] = Counter()
        self._tol, self._scheme = tol, scheme
        self._fixed_steps, self._stops = fixed_steps, stops
        self._length, self._effort = math.inf, 0
        self._calm, self._failed_leap = False, 0.0

    def advance(self, begin: float, end: float, span: Span) -> Iterator[float]:
        """Go from `begin` to `end`, and yield the time after each step."""
        # Time since `begin` keeps its digits where a step is tiny beside the clock.
        elapsed, duration = 0.0, end - begin
        recent: deque[float] = deque(maxlen=_STALL)
        self._effort -= self._cost()
        while elapsed < duration:
            left = duration - elapsed
            length = self._step(begin + elapsed, left, span)
            elapsed = duration if length == left else elapsed + length
            recent.append(elapsed)
            if len(recent) == _STALL and elapsed - recent[0] < 1e-3 * elapsed:
                raise self._stuck(begin + elapsed)
            yield begin + elapsed
        self._stops -= 1

    def _step(self, time: float, left: float, span: Span) -> float:
        """Try steps, with finer meshes or shorter lengths, until one is good enough."""
        for course in self.courses:
            if course.dynamics.breaks_move:
                now = float(span.inside(np.array(time)))
                self.error += course.align(course.dynamics.belief_breaks(now, self.moments()))
            if course.fresh and course.start.points:
                self._length = burst_length(course, time, min(left, self._length), self.moments())
        tried, planned = Counter[str](), self._length
        # Once a constant equation has settled, one step may cover all the time that is left.
        if self._calm and left > 30 * planned and time - span.begin > 4 * self._failed_leap:
            self._length = left
        while tried.total() < _TRIES and self._effort < MAX_WORK:
            steps_left = 1 if self._fixed_steps else max(math.ceil(left / self._length - 0.1), 1)
            length, tol = left / steps_left, self._allowance(steps_left)
            self._effort += self._cost()
            scheme = self._scheme.shortened(length / self._length)
            trial = try_step(self.courses, scheme, time, length, span, tol)
            if trial is None and self._fixed_steps:
                raise ConvergenceError(
                    f"The implicit step at t = {time:g} does not converge with dt={length:g}. "
                    "Use a smaller dt, or leave dt out."
                )
            if self._length > planned and (trial is None or trial.time_error > tol):
                self._length, self._failed_leap = planned, time - span.begin
            elif trial is None:
                self._length = 0.3 * length
                tried["shorter"] += 1
            elif not self._mend(trial, length, tol, tried):
                self._accept(trial, length, left, tol, may_grow=not tried["shorter"])
                return length
            self.work["rejected"] += 1
        raise self._stuck(time)

    def _stuck(self, time: float) -> ConvergenceError:
        names = ", ".join(repr(course.dynamics.name) for course in self.courses)
        return ConvergenceError(
            f"The run of {names} reached only t = {time:g}, in {self.work['steps']:,} steps, "
            "within the limit on work. The causes are tiny noise, very many swings, a switch on "
            "the population that keeps flipping (smooth it with tanh), a Python function whose "
            "jumps are not named in belief_breaks or time_breaks, or an immense time. "
            "Ask for a larger tol or an earlier time, or use steady_state or simulate."
        )

    def _mend(self, trial: Trial, length: float, tol: float, tried: Counter[str]) -> bool:
        """Shorten the step or refine the meshes, if the trial calls for it."""
        excess = 0.0 if self._fixed_steps else trial.time_error / tol
        coarse = [o for o in trial.outcomes if o.mesh_error > tol and not o.course.fixed]
        mesh_excess = max((outcome.mesh_error / tol for outcome in coarse), default=0.0)
        if not self._fixed_steps and not all(o.advance.stages.aligned for o in coarse):
            # A jump outran its panel's edge, and a shorter step may let the edge keep up.
            self._length = 0.4 * length
            tried["outrun"] += 1
            if tried["outrun"] < 8:
                return True
        # Either error inflates the estimate of the other, so a much smaller one has to wait.
        if excess > max(1.0, mesh_excess):
            shrink = max((4 * excess) ** (-1 / trial.order), 0.2)
            if tried["shorter"] >= 2:
                # Rough data, whose error falls only as the root of the step.
                shrink = max(min(shrink, excess**-1.5, 0.5), 1e-4)
            self._length = length * shrink
            tried["shorter"] += 1
        if mesh_excess > max(1.0, 0.1 * excess):
            for each in coarse:
                self.error += each.course.refine(each.errors, each.strays, tol, tried["finer"] > 1)
            tried["finer"] += 1
        return excess > 1 or bool(coarse)

    def _accept(self, trial: Trial, length: float, left: float, tol: float, may_grow: bool) -> None:
        growth = (0.35 * tol / (trial.time_error + 1e-300)) ** (1 / trial.order)
        self._calm = trial.outcomes[0].advance.stages.constant and (growth > 2.5 or length == left)
        growth = min(growth, 10.0 if may_grow else 1.0)
        # A step cut short by a stop says little against the length planned.
        keep = length == left and growth > 1 and math.isfinite(self._length)
        self._length = max(length * growth, self._length if keep else 0.0)
        coming = length if self._fixed_steps else min(self._length, left - length or length)
        self.work["steps"] += 1
        added = []
        for outcome in trial.outcomes:
            course, advance = outcome.course, outcome.advance
            error = outcome.errors.max() + outcome.strays.sum() + course.start_error * course.fresh
            error += course.blind_error(advance, length, self._tol)
            course.accept(advance, length, tol)
            self.work["cells"] = max(self.work["cells"], course.field.density.size)
            if not course.fixed and (length < left or self._stops > 1):
                error += course.prepare(advance, outcome.errors, tol, coming, self.work["steps"])
            added.append(error)
        self.error += trial.time_error * (not self._fixed_steps) + float(max(added))

    def tilt(self, direction: float) -> None:
        """Tilt each party by a different tiny amount, which breaks any symmetry between them."""
        size = direction * max(0.01 * self._allowance(4), 2e-15)
        for index, course in enumerate(self.courses):
            course.field = course.field.tilted(size / (1 + 1.7 * index))

    def _allowance(self, steps_left: int) -> float:
        """The error allowed in the next step: a share of what is left, which thus lasts."""
        if self._fixed_steps:
            return 0.01 * self._tol
        steps_to_come = self._stops + min(steps_left - 1, 3) + 0.4 * self.work["steps"]
        return max(0.2 * (self._tol - self.error) / steps_to_come, 1e-5 * self._tol, 2e-14)

    def _cost(self) -> int:
        return sum(course.field.density.size + _OVERHEAD for course in self.courses)

    def moments(self) -> dict[Moment, float]:
        """The moments that the formulas read, now."""
        fields = [course.field for course in self.courses]
        if not any(field.dynamics.moments for field in fields):
            return {}
        masses = [field.masses(np.zeros((1, field.density.size + 1))) for field in fields]
        values = population(fields, masses, [field.grid.belief for field in fields])
        return {key: float(value[0]) for key, value in values.items()}
