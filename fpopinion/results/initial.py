"""Turning every kind of `initial` into one distribution a party."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from fpopinion._checks import finite_number
from fpopinion._errors import InputError, suggest, warn
from fpopinion._types import Array
from fpopinion.results.distribution import Distribution
from fpopinion.results.histogram import HistogramDistribution
from fpopinion.results.samples import SampleDistribution
from fpopinion.results.state import State
from fpopinion.results.survey import Survey
from fpopinion.results.trajectory import Trajectory

if TYPE_CHECKING:
    from fpopinion.model.definition import Model

UNIFORM = HistogramDistribution(np.array([-1.0, 1.0]), np.array([1.0]))
_RIM = 1 - np.array([2.0**-30, 2.0**-36])
_RIM_Y = np.arctanh(_RIM)


@dataclass(frozen=True, repr=False, eq=False)
class CutDistribution(Distribution):
    """A continuous SciPy distribution cut to [-1, 1]. Runs start from it, and never return it.

    Attributes:
        offset: The source's cumulative share at -1.
        kept: Its share inside [-1, 1].
    """

    source: Any
    offset: float
    kept: float

    def cdf_y(self, y: Array) -> Array:
        """The cumulative share at y; within 1e-9 of an end, where b rounds, a power law."""
        share = self._cdf(np.tanh(y))
        far = np.abs(y) > _RIM_Y[0]
        if far.any() and np.minimum(share, 1 - share)[far].max() > 1e-11:
            cumulative = self._cdf(np.array([-_RIM, _RIM]))
            tails = np.maximum([cumulative[0], 1 - cumulative[1]], 1e-300)[(y[far] > 0) * 1]
            steps = (np.abs(y[far]) - _RIM_Y[0]) / (_RIM_Y[1] - _RIM_Y[0])
            beyond = tails[:, 0] * np.minimum(tails[:, 1] / tails[:, 0], 1.0) ** steps
            share[far] = np.where(y[far] > 0, 1 - beyond, beyond)
        return share

    def peaks(self) -> Array:
        raise TypeError("a SciPy start is never part of a result")

    def _moments(self) -> tuple[float, float]:
        beliefs = self._ppf((np.arange(20_000) + 0.5) / 20_000)
        return float(beliefs.mean()), float(beliefs.var())

    def _pdf(self, belief: Array) -> Array:
        return np.asarray(self.source.pdf(belief) / self.kept)

    def _cdf(self, belief: Array) -> Array:
        return np.asarray((self.source.cdf(belief) - self.offset) / self.kept)

    def _ppf(self, share: Array) -> Array:
        inverse = self.source.ppf if hasattr(self.source, "ppf") else self.source.icdf
        return np.asarray(np.clip(inverse(self.offset + self.kept * share), -1.0, 1.0))


def resolve_initial(
    model: "Model", initial: object, start_time: float | None
) -> tuple[dict[str, Distribution], float]:
    """Return each party's starting distribution, and the time at which the clock starts."""
    given = dict.fromkeys(model.parties, initial)
    if isinstance(initial, Mapping) and not isinstance(initial, State):
        for name in initial:
            if name not in given:
                raise InputError(f"initial names the party {name!r}. {suggest(name, given)}")
        given = {name: _entry(initial, name) for name in given}
    starts = {name: _distribution(value, name) for name, value in given.items()}
    if start_time is not None:
        start = finite_number("start_time", start_time)
        if start < 0:
            raise InputError(
                f"start_time is {start:g}, but times cannot be negative. Use 0 or more."
            )
        return starts, start
    clocks = {v.time for v in given.values() if isinstance(v, State) and v.time is not None}
    if len(clocks) > 1:
        raise InputError(
            f"The states in initial are from different times, {sorted(clocks)}, but a run has one "
            "clock. Say where it starts with start_time."
        )
    return starts, clocks.pop() if clocks else 0.0


def describe_initial(initial: object) -> Any:
    """A short account of `initial`, for a result's settings."""
    if isinstance(initial, str):
        return initial
    if isinstance(initial, Real):
        return float(initial)
    if isinstance(initial, State):
        return f"{initial.kind} state" + (
            "" if initial.time is None else f" at t = {initial.time:g}"
        )
    if isinstance(initial, Mapping):
        return {name: describe_initial(value) for name, value in initial.items()}
    if isinstance(initial, Survey | Distribution):
        return "survey" if isinstance(initial, Survey) else "distribution"
    if hasattr(initial, "dist") and hasattr(initial, "args") and hasattr(initial, "kwds"):
        arguments = [*map(str, initial.args), *(f"{k}={v}" for k, v in initial.kwds.items())]
        return f"{initial.dist.name}({', '.join(arguments)})"
    return type(initial).__name__


def _entry(mapping: Mapping[str, Any], party: str) -> Any:
    if party not in mapping:
        raise InputError(
            f"initial has nothing for the party {party!r}, only for {list(mapping)}. Every party "
            f"needs a start: give a mapping with an entry such as {party!r}: 'uniform'."
        )
    return mapping[party]


def _distribution(value: object, party: str) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if isinstance(value, State):
        return _distribution(_entry(value, party), party)
    if isinstance(value, Survey):
        counts = np.asarray(_entry(value.counts, party), dtype=float)
        if not counts.sum() > 0:
            raise InputError(f"The survey has no answers from {party!r}. Give it another start.")
        return HistogramDistribution(np.asarray(value.edges, dtype=float), counts / counts.sum())
    if isinstance(value, str) and value == "uniform":
        return UNIFORM
    if isinstance(value, Real):
        belief = finite_number("initial", value)
        if abs(belief) >= 1:
            raise InputError(
                f"initial is {belief:g} for {party!r}, but a belief lies strictly between -1 and "
                "1. Choose one inside, such as 0.99."
            )
        return SampleDistribution(np.array([belief]))
    if isinstance(value, Trajectory):
        raise InputError("initial is a whole trajectory. Pick one of its states: run.at(time).")
    if hasattr(value, "cdf"):
        return _cut(value, party)
    raise InputError(
        f"initial is {value!r} for {party!r}. Use 'uniform', a belief, a frozen scipy.stats "
        "distribution, a Distribution, a State, a Survey, or a mapping from party to one of these."
    )


def _cut(source: Any, party: str) -> CutDistribution:
    name = describe_initial(source)
    try:
        with np.errstate(all="ignore"):
            low, high = np.asarray(source.cdf(np.array([-1.0, 1.0])), dtype=float)
    except (TypeError, ValueError):
        low = high = np.nan
    discrete = hasattr(source, "pmf") and not hasattr(source, "icdf")
    if discrete or not np.isfinite(high - low):
        raise InputError(
            f"initial is {name} for {party!r}, which is not one continuous distribution with valid "
            "parameters. Freeze one, such as scipy.stats.norm(0.2, 0.1)."
        )
    # Below this, rounding in the difference of two cumulative shares would spoil the start.
    if high - low <= 1e-4 * high:
        raise InputError(
            f"initial is {name} for {party!r}, which has only {high - low:.2g} of its mass in "
            "[-1, 1], where beliefs lie. Move or narrow it."
        )
    if high - low < 0.99:
        warn(
            f"initial is {name} for {party!r}, and {1 - high + low:.1%} of it lies outside "
            "[-1, 1]. That part is cut off and the rest is scaled up."
        )
    return CutDistribution(source, float(low), float(high - low))
