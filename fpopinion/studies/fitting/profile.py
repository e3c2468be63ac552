"""Profile-likelihood intervals, which unlike standard errors stay right near bounds."""

from dataclasses import dataclass

import numpy as np

from fpopinion._types import Array
from fpopinion.studies.fitting.edge import surface_near
from fpopinion.studies.fitting.likelihood import Likelihood, Trial, placed
from fpopinion.studies.fitting.search import ROUGH, by_deviance, descend

WALL = 1e-4  # how closely, in the unit cube, a profile finds where the model ceases to exist
_STRIDE = 0.2  # the longest first step
_STEPS = 100
_ACCURACY = 1e-3  # of an interval's end, relative to its distance from the estimate
_ASTRAY = 6  # a guess of this height has left the valley, and a refit may not find it again


@dataclass(frozen=True)
class Limit:
    """One end of an interval, in the unit cube.

    Attributes:
        closed: Whether the data put it there, and not a bound or the model's ceasing to exist.
        lowest: The best trial met on the way.
    """

    point: Array
    closed: bool
    lowest: Trial


@dataclass(frozen=True)
class Profile:
    """The deviance along one parameter, with the others refitted; it may rise by `rise`.

    `anchors` are further points from which to refit before a limit is believed.
    """

    likelihood: Likelihood
    best: Trial
    index: int
    rise: float
    anchors: tuple[Array, ...] = ()

    def interval(self, covariances: Array) -> tuple[Limit, Limit]:
        """Find both limits, starting where this parameter's `covariances` put them."""
        variance = covariances[self.index]
        step = np.sqrt(self.rise * variance)
        if not 0 < step < _STRIDE:
            trace, step = np.zeros_like(covariances), _STRIDE
        else:
            trace = covariances / variance
        return self._limit(trace, -step), self._limit(trace, step)

    def _limit(self, trace: Array, step: float) -> Limit:
        """Walk outward by secants, with the other parameters first following `trace`."""
        inner, lowest, face = self.best, self.best, float(step > 0)
        outer: Trial | None = None
        failed = False
        for attempt in range(_STEPS):
            here = inner.point[self.index]
            if here == face or (failed and abs(step) < WALL):
                return Limit(inner.point, False, lowest)
            place = float(np.clip(here + step, 0.0, 1.0))
            step = place - here
            guess = self._guess(inner, trace, place)
            if guess is None or (self._height(guess) > _ASTRAY and abs(step) > 2 * WALL):
                step, failed = step / 2, True
                continue
            trial = self._refit(guess)
            narrow = abs(step) <= _ACCURACY * abs(here - self.best.point[self.index])
            if abs(self._height(trial) - 1) < _ACCURACY or (narrow and self._height(trial) > 1):
                other = self._from_anchors(trial)
                if self._height(other) > 1 - 2 * _ACCURACY:
                    by_data = trial.barrier - self.best.barrier < self.rise / 4
                    return Limit(trial.point, bool(by_data), lowest)
                trial, outer = other, None
            lowest = min(lowest, trial, key=by_deviance)
            climb = self._height(trial) - self._height(inner)
            if self._height(trial) > 1:
                outer = trial
            elif step:
                inner, trace = trial, (trial.point - inner.point) / step
            rest = 1 - self._height(inner)
            if outer is None:
                step *= min(rest / climb if climb > 0 else np.inf, 1 if failed else 3)
            else:
                share = rest / (self._height(outer) - self._height(inner))
                step = outer.point[self.index] - inner.point[self.index]
                # Slow secants mean a sharp bend, or a refit that went astray: halve, and retry.
                if attempt % 6 == 5 and inner is trial:
                    outer = None
                else:
                    step *= 0.5 if attempt > 2 and attempt % 2 == 0 else share
            failed = False
        return Limit(placed(inner.point, self.index, face), False, lowest)

    def _guess(self, inner: Trial, trace: Array, place: float) -> Trial | None:
        """Step to `place`. If a wall is in the way, see whether another parameter can yield."""
        step = place - inner.point[self.index]
        axes = np.delete(np.eye(len(trace)), self.index, axis=0)
        surface = surface_near(self.likelihood, inner, self.index)
        start = surface.enter(inner).point
        for direction in (surface.level(trace), np.zeros_like(trace), *(4 * axes), *(-4 * axes)):
            if trial := surface.at(self._held(start + direction * step, place)):
                return surface.leave(trial)
        return None

    def _from_anchors(self, trial: Trial) -> Trial:
        place = trial.point[self.index]
        starts = (self.likelihood.at(self._held(anchor, place)) for anchor in self.anchors)
        return min([trial, *(self._refit(start) for start in starts if start)], key=by_deviance)

    def _held(self, point: Array, place: float) -> Array:
        return placed(np.clip(point, 0.0, 1.0), self.index, place)

    def _refit(self, trial: Trial) -> Trial:
        return descend(self.likelihood, trial, ROUGH * self.rise, self.index)[0]

    def _height(self, trial: Trial) -> float:
        """The root of the rise in deviance, 1 at the limit: nearly linear in the parameter."""
        return float(np.sqrt(max(trial.deviance - self.best.deviance, 0.0) / self.rise))
