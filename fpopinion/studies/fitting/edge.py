"""Coordinates in which a search can slide along the edge of escape.

Real surveys have more people on the outermost answers than most models allow, so a fit often
fills those with a faint pile-up, whose mass goes as 1/(κ - 1). The best points then lie in a
curved valley that is as narrow as κ - 1 is small, and that any straight step leaves. With
log(κ - 1) in the place of one parameter, the valley is straight and wide.
"""

from dataclasses import replace

import numpy as np

from fpopinion._types import Array
from fpopinion.studies.fitting.likelihood import STEP, Likelihood, Surface, Trial, placed

_NEAR = 0.1  # κ - 1 below which an end gets such a coordinate
_DEPTH = 20.0  # the coordinate is 1 + log(κ - 1)/_DEPTH, so that it too runs from 0 to 1
_ROOM = 1e-3  # that a replaced parameter needs between itself and its bounds
_SECANTS = 15


def surface_near(likelihood: Likelihood, trial: Trial, hold: int | None) -> Surface:
    """Choose the coordinates for a step from `trial` that leaves the parameter `hold` as it is."""
    near = [end for end in trial.margins.argsort().tolist() if trial.margins[end] < _NEAR]
    if not near or likelihood.feedback:  # under feedback, κ is known only after a solve
        return likelihood
    slopes = np.zeros((len(near), len(trial.point)))
    for index, place in enumerate(trial.point):
        if index != hold and _ROOM < place < 1 - _ROOM:
            beside = likelihood.margins(placed(trial.point, index, place + STEP), near)
            slopes[:, index] = np.nan_to_num((beside - trial.margins[near]) / STEP)
    # Gaussian elimination finds each end a parameter that moves it apart from the nearer ends.
    rest, pivots = slopes.copy(), {}
    for row in range(len(near)):
        pivot = int(np.abs(rest[row]).argmax())
        if abs(rest[row, pivot]) > 1e-3 * max(np.abs(slopes[row]).max(), 1):
            pivots[row] = pivot
            rest -= np.outer(rest[:, pivot], rest[row] / rest[row, pivot])
    if not pivots:
        return likelihood
    rows, columns = list(pivots), list(pivots.values())
    ends = [near[row] for row in rows]
    return _Edge(likelihood, ends, columns, trial.point[columns], slopes[rows][:, columns])


class _Edge(Surface):
    """The likelihood with the parameters `pivots` replaced by the margins κ - 1 of `ends`.

    `start` is where the pivots lie at first, and `slopes` how the margins vary with them there.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        ends: list[int],
        pivots: list[int],
        start: Array,
        slopes: Array,
    ) -> None:
        self.likelihood, self.ends, self.pivots = likelihood, ends, pivots
        self.start, self.slopes = start, slopes
        self._originals: dict[bytes, Trial] = {}

    def enter(self, trial: Trial) -> Trial:
        depths = np.maximum(1 + np.log(trial.margins[self.ends]) / _DEPTH, 0.0)
        return self._renamed(trial, placed(trial.point, self.pivots, depths))

    def leave(self, trial: Trial) -> Trial:
        return self._originals[trial.point.tobytes()]

    def level(self, direction: Array) -> Array:
        return placed(direction, self.pivots, 0.0)

    def at(self, point: Array) -> Trial | None:
        original = self._original(point)
        trial = None if original is None else self.likelihood.at(original)
        return None if trial is None else self._renamed(trial, point)

    def _renamed(self, trial: Trial, point: Array) -> Trial:
        self._originals[point.tobytes()] = trial
        return replace(trial, point=point)

    def _original(self, point: Array) -> Array | None:
        """Find where the pivots give the point's margins, by Broyden's method and with no solve."""
        wanted = np.exp(_DEPTH * (point[self.pivots] - 1))
        places, slopes, step = self.start, self.slopes, np.zeros_like(self.start)
        for _ in range(_SECANTS):
            miss = self.likelihood.margins(placed(point, self.pivots, places), self.ends) - wanted
            if np.abs(step).max() > 1e-9:  # over less, a slope would be mostly rounding
                slopes = slopes + np.outer(miss, step / (step @ step))
            if not (np.isfinite(miss).all() and np.linalg.det(slopes @ self.slopes.T) > 0):
                return None
            step = -np.linalg.solve(slopes, miss).astype(float)
            places = places + step
            if not (np.abs(places - 0.5) <= 0.5).all():
                return None
            if np.abs(step).max() < 1e-11:
                return placed(point, self.pivots, places)
        return None
