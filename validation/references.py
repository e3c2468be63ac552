"""Reference cumulative shares by methods that share only the model's reaction with the solver.

In y = artanh b, beliefs follow dy = a dt + √(2D) dW, with a = v/τ + 2D tanh y and 2D = (σ_r/τ)².
Every reference is computed at two resolutions or more, and its error is the last difference.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.sparse import dia_array

from fpopinion._types import Array, Indices
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics
from validation.elements import Elements

_NODES, _WEIGHTS = legendre.leggauss(12)
# Values at the nodes, times this, give the integrals from -1 to the nodes.
_RUNNING = (
    legendre.legvander(_NODES, 12)
    @ legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 11)), lbnd=-1)
).T


@dataclass(frozen=True)
class Reference:
    """Cumulative shares at the beliefs asked for (one row a time, if in time), and their error."""

    cdf: Array
    error: float


@dataclass(frozen=True)
class Start:
    """Where people begin: a cumulative share of belief, and the beliefs where it is not smooth."""

    cdf: Callable[[Array], Array]
    corners: Sequence[float] = ()


UNIFORM = Start(lambda belief: (belief + 1) / 2)


def point(place: float) -> Start:
    """Everyone at one belief."""
    return Start(lambda belief: np.where(belief >= place, 1.0, 0.0), [place])


def steady(model: Model, party: str, beliefs: Array, start: Start = UNIFORM) -> Reference:
    """The long run, by Gauss quadrature of exp ∫ a/D; under escape, from the scale function."""
    dynamics = Dynamics(model, party)
    width = min(0.05, dynamics.noise() / dynamics.tau() ** 0.5)
    # A jump that attracts holds people in a layer as thin as the noise squared.
    layers = np.outer([-1, 1], np.geomspace(1e-3 * width**2, 0.2, 60)).ravel()
    breaks = np.arctanh(dynamics.belief_breaks())
    grid = np.sinh(np.linspace(-1, 1, 2 * int(4 / width) + 1) * np.arcsinh(18.0))
    corners = np.arctanh([*beliefs, *start.corners, 0.0])
    edges = np.unique(np.concatenate([grid, corners, breaks, (breaks[:, None] + layers).ravel()]))
    with np.errstate(under="ignore"):
        rough, fine = (
            _long_run(dynamics, mesh, beliefs, start)
            for mesh in (edges, np.union1d(edges, (edges[1:] + edges[:-1]) / 2))
        )
    return Reference(fine, float(np.abs(fine - rough).max()))


def _long_run(dynamics: Dynamics, edges: Array, beliefs: Array, start: Start) -> Array:
    scale = dynamics.tau() / dynamics.noise() ** 2
    kappa = dynamics.end_reactions() * [scale, -scale]
    if kappa.min() <= 1 < kappa.max():
        return np.full(beliefs.shape, float(kappa[0] < kappa[1]))
    half = np.diff(edges)[:, None] / 2
    belief = np.tanh(edges[:-1, None] + half * (_NODES + 1))
    slopes = 2 * half * (scale * dynamics.reaction(belief) + belief) * np.sign(kappa[0] - 1)
    rises, middle = (slopes @ _WEIGHTS).astype(np.longdouble), np.searchsorted(edges, 0.0)
    heights = np.concatenate(
        [-np.cumsum(rises[:middle][::-1])[::-1], [0.0], np.cumsum(rises[middle:])]
    )
    heights = (heights - heights.max()).astype(float)
    masses = np.exp(np.minimum(heights[:-1, None] + slopes @ _RUNNING, 50)) * half * _WEIGHTS
    left, right = np.exp(heights[[0, -1]]) / (2 * np.abs(kappa - 1))
    total = left + masses.sum() + right
    if kappa[0] < 1:
        # The masses are now the scale function's steps: the chance that each y is the watershed.
        return np.full(beliefs.shape, ((masses * start.cdf(belief)).sum() + right) / total)
    below = np.cumsum([left, *masses.sum(axis=1)]) / total
    return np.asarray(below[np.searchsorted(edges, np.arctanh(beliefs))])


def transient(
    model: Model, party: str, beliefs: Array, times: ArrayLike, start: Start = UNIFORM
) -> Reference:
    """Solve ∂F/∂t = -a ∂F/∂y + D ∂²F/∂y² for the cumulative share F, from t = 0.

    It uses spectral elements, and SciPy's Radau method of order 5. The party may read its own mean
    and spread, but its jumps must stay in place, and `beliefs` must keep 1e-5 from the ends.
    """
    dynamics, wanted = Dynamics(model, party), np.atleast_1d(np.asarray(times, dtype=float))
    guess = dict.fromkeys(dynamics.moments, 0.1)
    reach = 13.0
    if np.isinf(dynamics.end_reactions(0.0, guess)).all():
        # An unbounded drift brings people in at once from this far, and nobody goes there.
        reach, given = 6.5, start
        start = Start(lambda b: np.where(abs(b) < np.tanh(6.5), given.cdf(b), b > 0), given.corners)
    edges = _first_edges(dynamics, start, reach)
    switches = np.union1d([0.0, *wanted], dynamics.time_breaks(0.0, wanted[-1]))
    with np.errstate(under="ignore"):
        for _ in range(12):
            roughness = _march(dynamics, Elements(edges, 12), start, switches, 1e-5)[1]
            if roughness.max() <= 2e-6:
                break
            edges = _split(edges, 1 + (roughness > 2e-6) + (roughness > 2e-4) + (roughness > 2e-3))
        answers: list[Array] = []
        for attempt in range(5):
            elements = Elements(edges, 20 if attempt else 17)
            rows, roughness = _march(dynamics, elements, start, switches, 5e-9 / 4**attempt)
            answers.append(elements.evaluate(rows[np.isin(switches, wanted)], np.arctanh(beliefs)))
            if attempt and np.abs(answers[-1] - answers[-2]).max() < 4e-9:
                break
            # The next attempt also reaches further, which tests the outer boundary.
            edges = np.union1d(_split(edges, 1 + (roughness > 2e-9)), [-reach - 1, reach + 1])
    return Reference(answers[-1], float(np.abs(answers[-1] - answers[-2]).max()))


def _first_edges(dynamics: Dynamics, start: Start, reach: float) -> Array:
    guess = dict.fromkeys(dynamics.moments, 0.1)
    # A crowd that streams through a break leaves a faint layer there, as thin as D.
    layers = (dynamics.noise(0.0, guess) / dynamics.tau(0.0, guess)) ** 2 * np.array([4, 24, 150])
    layers = np.append(np.outer([-1, 1], layers[layers < 0.1]), 0.0)
    breaks = np.arctanh(dynamics.belief_breaks(0.0, guess))
    corners = np.append(breaks[:, None] + layers, np.arctanh(start.corners))
    grid = np.sinh(np.linspace(-1, 1, 15) * np.arcsinh(reach))
    apart = np.abs(grid[:, None] - corners).min(axis=1, initial=1.0) > 0.05
    edges = np.unique(np.concatenate([grid[apart], corners]))
    return np.asarray(edges[np.diff(edges, prepend=-np.inf) > 1e-12])


def _split(edges: Array, pieces: Indices) -> Array:
    marks = np.cumsum([0, *pieces])
    return np.asarray(np.interp(np.arange(marks[-1] + 1), marks, edges))


def _march(
    dynamics: Dynamics, elements: Elements, start: Start, times: Array, tol: float
) -> tuple[Array, Array]:
    """The nodal values at `times` (0 and every switch among them), and each element's roughness."""
    points, projection = elements.quadrature()
    parts = elements.half * (start.cdf(np.tanh(points)) @ projection)
    rows, roughness = [elements.gather(parts) / elements.mass], np.zeros(len(points))
    equation = _Equation(dynamics, elements, start)
    for begin, end in pairwise(times):
        equation.span = begin + 1e-12 * end, end - 1e-12 * end
        span = (0.0, end - begin)
        solution = solve_ivp(
            equation.rate, span, rows[-1], "Radau", jac=equation.jacobian, rtol=tol, atol=tol
        )
        if not solution.success:
            raise RuntimeError(f"The reference failed: {solution.message}")
        rows.append(solution.y[:, -1])
        # A sharp start is rough on any mesh, and noise soon erases what the mesh gets wrong then.
        later = solution.y.T[begin + solution.t > 0.03 * end]
        roughness = np.maximum(roughness, elements.roughness(later))
    return np.array(rows), roughness


class _Equation:
    """The nodal values' rates of change, with time counted from the start of `span`."""

    def __init__(self, dynamics: Dynamics, elements: Elements, start: Start) -> None:
        self.span = (0.0, 0.0)
        self._dynamics, self._elements = dynamics, elements
        self._outside = start.cdf(np.tanh(elements.edges[[0, -1]]))
        self._key: object = None

    def rate(self, time: float, values: Array) -> Array:
        self._update(values, time)
        rates = self._elements.apply(values, self._drift, self._diffusion)
        rates[[0, -1]] += self._inflow * (self._outside - values[[0, -1]])
        return rates

    def jacobian(self, time: float, values: Array) -> object:
        self._update(values, time)
        band = self._elements.banded(self._drift, self._diffusion)
        band[self._elements.degree, [0, -1]] -= self._inflow
        offsets = self._elements.degree - np.arange(len(band))
        return dia_array((band, offsets), shape=(values.size, values.size)).tocsc()

    def _update(self, values: Array, time: float) -> None:
        dynamics, elements = self._dynamics, self._elements
        time = min(self.span[0] + time, self.span[1]) if dynamics.uses_time else 0.0
        if time == self._key and not dynamics.moments:
            return
        self._key = time
        moments = {moment: self._moment(moment[0], values) for moment in dynamics.moments}
        tau = dynamics.tau(time, moments)
        self._diffusion = 0.5 * (dynamics.noise(time, moments) / tau) ** 2
        self._drift = dynamics.reaction(elements.beliefs, time, moments) / tau
        self._drift += 2 * self._diffusion * elements.beliefs
        inward = np.maximum([self._drift[0, 0], -self._drift[-1, -1]], 0.0)
        self._inflow = inward / elements.mass[[0, -1]]

    def _moment(self, kind: str, values: Array) -> float:
        """By parts: E g(b) = g(1) - ∫ F g' db, with F constant beyond the mesh."""
        elements = self._elements
        belief, (low, high) = elements.beliefs, np.tanh(elements.edges[[0, -1]])
        areas = values[elements.index] * (1 - belief**2) * elements.half * elements.weights
        mean = 1 - areas.sum() - values[0] * (1 + low) - values[-1] * (1 - high)
        square = 1 - 2 * (belief * areas).sum()
        square += values[0] * (1 - low**2) - values[-1] * (1 - high**2)
        return float(mean if kind == "mean" else np.sqrt(max(square - mean**2, 0.0)))
