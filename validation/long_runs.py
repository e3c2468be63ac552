"""Long runs in which people seep from one well into an empty one."""

import math
from pathlib import Path

import numpy as np

import fpopinion as fp
from validation.closed_forms import PARTY, drifting
from validation.report import Check

TITLE = "Slow leaks in long runs"
TEXT = """\
Everyone starts in one of two wells, in 100 random models whose barrier is a jump or a steep curve.
The share in the other well then grows as π (1 - exp(-λt)). Here π comes from `steady_state` and λ
from `decay_rates`, neither of which steps in time. Each model is evolved until λt is 3 to 100 times
`tol`, a leak that is easy to miss, at a time from about 1e4 to 1e12."""

_TOLS = (1e-3, 1e-5)


def run(out: Path, quick: bool) -> list[Check]:
    """The worst miss at each tolerance."""
    generator = np.random.default_rng(0)
    misses = np.array([_misses(generator) for _ in range(10 if quick else 100)])
    return [
        Check(f"Largest true error over `tol` = {tol:g}", worst, high=1)
        for tol, worst in zip(_TOLS, misses.max(axis=0), strict=True)
    ]


def _misses(generator: np.random.Generator) -> list[float]:
    start, other = generator.uniform([0.2, 0.4], [0.4, 0.8]).round(3).tolist()
    barrier = generator.choice(["sign(b)", "tanh(100*b)"])
    drift = f"({start} + {other})/2*{barrier} + ({start} - {other})/2 - b"
    model = drifting(drift, start / generator.uniform(4.5, 5.5))
    rate = fp.decay_rates(model, 1)[PARTY].rates[0]
    share, misses = fp.steady_state(model)[PARTY].cdf(0), []
    for tol in _TOLS:
        time = 3 * tol * (100 / 3) ** generator.random() / rate
        found = fp.evolve(model, time, initial=start, tol=tol).at(time)[PARTY].cdf(0)
        misses.append(abs(found + share * math.expm1(-rate * time)) / tol)
    return misses
