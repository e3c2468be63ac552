"""The multinomial likelihood of a survey under a model's steady state."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpopinion._errors import ConvergenceError, InputError
from fpopinion._types import Array
from fpopinion.density.coefficients import kappas
from fpopinion.density.steady import steady_state
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics, feedback_moments
from fpopinion.results.survey import Survey
from fpopinion.results.survey_shares import answer_shares

TOL = 1e-9  # of each solve: differences between neighbouring points must stand out of it
STEP = 1e-6  # of finite differences, in the unit cube
_TINY = 1e-300
# The likelihood may give no sign of escape until κ - 1 is tiny. A barrier from here on lets a
# search slide along that edge, where it would otherwise only bump into it. See edge.py too.
ESCAPE_MARGIN = 0.01
_BARRIER = 0.1  # weak, so that it costs the log-likelihood next to nothing


def placed(point: Array, index: int | list[int], place: float | Array) -> Array:
    """Return a point with a coordinate replaced, or several."""
    point = point.copy()
    point[index] = place
    return point


class Box:
    """The free parameters' bounds, mapped onto the unit cube.

    The map is logarithmic for a positive range. For others it is linear out to the scenario's
    own value and logarithmic beyond, so that generous bounds do not hide the values that matter.
    """

    def __init__(self, bounds: Mapping[str, tuple[float, float]], own: Mapping[str, float]) -> None:
        self.names = list(bounds)
        self.low, self.high = np.array(list(bounds.values())).reshape(-1, 2).T
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        typical = np.abs([own[name] for name in bounds])
        typical = np.where(typical > 1e-6 * reach, typical, np.minimum(reach / 4, 1.0))
        self._unit = np.where(self.low > 0, np.maximum(self.low, 1e-12 * typical), typical)
        self._start = np.arcsinh(self.low / self._unit)
        self._span = np.arcsinh(self.high / self._unit) - self._start

    def point(self, values: Mapping[str, float]) -> Array:
        """Return the point in the cube that is nearest to these values."""
        stretched = np.arcsinh([values[name] for name in self.names] / self._unit)
        return np.asarray(np.clip((stretched - self._start) / self._span, 0.0, 1.0))

    def values(self, point: Array) -> dict[str, float]:
        """Return the parameters at a point; the cube's faces give the bounds exactly."""
        inner = self._unit * np.sinh(self._start + self._span * point)
        inner = np.clip(inner, self.low, self.high)
        values = np.where(point <= 0, self.low, np.where(point >= 1, self.high, inner))
        return dict(zip(self.names, values.tolist(), strict=True))


@dataclass(frozen=True)
class Trial:
    """A point of the unit cube at which the model has a steady density.

    Attributes:
        shares: The model's share of each party on each answer.
        residuals: Signed roots of each cell's part in the deviance, so that maximising the
            likelihood is a least-squares problem; then those of the barrier.
        deviance: Twice the log-likelihood short of a perfect fit, in effective people, plus
            the barrier.
        barrier: The penalty for nearing escape; 0 unless some κ - 1 is below `ESCAPE_MARGIN`.
        margins: κ - 1 at both ends of each surveyed party.
    """

    point: Array
    shares: Array
    residuals: Array
    deviance: float
    barrier: float
    margins: Array


class Surface(ABC):
    """The deviance over a unit cube, by default that of the parameters themselves."""

    @abstractmethod
    def at(self, point: Array) -> Trial | None:
        """Score a point, or return None where the model has no steady density to score."""

    def moved(self, trial: Trial, index: int, step: float) -> Trial | None:
        """Score the point one step away along one axis; None if that leaves the cube."""
        point = placed(trial.point, index, trial.point[index] + step)
        return self.at(point) if 0 <= point[index] <= 1 else None

    def enter(self, trial: Trial) -> Trial:
        """Put a trial into this surface's coordinates."""
        return trial

    def leave(self, trial: Trial) -> Trial:
        """Put a trial of this surface back into the parameters' cube."""
        return trial

    def level(self, direction: Array) -> Array:
        """Put a direction into this surface's coordinates, so that it keeps to any valley."""
        return direction


class Likelihood(Surface):
    """Solves the model at trial points and scores them against a survey.

    Attributes:
        counts: The survey's counts by party and answer, scaled to sum to its effective size.
        squares: The sums of squared weights, on that scale.
        failure: Why the latest failed trial failed.
        on_solve: Called before each solve.
    """

    def __init__(self, model: Model, survey: Survey, box: Box, initial: Any) -> None:
        self.model, self.survey, self.box, self.initial = model, survey, box, initial
        counts = np.array(list(survey.counts.values()))
        squares = np.array([survey.squared_weights[party] for party in survey.counts])
        self.scale = float(counts.sum() / squares.sum())
        self.counts: Array = self.scale * counts
        self.squares: Array = self.scale**2 * squares
        self.totals: Array = self.counts.sum(axis=1, keepdims=True)
        self.feedback = bool(feedback_moments(model))
        self.on_solve: Callable[[], None] = lambda: None
        self.solves = self.failures = 0
        self.failure: InputError | ConvergenceError | None = None

    def at(self, point: Array) -> Trial | None:
        self.on_solve()
        self.solves += 1
        try:
            shares, margins = self._solve(self.box.values(point))
        except (InputError, ConvergenceError) as error:
            self.failures, self.failure = self.failures + 1, error
            return None
        expected, seen = self.totals * shares, self.counts > 0
        excess = np.log(expected) - np.log(np.where(seen, self.counts, 1.0))
        parts = np.where(seen, self.counts * (np.expm1(excess) - excess), expected)
        residuals = np.where(seen, np.sign(excess), 1.0) * np.sqrt(2 * np.maximum(parts, 0.0))
        nearness = _BARRIER * np.log(np.minimum(margins / ESCAPE_MARGIN, 1.0))
        barrier = float(nearness @ nearness)
        deviance = float(2 * parts.sum()) + barrier
        return Trial(point, shares, np.append(residuals, nearness), deviance, barrier, margins)

    def margins(self, point: Array, ends: list[int]) -> Array:
        """Return some of a point's `margins`, even beyond the edge; NaN where no model exists."""
        parties = list(self.survey.counts)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                model = self.model.with_parameters(**self.box.values(point))
                return np.array([kappas(Dynamics(model, parties[e // 2]))[e % 2] - 1 for e in ends])
        except (InputError, ConvergenceError):
            return np.full(len(ends), np.nan)

    def _solve(self, values: Mapping[str, float]) -> tuple[Array, Array]:
        """Return the shares, and κ - 1 at both ends of each surveyed party."""
        with warnings.catch_warnings():
            # What the solver has to say about the final point is collected there.
            warnings.simplefilter("ignore", UserWarning)
            state = steady_state(
                self.model.with_parameters(**values), initial=self.initial, tol=TOL
            )
        rows = []
        for party, counts in self.survey.counts.items():
            if any(end.kind == "escape" for end in state.ends[party]):
                raise InputError(f"{party!r} escapes to an end and has no steady density.")
            rows.append(answer_shares(state[party], self.survey.edges))
            if (rows[-1][counts > 0] < _TINY).any():
                raise InputError(f"The model puts nobody on an answer that some of {party!r} gave.")
        margins = [end.kappa - 1 for party in self.survey.counts for end in state.ends[party]]
        return np.maximum(rows, _TINY), np.array(margins)
