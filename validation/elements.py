"""Continuous spectral elements in y = artanh b, written apart from the solver's own tools."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from fpopinion._types import Array


class Elements:
    """Galerkin's method for -a ∂/∂y + D ∂²/∂y², on polynomials that meet at `edges`."""

    def __init__(self, edges: Array, degree: int) -> None:
        self.edges, self.degree = edges, degree
        self.half = np.diff(edges)[:, None] / 2
        nodes = np.concatenate([[-1.0], roots_jacobi(degree - 1, 1, 1)[0], [1.0]])
        basis = legendre.legvander(nodes, degree)
        self.to_series = np.linalg.inv(basis)
        slopes = legendre.legvander(nodes, degree - 1) @ legendre.legder(np.eye(degree + 1))
        self.slope = slopes @ self.to_series
        self.weights = 2 / (degree * (degree + 1) * basis[:, -1] ** 2)
        self.y = edges[:-1, None] + self.half * (nodes + 1)
        self.index = degree * np.arange(edges.size - 1)[:, None] + np.arange(degree + 1)
        self.mass = self.gather(self.half * self.weights)

    @cached_property
    def beliefs(self) -> Array:
        """tanh y, a hair inside each element, so that a jump on an edge is read from one side."""
        belief = np.tanh(self.y)
        belief[:, 0] += 1e-14
        belief[:, -1] -= 1e-14
        return np.asarray(np.clip(belief, -1 + 1e-15, 1 - 1e-15))

    def gather(self, parts: Array) -> Array:
        """Add the elements' parts at each node."""
        return np.asarray(np.bincount(self.index.ravel(), parts.ravel()), dtype=float)

    def apply(self, values: Array, drift: Array, diffusion: float) -> Array:
        """The operator on nodal values, with no diffusive flux through the outer edges."""
        local = values[self.index]
        weighted = (local - local[:, :1]) @ self.slope.T * self.weights
        parts = drift * weighted + diffusion / self.half * (weighted @ self.slope)
        return -self.gather(parts) / self.mass

    def banded(self, drift: Array, diffusion: float) -> Array:
        """Its matrix, with entry (i, j) at [degree + i - j, j]."""
        weighted = self.weights[:, None] * self.slope
        blocks = drift[..., None] * weighted
        blocks += (diffusion / self.half)[..., None] * (self.slope.T @ weighted)
        rows, columns = self.index[:, :, None], self.index[:, None, :]
        places = (self.degree + rows - columns) * self.mass.size + columns
        size = (2 * self.degree + 1) * self.mass.size
        band = np.bincount(places.ravel(), (-blocks / self.mass[rows]).ravel(), size)
        return np.asarray(band, dtype=float).reshape(-1, self.mass.size)

    def quadrature(self) -> tuple[Array, Array]:
        """Points inside each element, and a matrix from a function there to its projection."""
        points, weights = legendre.leggauss(2 * self.degree)
        basis = legendre.legvander(points, self.degree) @ self.to_series
        return self.edges[:-1, None] + self.half * (points + 1), weights[:, None] * basis

    def evaluate(self, values: Array, y: Array) -> Array:
        """The polynomials at `y`, held constant beyond the edges. `values` may have rows."""
        y = np.clip(y, self.edges[0], self.edges[-1])
        owner = np.searchsorted(self.edges[1:-1], y)
        places = (y - self.edges[owner]) / self.half[owner, 0] - 1
        basis = legendre.legvander(places, self.degree) @ self.to_series
        return np.asarray((values[..., self.index[owner]] * basis).sum(axis=-1))

    def roughness(self, rows: Array) -> Array:
        """Each element's largest last two Legendre terms, over all rows of nodal values."""
        return np.asarray(np.abs(rows[:, self.index] @ self.to_series[-2:].T).max(axis=(0, 2)))
