"""Several parties pooled."""

from dataclasses import dataclass

import numpy as np

from fpopinion._types import Array
from fpopinion.results.distribution import Distribution, clear_peaks


@dataclass(frozen=True, repr=False, eq=False)
class MixtureDistribution(Distribution):
    """`parts` mixed by `weights` that sum to 1."""

    parts: tuple[Distribution, ...]
    weights: Array

    def __post_init__(self) -> None:
        left, right = self.weights @ np.array([part.atoms for part in self.parts])
        object.__setattr__(self, "atoms", (float(left), float(right)))
        object.__setattr__(self, "error", float(self.weights @ [p.error for p in self.parts]))

    def peaks(self) -> Array:
        """Maxima that hold more mass than `error`, searched on 2,000 quantiles of each part."""
        shares = np.linspace(0, 1, 2001)[1:-1]
        quantiles = [part.ppf(shares) for part in self.parts]
        grid = np.unique(np.concatenate([2 * shares - 1, *quantiles]).round(12))
        grid = grid[np.abs(grid) < 1]
        height = np.minimum(self._pdf(grid), 1e300)
        noise = (1e-11 + 2 * np.nan_to_num(self.error)) * height
        found = []
        for before, peak, after in clear_peaks(height, noise):
            if np.ptp(self._cdf(grid[[before, after]])) <= 4 * self.error:
                continue
            near = grid[peak - 1 : peak + 2]
            for _ in range(3):
                finer = np.interp(np.linspace(0, 2, 41), [0, 1, 2], near)
                top = np.argmax(self._pdf(finer)[1:-1])
                near = finer[top : top + 3]
            found.append(near[1])
        return np.array(found, dtype=float)

    def _pdf(self, belief: Array) -> Array:
        return np.asarray(self.weights @ [part._pdf(belief) for part in self.parts])

    def _cdf(self, belief: Array) -> Array:
        return np.minimum(self.weights @ [part._cdf(belief) for part in self.parts], 1.0)

    def _sf(self, belief: Array) -> Array:
        return np.minimum(self.weights @ [part._sf(belief) for part in self.parts], 1.0)

    def _moments(self) -> tuple[float, float]:
        means, variances = np.array([part._moments() for part in self.parts]).T
        mean = float(self.weights @ means)
        return mean, float(self.weights @ (variances + (means - mean) ** 2))
