"""What the data can tell near a fit: ridges, the effect of weights, and goodness of fit."""

import numpy as np
from scipy.special import chdtrc

from fpopinion._types import Array
from fpopinion.studies.fitting.likelihood import Likelihood, Trial

_STEP = 1e-4
_NO_EFFECT = 1e-7  # a change in the root of a share, over a parameter's whole range
_RIDGE = 1e-4  # a direction this much flatter than its parameters' own is taken as flat


class Information:
    """The Fisher information at a fit, as the derivatives of each cell's standardised residual.

    Attributes:
        ridges: Groups of parameters in which a change to one can be undone by the others.
        flat: The projection onto the directions in the cube along which nothing changes, with
            each axis measured in its `strengths`.
        strengths: The root of each parameter's own information; 0 where it has no effect.
        covariance: The inverse of the information, outside the flat directions.
        design_effects: Each parameter's sandwich variance over its variance in `covariance`.
            Dividing a profile's deviance by it restores the χ² law under weights (Rao and
            Scott). It is 1 without weights.
    """

    def __init__(self, likelihood: Likelihood, best: Trial) -> None:
        axes = range(len(best.point))
        slopes = np.array([_root_slope(likelihood, best, index) for index in axes])
        slopes = slopes.reshape(len(axes), *best.shares.shape)
        slopes[np.abs(slopes).max(axis=(1, 2)) < _NO_EFFECT] = 0
        jacobian = (2 * np.sqrt(likelihood.totals) * slopes).reshape(len(axes), best.shares.size).T
        self.strengths = np.linalg.norm(jacobian, axis=0)
        acts = self.strengths > 0
        units = np.where(acts, self.strengths, 1.0)
        left, singular, right = np.linalg.svd(jacobian / units, full_matrices=False)
        firm = singular > _RIDGE
        self._basis = left[:, firm]
        self.flat: Array = np.diag(acts) - right[firm].T @ right[firm]
        self.ridges = _groups(np.abs(self.flat) > 1e-5)

        self._deviance, self._roots = best.deviance - best.barrier, np.sqrt(best.shares)
        # A cell's variance is its count times its people's mean weight, weighted by weight.
        counts, squares = likelihood.counts, likelihood.squares
        overall = squares.sum(axis=1, keepdims=True) / likelihood.totals * np.ones_like(counts)
        self._weights = np.divide(squares, counts, out=overall, where=counts > 0)
        influence = (right[firm].T / singular[firm]) @ self._basis.T / units[:, None]
        self.covariance: Array = influence @ influence.T
        plain, sandwich = np.diag(self.covariance), influence**2 @ self._weights.ravel()
        self.design_effects = np.divide(sandwich, plain, out=np.ones(len(axes)), where=acts)

    def goodness(self) -> tuple[int, float]:
        """Return the deviance's degrees of freedom and its p-value (NaN if there are none).

        Under weights the deviance is a sum of unequally weighted χ² terms. We match its mean
        and variance, which is Rao and Scott's second-order correction.
        """
        parties, answers = self._roots.shape
        freedom = parties * (answers - 1) - self._basis.shape[1]
        if freedom < 1:
            return 0, np.nan
        totals = (np.eye(parties)[:, :, None] * self._roots).reshape(parties, -1).T
        fitted, weights = np.hstack([self._basis, totals]), self._weights.ravel()
        leverage = (fitted**2).sum(axis=1)
        mean = weights @ (1 - leverage)
        square = weights**2 @ (1 - 2 * leverage) + ((fitted.T * weights @ fitted) ** 2).sum()
        return freedom, float(chdtrc(mean**2 / square, self._deviance * mean / square))


def _root_slope(likelihood: Likelihood, best: Trial, index: int) -> Array:
    """Differentiate the roots of the shares to second order, from one side if need be."""
    root = np.sqrt(best.shares)
    below, above = (likelihood.moved(best, index, step) for step in (-_STEP, _STEP))
    if below and above:
        return np.asarray((np.sqrt(above.shares) - np.sqrt(below.shares)) / (2 * _STEP))
    near, step = (above, _STEP) if above else (below, -_STEP)
    far = likelihood.moved(best, index, 2 * step)
    if not (near and far):
        return np.zeros_like(root)
    return np.asarray((4 * np.sqrt(near.shares) - np.sqrt(far.shares) - 3 * root) / (2 * step))


def _groups(linked: Array) -> list[list[int]]:
    groups: list[set[int]] = []
    for row in linked:
        members = set(np.flatnonzero(row).tolist())
        joined = [group for group in groups if group & members]
        groups = [group for group in groups if group not in joined] + [members.union(*joined)]
    return sorted(sorted(group) for group in groups if len(group) > 1)
