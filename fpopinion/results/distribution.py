"""The questions that every distribution of beliefs answers."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.results.table import Table, Tabulated, fixed

_CHUNK = 16_384  # points at a time, so that temporaries stay in the cache


class Distribution(Tabulated):
    """Beliefs on [-1, 1]. It answers like a frozen `scipy.stats` distribution.

    Attributes:
        atoms: The masses exactly at -1 and at +1.
        error: The estimated largest error of `cdf`; NaN where error control was off.
        samples: For agents only, each one's belief.
    """

    atoms: tuple[float, float] = (0.0, 0.0)
    error: float = 0.0
    samples: Array

    def pdf(self, belief: ArrayLike) -> Any:
        """The density, without the atoms. It is infinite at an end where people pile up."""
        return _piecewise("belief", belief, self._pdf, -1.0, 1.0, (0.0, 0.0))

    def logpdf(self, belief: ArrayLike) -> Any:
        """The logarithm of the density."""
        return _piecewise("belief", belief, self._logpdf, -1.0, 1.0, (-np.inf, -np.inf))

    def cdf(self, belief: ArrayLike) -> Any:
        """The share of people at or to the left of `belief`, atoms included."""
        return _piecewise("belief", belief, self._cdf, -1.0, math.nextafter(1, 0), (0.0, 1.0))

    def sf(self, belief: ArrayLike) -> Any:
        """The share of people to the right of `belief`."""
        return _piecewise("belief", belief, self._sf, -1.0, math.nextafter(1, 0), (1.0, 0.0))

    def ppf(self, share: ArrayLike) -> Any:
        """The lowest belief at which `cdf` reaches `share`; NaN outside [0, 1], as in SciPy."""
        return _piecewise("share", share, self._ppf, 0.0, 1.0, (np.nan, np.nan))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw beliefs. `random_state` is a seed or a NumPy generator."""
        try:
            legacy = isinstance(random_state, np.random.RandomState)
            shares = (random_state if legacy else np.random.default_rng(random_state)).random(size)
        except (TypeError, ValueError):
            raise InputError(
                f"Cannot draw with size={size!r} and random_state={random_state!r}. Give a whole "
                "number or a shape for size, and a seed of 0 or more or a NumPy generator."
            ) from None
        return self.ppf(shares)

    def mean(self) -> float:
        """The mean belief."""
        return self._moments()[0]

    def var(self) -> float:
        """The variance of beliefs."""
        return self._moments()[1]

    def std(self) -> float:
        """The standard deviation of beliefs."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """The belief with half of the people on each side."""
        return float(self.ppf(0.5))

    @abstractmethod
    def peaks(self) -> Array:
        """The beliefs inside (-1, 1) at which the density has a local maximum, ascending."""

    @abstractmethod
    def _pdf(self, belief: Array) -> Array:
        """The density at a flat array of beliefs in [-1, 1]."""

    @abstractmethod
    def _cdf(self, belief: Array) -> Array:
        """The cumulative share at a flat array of beliefs in [-1, 1)."""

    @abstractmethod
    def _moments(self) -> tuple[float, float]:
        """The mean and the variance."""

    def _logpdf(self, belief: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._pdf(belief))

    def _sf(self, belief: Array) -> Array:
        return 1 - self._cdf(belief)

    def _ppf(self, share: Array) -> Array:
        low, high = np.full_like(share, -1.0), np.ones_like(share)
        for _ in range(60):
            middle = 0.5 * (low + high)
            reached = self.cdf(middle) >= share
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def _table(self) -> Table:
        row = [fixed(self.mean()), fixed(self.std()), f"{self.error:.0e}"]
        notes = [f"Atoms: {self.atoms[0]:.6g} at -1, {self.atoms[1]:.6g} at +1"]
        return Table("Distribution", ["mean", "std", "error"], [row], notes * any(self.atoms))


def _piecewise(
    name: str,
    argument: ArrayLike,
    function: Callable[[Array], Array],
    low: float,
    high: float,
    outside: tuple[float, float],
) -> Any:
    """Apply `function` from `low` to `high`; a scalar gives a scalar and NaN gives NaN."""
    try:
        points = np.asarray(argument, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {argument!r}. Give a number or an array of them.") from None
    flat = points.ravel()
    result = np.where(flat < low, outside[0], np.where(flat > high, outside[1], np.nan))
    inside = np.flatnonzero((flat >= low) & (flat <= high))
    with np.errstate(under="ignore"):
        for start in range(0, inside.size, _CHUNK):
            chosen = inside[start : start + _CHUNK]
            result[chosen] = function(flat[chosen])
    return result.reshape(points.shape) if points.ndim else float(result[0])


def clear_peaks(height: Array, noise: Array) -> list[tuple[int, int, int]]:
    """Find the maxima of a sampled curve that stand out of its noise on both sides.

    Returns:
        For each, the indices of the trough before it, the peak and the trough after it.
    """
    lower, upper = (height - noise).tolist(), (height + noise).tolist()
    turns: list[int] = []  # trough, peak, trough, …
    best = 0
    for index in range(1, len(lower)):
        if len(turns) % 2:
            better, left_behind = lower[index] > lower[best], upper[index] < lower[best]
        else:
            better, left_behind = upper[index] < upper[best], lower[index] > upper[best]
        if left_behind:
            turns.append(best)
        if better or left_behind:
            best = index
    turns.append(best)
    return [(turns[k - 1], turns[k], turns[k + 1]) for k in range(1, len(turns) - 1, 2)]
