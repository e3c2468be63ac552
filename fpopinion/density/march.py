"""Choosing steps and meshes so that the errors of a run add up to less than its tolerance.

The cumulative mass F obeys ∂F/∂t = -a ∂F/∂y + D ∂²F/∂y², which has a maximum principle: without
feedback, an error in F never grows. The sum of the steps' own errors thus bounds the final one.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpopinion._errors import ConvergenceError
from fpopinion._types import Array
from fpopinion.density.coefficients import coefficients
from fpopinion.density.course import Course
from fpopinion.density.radau import radau
from fpopinion.density.refinement import panel_errors
from fpopinion.density.step import Step, population, take_step
from fpopinion.model.dynamics import EDGE, Moment

MAX_WORK = 40_000_000  # cells × steps, a few minutes
_OVERHEAD = 100  # what a step costs whatever its mesh, in cells


@dataclass(frozen=True)
class Span:
    """A stretch of time within which no formula switches."""

    begin: float
    end: float

    def inside(self, times: Array) -> Array:
        """Times kept clear of both ends, so that a switch there is read from this side."""
        margin = min(16 * math.ulp(max(self.end, 1e-3)), 0.25 * (self.end - self.begin))
        early = min(margin, 16 * math.ulp(max(self.begin, 1e-3)))
        return np.minimum(np.maximum(times, self.begin + early), self.end - margin)


class March:
    """Parties that advance together: one, or all under feedback.

    Attributes:
        error: The sum of the errors so far.
        work: Counts of steps, rejections and the most cells.
    """

    def __init__(
        self, courses: Sequence[Course], tol: float, stages: int, fixed_steps: bool, stops: int
    ) -> None:
        self.courses, self.tol, self.fixed_steps = courses, tol, fixed_steps
        self.method = radau(stages)
        self.error = 0.0
        self.work: Counter[str] = Counter()
        self._stops = stops
        self._length = math.inf
        self._effort = -stops * sum(c.field.density.size + _OVERHEAD for c in courses)

    def moments(self) -> dict[Moment, float]:
        """The moments that the formulas read, now."""
        fields = [course.field for course in self.courses]
        if not any(field.dynamics.moments for field in fields):
            return {}
        masses = [field.masses(np.zeros((1, field.density.size + 1))) for field in fields]
        values = population(fields, masses, [field.grid.belief for field in fields])
        return {key: float(value[0]) for key, value in values.items()}

    def allowance(self) -> float:
        """The error allowed in the next step: a share of what is left, so that it never runs out."""
        steps_to_come = 3 + self._stops + 0.4 * self.work["steps"]
        return max(0.35 * (self.tol - self.error) / steps_to_come, 1e-5 * self.tol, 2e-14)

    def advance(self, begin: float, end: float, span: Span) -> Iterator[float]:
        """Go from `begin` to `end`, and yield the time after each step."""
        # Time since `begin` keeps its digits where a step is tiny beside the clock.
        elapsed, duration = 0.0, end - begin
        while elapsed < duration:
            left = duration - elapsed
            length = self._step(begin + elapsed, left, span)
            elapsed = duration if length == left else elapsed + length
            yield begin + elapsed
        self._stops -= 1

    def _step(self, time: float, left: float, span: Span) -> float:
        """Try steps, with finer meshes or shorter lengths, until one is good enough."""
        now = float(span.inside(np.array(time)))
        for course in self.courses:
            if course.dynamics.breaks_move:
                self.error += course.align(course.dynamics.belief_breaks(now, self.moments()))
        from_points = any(course.fresh and course.start.points for course in self.courses)
        if not self.fixed_steps and self.courses[0].fresh:
            self._length = self._first_length(now, left, from_points)
        tol, failures = self.allowance(), 0
        for _ in range(400):
            steps_left = 1 if self.fixed_steps else max(math.ceil(left / self._length - 0.1), 1)
            length = left / steps_left
            step, errors = self._try(time, length, span, tol, from_points)
            excess = math.inf if step is None else step.error / tol * (not self.fixed_steps)
            if step is not None:
                strays = [c.strays(a) for c, a in zip(self.courses, step.advances, strict=True)]
                mesh_error = max(max(e.max(), 8 * s.max()) for e, s in zip(errors, strays))
                coarse = mesh_error > tol and not self.courses[0].fixed
                if excess <= 1 and not coarse:
                    self._accept(step, errors, strays, length, left, tol, failures)
                    return length
                if coarse and not (
                    self.fixed_steps or all(a.stages.aligned for a in step.advances)
                ):
                    excess = max(excess, 2.0**step.order)
                elif coarse and (excess <= 1 or mesh_error > 0.1 * step.error):
                    self._refine(errors, strays, tol)
                    excess = min(excess, 1.0) if mesh_error > step.error else excess
            self.work["rejected"] += 1
            if excess > 1:
                if self.fixed_steps:
                    raise ConvergenceError(
                        f"The implicit step at t = {time:g} does not converge with dt={length:g}. "
                        "Use a smaller dt, or leave dt out."
                    )
                failures += 1
                shrink = 0.3 if step is None else max(0.85 * excess ** (-1 / step.order), 0.2)
                # Repeated failures mean rough data, whose error falls only as the step's root.
                self._length = length * (shrink if failures < 3 else min(shrink, excess**-1, 0.5))
                self._length = max(self._length, 1e-3 * length)
        raise self._stuck(time)

    def _try(
        self, time: float, length: float, span: Span, tol: float, from_points: bool
    ) -> tuple[Step | None, list[Array]]:
        """One step, and each party's errors by panel.

        Points have no density to resolve. From them it is a burst of equal steps, judged by the
        last: by then the noise has erased the errors of shape that the earlier ones made.
        """
        fields = [course.field for course in self.courses]
        parts = 2 + math.ceil(-math.log10(tol) / 1.2) if from_points else 1
        method = radau(7) if from_points else self.method
        step, passed = None, []
        for part in range(parts):
            self._effort += sum(field.density.size + _OVERHEAD for field in fields)
            if self._effort > MAX_WORK:
                raise self._stuck(time)
            times = span.inside(time + (part + method.fractions) * (length / parts))
            step = take_step(fields, method, times, length / parts, tol / parts, step)
            if step is None:
                return None, []
            fields = [advance.field for advance in step.advances]
            passed.append([advance.increments for advance in step.advances])
        assert step is not None
        errors = [panel_errors(advance, length) for advance in step.advances]
        if from_points:
            advances = [
                replace(advance, increments=np.sum(increments, axis=0))
                for advance, *increments in zip(step.advances, *passed, strict=True)
            ]
            step = replace(step, advances=advances, error=step.error * parts)
        return step, errors

    def _first_length(self, time: float, left: float, from_points: bool) -> float:
        """From points, a time within which nobody drifts beyond the reach of the noise."""
        length, moments = left, self.moments()
        for course in self.courses if from_points else ():
            for y, _ in course.start.points:
                sample = np.sort(y)[np.linspace(0, y.size - 1, min(y.size, 200)).astype(np.intp)]
                length = _spreading_time(course, sample, time, length, moments)
        return length

    def _refine(self, errors: list[Array], strays: list[Array], tol: float) -> None:
        for course, by_panel, lost in zip(self.courses, errors, strays, strict=True):
            if max(by_panel.max(), 8 * lost.max()) > tol:
                self.error += course.refine(by_panel, lost, tol)

    def _accept(
        self,
        step: Step,
        errors: list[Array],
        strays: list[Array],
        length: float,
        left: float,
        tol: float,
        failures: int,
    ) -> None:
        growth = min(0.85 * (tol / (step.error + 1e-300)) ** (1 / step.order), 10.0)
        growth = min(growth, 1.0) if failures else growth
        # A step cut short by an output time says little against the length planned.
        keep = length == left and growth > 1 and math.isfinite(self._length)
        self._length = max(length * growth, self._length if keep else 0.0)
        self.work["steps"] += 1
        added = []
        for course, advance, by_panel, lost in zip(
            self.courses, step.advances, errors, strays, strict=True
        ):
            error = by_panel.max() + lost.sum() + course.start_error * course.fresh
            course.accept(advance, length, tol)
            self.work["cells"] = max(self.work["cells"], course.field.density.size)
            if not course.fixed and (length < left or self._stops > 1):
                coming = min(self._length, left - length or length)
                coming = length if self.fixed_steps else coming
                error += course.prepare(advance, by_panel, tol, coming, self.work["steps"])
            added.append(error)
        self.error += step.error * (not self.fixed_steps) + float(max(added))

    def _stuck(self, time: float) -> ConvergenceError:
        names = ", ".join(repr(course.dynamics.name) for course in self.courses)
        return ConvergenceError(
            f"The run of {names} reached only t = {time:g}, in {self.work['steps']:,} steps, within "
            "the limit on work. The causes are tiny noise, very many swings, a Python function "
            "whose jumps are not named in belief_breaks or time_breaks, or an immense time. Ask for "
            "a larger tol or an earlier time, or use steady_state or simulate."
        )


def _spreading_time(
    course: Course, y: Array, time: float, longest: float, moments: dict[Moment, float]
) -> float:
    """The longest time up to `longest` over which drift from `y` is small beside the spread."""
    length = longest
    for _ in range(200):
        times = (time + length * np.array([0.02, 0.5, 0.98]))[:, None, None]
        diffusion = coefficients(course.dynamics, np.zeros((1, 1)), times, moments)[1]
        spread = math.sqrt(2 * diffusion.mean() * length)
        around = np.clip(np.tanh(y[:, None] + spread * np.linspace(-3, 3, 7)), -EDGE, EDGE)
        drift = coefficients(course.dynamics, around, times, moments)[0]
        excess = max(np.abs(drift).max() / 3, np.ptp(drift, axis=-1).max() / 4) * length / spread
        if excess <= 1:
            break
        length *= min(max(excess**-2, 0.01), 0.6)
    return length
