"""Models that are solved exactly, each with its cumulative share of belief. All have τ = 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

import fpopinion as fp
from fpopinion._types import Array

PARTY = "p"
BELIEFS = np.tanh(np.linspace(-7, 7, 2801))


class Solved(NamedTuple):
    """A model of the one party `p`, and its exact `cdf`."""

    model: fp.Model
    cdf: Callable[[Array], Array]

    def miss(self, state: fp.State) -> float:
        """The largest error of a state's `cdf`."""
        return float(np.abs(state[PARTY].cdf(BELIEFS) - self.cdf(BELIEFS)).max())


def drifting(drift: str, noise: float) -> fp.Model:
    """The model with this net reaction. The formula may use y = artanh b, and σ as `sigma`."""
    party = fp.Party(drift=drift, noise="sigma")
    curves = {"y": "0.5*log((1 + b)/(1 - b))"}
    return fp.Model({PARTY: party}, parameters={"sigma": noise}, curves=curves)


def beta(pull: float, centre: float, noise: float) -> Solved:
    """The steady state of v = pull (centre - b)."""
    shapes = [pull * (1 + side * centre) / noise**2 - 1 for side in (1, -1)]
    return Solved(drifting(f"{pull}*({centre} - b)", noise), stats.beta(*shapes, -1, 2).cdf)


def benes(start: float, noise: float, time: float) -> Solved:
    """With v = 0, a point spreads into two normals in y that drift apart."""

    def cdf(belief: Array) -> Array:
        spread = noise * math.sqrt(time)
        score = (np.arctanh(belief) - math.atanh(start)) / spread
        right, left = special.ndtr(score - spread), special.ndtr(score + spread)
        return np.asarray((1 + start) / 2 * right + (1 - start) / 2 * left)

    return Solved(drifting("0", noise), cdf)


def toscani(centre: float, variance: float) -> Solved:
    """The steady state of Toscani's model, v = (centre - b)/(1 - b²)."""

    def density(b: float) -> float:
        logs = centre / variance * math.atanh(b) - (1 - centre * b) / (variance * (1 - b * b))
        return math.exp(logs + 1 / variance) / (1 - b * b) ** 2

    def cdf(belief: Array) -> Array:
        lows, highs = np.append(-1, belief), np.append(belief, 1)
        parts = [integrate.quad(density, a, b)[0] for a, b in zip(lows, highs, strict=True)]
        return np.asarray(np.cumsum(parts)[:-1] / math.fsum(parts))

    return Solved(drifting(f"({centre} - b)/(1 - b^2)", math.sqrt(variance)), cdf)


def step(pull: float, place: float, noise: float) -> Solved:
    """The steady state where y drifts toward `place` at the same speed from both sides."""
    model = drifting(f"-{pull}*sign(b - {place}) - sigma^2*b", noise)
    laplace = stats.laplace(math.atanh(place), noise**2 / (2 * pull))
    return Solved(model, lambda belief: np.asarray(laplace.cdf(np.arctanh(belief))))


def pulse(begin: float, length: float, noise: float, time: float) -> Solved:
    """From 0, y only spreads, but for one push at unit speed that is over by `time`."""
    model = drifting(f"(t > {begin})*(t < {begin + length}) - sigma^2*b", noise)
    normal = stats.norm(length, noise * math.sqrt(time))
    return Solved(model, lambda belief: np.asarray(normal.cdf(np.arctanh(belief))))


def there_and_back(speed: float, noise: float, turn: float) -> Solved:
    """From 0, y drifts outward until `turn` and inward after; the state is that at twice `turn`."""
    model = drifting(f"where(t < {turn}, {speed}, -{speed}) - sigma^2*b", noise)
    spread = noise * math.sqrt(2 * turn)
    return Solved(model, lambda belief: np.asarray(special.ndtr(np.arctanh(belief) / spread)))
