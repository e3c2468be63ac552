"""Trying a step, and measuring every error that it would add."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpopinion._types import Array
from fpopinion.density.coefficients import coefficients
from fpopinion.density.course import Course
from fpopinion.density.radau import Radau, radau
from fpopinion.density.refinement import panel_errors
from fpopinion.density.step import Advance, take_step
from fpopinion.model.dynamics import EDGE, Moment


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


@dataclass(frozen=True)
class Outcome:
    """One party's part in a trial.

    Attributes:
        errors: What each panel adds to the error.
        strays: The mass lost at each end of the mesh.
    """

    course: Course
    advance: Advance
    errors: Array
    strays: Array

    @property
    def mesh_error(self) -> float:
        """What to hold against the tolerance. Strays weigh more, since they are cheap to avoid."""
        return float(max(self.errors.max(), 8 * self.strays.max()))


@dataclass(frozen=True)
class Trial:
    """A step not yet accepted: its length adds `time_error`, which goes as the power `order`."""

    outcomes: list[Outcome]
    time_error: float
    order: int


def try_step(
    courses: Sequence[Course], method: Radau, time: float, length: float, span: Span, tol: float
) -> Trial | None:
    """Step the parties together; None if the step is too long to solve.

    Points have no density to resolve. From them the step is a burst of equal parts, judged by the
    last: by then the noise has erased the errors of shape that the earlier ones made.
    """
    parts, caution = 1, 1.0
    if any(course.fresh and course.start.points for course in courses):
        # A point feels the error at its very place, and not an average over a panel.
        method, parts, caution = radau(7), 2 + math.ceil(-math.log10(tol) / 1.2), 4.0
    fields, step, passed = [course.field for course in courses], None, []
    for part in range(parts):
        times = span.inside(time + (part + method.fractions) * (length / parts))
        step = take_step(fields, method, times, length / parts, tol / parts, step)
        if step is None:
            return None
        fields = [advance.field for advance in step.advances]
        passed.append([advance.increments for advance in step.advances])
    assert step is not None
    outcomes = []
    for course, advance, *increments in zip(courses, step.advances, *passed, strict=True):
        errors = caution * panel_errors(advance, length)
        if parts > 1:
            advance = replace(advance, increments=np.sum(increments, axis=0))
        outcomes.append(Outcome(course, advance, errors, course.strays(advance)))
    return Trial(outcomes, step.error * parts, step.order)


def burst_length(
    course: Course, time: float, longest: float, moments: dict[Moment, float]
) -> float:
    """The longest burst in which nobody drifts from a starting point beyond the noise's reach."""
    for y, _ in course.start.points:
        sample = np.sort(y)[np.linspace(0, y.size - 1, min(y.size, 200)).astype(np.intp)]
        longest = _spreading_time(course, sample, time, longest, moments)
    return longest


def _spreading_time(
    course: Course, y: Array, time: float, longest: float, moments: dict[Moment, float]
) -> float:
    length = longest
    for _ in range(200):
        times = (time + length * np.array([0.02, 0.5, 0.98]))[:, None, None]
        diffusion = coefficients(course.dynamics, np.zeros((1, 1)), times, moments)[1]
        spread = math.sqrt(2 * diffusion.mean() * length)
        around = np.clip(np.tanh(y[:, None] + spread * np.linspace(-3, 3, 7)), -EDGE, EDGE)
        drift = coefficients(course.dynamics, around, times, moments)[0]
        excess = max(np.abs(drift).max() / 3, np.ptp(drift, axis=-1).max() / 1.5) * length / spread
        if excess <= 1:
            break
        length *= min(max(excess**-2, 0.01), 0.6)
    return length
