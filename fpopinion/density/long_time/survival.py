"""The share who have not yet left an interval, from its Laplace transform.

The transform is summed as a Fourier series along a vertical line, for an octave of times at once.
That needs no time steps, so t = 1e15 costs what t = 1 does, and unlike a bent contour it holds
where a crowd arrives nearly all at once. Moving the line left, to the saddle point, keeps the
relative accuracy of small shares.
"""

import math

import numpy as np

from fpopinion._errors import ConvergenceError
from fpopinion._types import Array
from fpopinion.density.long_time.chain import Chain, Stretch
from fpopinion.density.long_time.green import Line
from fpopinion.density.long_time.spectrum import eigenvalues
from fpopinion.density.long_time.transfer import Numbers, sojourn

NOTHING = 1e-60  # the absolute error allowed to any share
_PERIOD = 3.0  # over the longest time of the octave
_DAMPING = 25.0  # e to minus this is what later periods add
_SHIFT_STEP = 4.0  # over that time; coarse, so that many times share a line
_TERMS, _TAPER = 80, 64
_MAX_WORK = 1e7  # cells × terms
# Where to look for the saddle, as fractions of the slowest rate.
_FRACTIONS = np.append(2 ** np.arange(-20, -1, 0.5), 1 - 0.5 ** np.arange(1, 12, 0.5))
_SHORTEST, _LONGEST = 1e-250, 1e280  # in units of 1/D


class Survival:
    """The survival function of one stretch. It remembers its transforms from call to call."""

    def __init__(self, stretch: Stretch, tol: float) -> None:
        self._stretch, self._tol = stretch, tol
        self._levels: dict[tuple[object, ...], _Inversion] = {}

    def __call__(self, times: Array) -> Array:
        """The shares at a flat array of finite times above 0."""
        diffusion = self._stretch.diffusion
        with np.errstate(over="ignore"):
            scaled = np.clip(times * diffusion, _SHORTEST, _LONGEST)
        octaves = np.frexp(scaled)[1]
        shares = np.empty_like(times)
        for octave in np.unique(octaves).tolist():
            shares[octaves == octave] = self._octave(scaled[octaves == octave], 2.0**octave)
        return shares

    def _octave(self, times: Array, longest: float) -> Array:
        noise = np.zeros_like(times)

        def solve(chain: Chain) -> Array:
            key = (chain.widths.size, *chain.tails)
            if key not in self._levels:
                self._levels[key] = _Inversion(chain, self._stretch.name, self._tol)
            shares, noise[:] = self._levels[key].shares(times, longest)
            return shares

        def distance(first: Array, second: Array) -> Array:
            return np.abs(first - second) / (np.abs(first) + 10 * noise / self._tol)

        shares = self._stretch.extrapolate(solve, self._tol, "The survival", distance=distance)[0]
        # Both limits move a value by less than its error.
        return np.where(shares > 4 * noise, np.minimum(shares, 1.0), 0.0)


class _Inversion:
    """The survival function of one chain, with time in units of 1/D."""

    def __init__(self, chain: Chain, name: str, tol: float) -> None:
        self._chain, self._name, self._tol = chain, name, tol
        chances = Line(chain).chances()
        self._stay = sum(
            math.exp(chance[chain.start])
            for chance, tail in zip(chances, chain.tails, strict=True)
            if tail is not None
        )
        slowest = float(eigenvalues(chain, np.array([0]))[0])
        shifts = slowest * _FRACTIONS
        with np.errstate(all="ignore"):
            moments = 1 + shifts * sojourn(chain, -shifts + 0j).real  # E exp(shift × time)
            usable = (moments < 1e250) & (slowest > 1 / _LONGEST)
        self._shifts = np.append(0.0, shifts[usable])
        self._log_moments = np.log(np.append(1.0, np.maximum(moments[usable], 0.0) + 1e-14))
        self._series: dict[tuple[float, float], Numbers] = {}

    def shares(self, times: Array, longest: float) -> tuple[Array, Array]:
        """The shares at times in the octave below `longest`, and their rounding errors."""
        # Chernoff's bound on the share who are yet to leave is least at the saddle.
        with np.errstate(over="ignore"):
            bounds = self._log_moments - self._shifts * times[:, None]
            steps = np.floor(self._shifts[bounds.argmin(axis=1)] * longest / _SHIFT_STEP)
        live = bounds.min(axis=1) > math.log(1e-15 * self._stay + NOTHING)
        if (live & (times >= _LONGEST)).any():
            raise ConvergenceError(
                f"The survival of {self._name!r} cannot be had at so late a time: it leaves the "
                "range of floating point. Ask for earlier times."
            )
        shares, noise = np.full_like(times, self._stay), np.full_like(times, NOTHING)
        for step in np.unique(steps[live]).tolist():
            chosen = live & (steps == step)
            leaving, rounding = self._sum(times[chosen] / longest, longest, step * _SHIFT_STEP)
            shares[chosen] += leaving
            noise[chosen] += rounding
        return shares, noise

    def _sum(self, places: Array, longest: float, shift: float) -> tuple[Array, Array]:
        """Add terms until tapering the series sooner changes nothing."""
        abscissa = _DAMPING / _PERIOD - shift
        turn = np.exp(2j * np.pi / _PERIOD * places)
        count = _TERMS
        while count * self._chain.widths.size <= _MAX_WORK:
            terms = self._terms(longest, abscissa, count)
            size = np.abs(terms).sum()
            if not np.isfinite(size):
                break
            scale = np.exp(abscissa * places + math.log(2 * size / _PERIOD + 1e-300))
            length = max(_TAPER, count // 4)
            early, late = (
                scale * _tapered_sum(part / (size + 1e-300), length, turn)
                for part in (terms[: 4 * count // 5], terms)
            )
            rounding = 1e-15 * math.sqrt(self._chain.widths.size + count) * scale
            allowed = 0.01 * self._tol * np.abs(late + self._stay) + rounding
            if (np.abs(late - early) <= allowed).all():
                return late, rounding
            count *= 2
        raise ConvergenceError(
            f"The survival of {self._name!r} cannot be had to tol={self._tol:g}: with so little "
            "noise it falls too steeply. Use mean_time, or follow agents with simulate."
        )

    def _terms(self, longest: float, abscissa: float, count: int) -> Numbers:
        """The transform, less that of the share who never leave, in units of `longest`."""
        known = self._series.get((longest, abscissa), np.empty(0))
        if known.size < count:
            z = abscissa + 2j * np.pi / _PERIOD * np.arange(known.size, count)
            with np.errstate(all="ignore"):
                fresh = sojourn(self._chain, z / longest) / longest - self._stay / z
            known = np.append(known, fresh)
            known[0] *= 0.5 if known.size == fresh.size else 1.0
            self._series[longest, abscissa] = known
        return known[:count]


def _tapered_sum(terms: Numbers, length: int, turn: Numbers) -> Array:
    """Σ terms[n] turnⁿ. Fading out the last `length` stops the jump at t = 0 from ringing."""
    fade = np.cumsum(np.kaiser(length, 30.0))
    weights = np.append(fade / fade[-1], np.ones(terms.size - length))
    return np.asarray(np.polyval(terms[::-1] * weights, turn).real)
