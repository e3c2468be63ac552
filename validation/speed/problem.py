"""The benchmark's two problems, their reference solutions, and even grids for other solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from scipy import stats
from scipy.interpolate import make_interp_spline

import fpopinion as fp
from fpopinion._types import Array
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics
from validation import references

PARTY = "republicans"
SIGMA_P = 0.2
END = 2.0
START = stats.norm(-0.2, 0.1)
BELIEFS = np.linspace(-0.999, 0.999, 1999)

_calls = count()


@cache
def _one_party() -> Model:
    paper = fp.load_scenario("paper")
    return Model({PARTY: paper.parties[PARTY]}, parameters=paper.parameters, curves=paper.curves)


def new_model() -> Model:
    """The model, with `sigma_p` one float further on each time, so that no cache can know it."""
    return _one_party().with_parameters(sigma_p=SIGMA_P + next(_calls) * 2.0**-55)


@dataclass(frozen=True, eq=False)
class Problem:
    """The steady state or the transient, and its reference `cdf` at `BELIEFS`."""

    steady: bool
    cdf: Array
    doubt: float

    def error(self, cdf: Array) -> float:
        """The largest distance from the reference; infinite for an answer that is no number."""
        return float(np.nan_to_num(np.abs(cdf - self.cdf).max(), nan=np.inf, posinf=np.inf))


@cache
def problem(*, steady: bool) -> Problem:
    """One of the two problems, solved by the validation's independent methods."""
    if steady:
        reference = references.steady(new_model(), PARTY, BELIEFS)
    else:
        reference = references.transient(
            new_model(), PARTY, BELIEFS, END, references.Start(START.cdf)
        )
    return Problem(steady, reference.cdf.ravel(), reference.error)


def coefficients(coordinate: str, x: Array) -> tuple[Array, Array]:
    """A and B of ∂ρ/∂t = -∂(Aρ)/∂x + ∂²(Bρ)/∂x², where x is "b" or "y" = artanh b."""
    dynamics = Dynamics(new_model(), PARTY)
    tau = dynamics.tau()
    half_variance = 0.5 * (dynamics.noise() / tau) ** 2
    if coordinate == "b":
        return (1 - x**2) * dynamics.reaction(x) / tau, half_variance * (1 - x**2) ** 2
    belief = np.tanh(x)
    drift = dynamics.reaction(belief) / tau + 2 * half_variance * belief
    return drift, np.full(x.shape, half_variance)


class Grid:
    """Even cells with everything that another solver is given before its clock starts.

    Args:
        task: The problem. Its reference says where the domain may be cut.
        cells: How many cells.
        coordinate: "b" or "y".
        tail: The reference's mass beyond each end of the domain.
        values: Whether the unknowns stand for densities at "points" or for cell "averages".
    """

    def __init__(
        self, task: Problem, cells: int, *, coordinate: str, tail: float, values: str
    ) -> None:
        self.steady, self.cells, self.coordinate = task.steady, cells, coordinate
        self._averages = values == "averages"
        in_y = coordinate == "y"
        self._asked = np.arctanh(BELIEFS) if in_y else BELIEFS
        kept = self._asked[(task.cdf > tail) & (task.cdf < 1 - tail)]
        self.edges, self.spacing = np.linspace(kept[0], kept[-1], cells + 1, retstep=True)
        self.points = (self.edges[1:] + self.edges[:-1]) / 2
        self.drift, self.diffusion = coefficients(coordinate, self.points)
        self.start: Array
        if self._averages:
            shares = START.cdf(np.tanh(self.edges) if in_y else self.edges)
            self.start = np.diff(shares) / self.spacing
        elif in_y:
            self.start = START.pdf(np.tanh(self.points)) / np.cosh(self.points) ** 2
        else:
            self.start = START.pdf(self.points)

    def cdf(self, density: Array) -> Array:
        """A solver's answer as shares at `BELIEFS`, by splines too fine to add to its error."""
        if not (np.isfinite(density).all() and density.sum()):
            return np.full(BELIEFS.shape, np.nan)
        low, high = self.edges[[0, -1]]
        places = np.concatenate([[low], self._asked.clip(low, high), [high]])
        if self._averages:
            below = make_interp_spline(self.edges, np.append(0, density.cumsum()), k=7)(places)
        else:
            # The density all but vanishes at both ends, so zeros beyond them steady the spline.
            points = low + self.spacing * (np.arange(-12, self.cells + 12) + 0.5)
            below = make_interp_spline(points, np.pad(density, 12), k=11).antiderivative()(places)
        return np.asarray((below[1:-1] - below[0]) / (below[-1] - below[0]))


Solve = Callable[[], Array]
