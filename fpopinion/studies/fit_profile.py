"""Profile-likelihood intervals, which unlike standard errors stay right near bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fpopinion._errors import ConvergenceError
from fpopinion._types import Array
from fpopinion.studies.fit_information import Information
from fpopinion.studies.fit_likelihood import Likelihood, Trial
from fpopinion.studies.fit_search import ROUGH, STEP, by_deviance, descend, placed, polish

_ROUNDS = 6
_STEPS = 100
_STRIDE = 0.2  # the longest first step, in the unit cube
_ACCURACY = 1e-3  # of an interval's end, relative to its distance from the estimate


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
class Estimate:
    """The best trial and what is known around it.

    Attributes:
        limits: Each parameter's interval; None on a ridge.
        rivals: Separate optima that the data do not rule out, each with the parameters in which
            it lies outside the best one's intervals. `limits` are widened to hold them.
    """

    best: Trial
    converged: bool
    information: Information
    limits: list[tuple[Limit, Limit] | None]
    rivals: list[tuple[Trial, list[int]]]


def estimate(
    likelihood: Likelihood, optima: Sequence[Trial], level: float, report: Callable[[float], None]
) -> Estimate:
    """Profile each parameter about the best optimum, afresh whenever that finds a better one."""
    start = optima[0]
    for _ in range(_ROUNDS):
        best, converged = polish(likelihood, start)
        information = Information(likelihood, best)
        rises = ndtri((1 + level) / 2) ** 2 * information.design_effects
        limits = _intervals(likelihood, best, information, rises, report)
        met = [limit.lowest for pair in limits for limit in pair or ()]
        start = min([best, *met], key=by_deviance)
        if start.deviance > best.deviance - ROUGH:
            rivals = _widen(likelihood, limits, optima, best.deviance + rises)
            return Estimate(best, converged, information, limits, rivals)
    raise ConvergenceError(
        "The likelihood has so many local maxima that better ones keep turning up. Raise "
        "restarts, narrow the bounds or free fewer parameters."
    )


def _widen(
    likelihood: Likelihood,
    limits: list[tuple[Limit, Limit] | None],
    optima: Sequence[Trial],
    ceilings: Array,
) -> list[tuple[Trial, list[int]]]:
    rivals = []
    for rival in optima:
        outside = []
        for index, pair in enumerate(limits):
            rise, place = ceilings[index] - rival.deviance, rival.point[index]
            if pair is None:
                continue
            below, above = pair[0].point[index] - place, place - pair[1].point[index]
            # A rival at the very edge of an interval is no news, hence the margins.
            if rise > 0.05 and max(below, above) > 10 * STEP:
                profile = _Profile(likelihood, rival, index, rise)
                low, high = profile.interval(np.zeros(len(limits)))
                limits[index] = (low, pair[1]) if below > 0 else (pair[0], high)
                outside.append(index)
        if outside:
            rivals.append((rival, outside))
    return rivals


def _intervals(
    likelihood: Likelihood,
    best: Trial,
    information: Information,
    rises: Array,
    report: Callable[[float], None],
) -> list[tuple[Limit, Limit] | None]:
    """Profile the parameters that are on no ridge, those at a bound first.

    One that ran to a bound may sit on a plateau, from which no descent can leave. The far end of
    its own interval is off that plateau, so the others' profiles also try starting from there.
    """
    limits: list[tuple[Limit, Limit] | None] = [None] * len(rises)
    on_face = np.isin(best.point, (0.0, 1.0))
    anchors: list[Array] = []
    for done, index in enumerate(np.argsort(~on_face, kind="stable").tolist()):
        report(done / len(rises))
        if any(index in ridge for ridge in information.ridges):
            continue
        profile = _Profile(likelihood, best, index, rises[index], tuple(anchors))
        pair = limits[index] = profile.interval(information.covariance[index])
        if on_face[index]:
            anchors += [limit.point for limit in pair if limit.closed]
    return limits


@dataclass(frozen=True)
class _Profile:
    """The deviance along one parameter, with the others refitted; it may rise by `rise`."""

    likelihood: Likelihood
    best: Trial
    index: int
    rise: float
    anchors: tuple[Array, ...] = ()

    def interval(self, covariances: Array) -> tuple[Limit, Limit]:
        """Find both limits, starting where this parameter's `covariances` put them."""
        variance = covariances[self.index]
        step = np.sqrt(self.rise * variance)
        trace = covariances / variance if 0 < step < _STRIDE else np.zeros_like(covariances)
        step = step if 0 < step < _STRIDE else _STRIDE
        return self._limit(trace, -step), self._limit(trace, step)

    def _limit(self, trace: Array, step: float) -> Limit:
        """Walk outward by secants, with the other parameters first following `trace`."""
        index, inner, lowest = self.index, self.best, self.best
        outer: Trial | None = None
        failed = False
        for attempt in range(_STEPS):
            here = inner.point[index]
            if here == float(step > 0) or (failed and abs(step) < STEP):
                return Limit(inner.point, False, lowest)
            place = float(np.clip(here + step, 0.0, 1.0))
            step = place - here
            trial = self._refit(inner.point + trace * step, place) or self._refit(
                inner.point, place
            )
            if trial is None:
                step, failed = step / 2, True
                continue
            if abs(self._height(trial) - 1) < _ACCURACY or abs(step) < 1e-12:
                others = (self._refit(anchor, place) for anchor in self.anchors)
                other = min([trial, *filter(None, others)], key=by_deviance)
                if other is trial or self._height(other) > 1 - 2 * _ACCURACY:
                    return Limit(trial.point, True, lowest)
                trial, outer = other, None
            lowest = min(lowest, trial, key=by_deviance)
            climb = self._height(trial) - self._height(inner)
            if self._height(trial) > 1:
                outer = trial
            else:
                inner, trace = trial, (trial.point - inner.point) / step
            rest = 1 - self._height(inner)
            if outer is None:
                step *= min(rest / climb if climb > 0 else np.inf, 1 if failed else 3)
            else:
                share = rest / (self._height(outer) - self._height(inner))
                # Secants creep along a sharp bend, so halve the bracket when they are slow.
                share = 0.5 if attempt > 2 and attempt % 2 else share
                step = share * (outer.point[index] - inner.point[index])
            failed = False
        return Limit(placed(inner.point, index, float(step > 0)), False, lowest)

    def _refit(self, guess: Array, place: float) -> Trial | None:
        trial = self.likelihood.at(placed(np.clip(guess, 0.0, 1.0), self.index, place))
        return trial and descend(self.likelihood, trial, ROUGH * self.rise, self.index)[0]

    def _height(self, trial: Trial) -> float:
        """The root of the rise in deviance, 1 at the limit: nearly linear in the parameter."""
        return float(np.sqrt(max(trial.deviance - self.best.deviance, 0.0) / self.rise))
