"""Steps that land exactly on every output time and on every break of the model in time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array, Indices
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics

MAX_STEPS = 100_000_000
MAX_AGENT_STEPS = 10**13


@dataclass(frozen=True)
class Schedule:
    """`counts` equal steps between each two of `stops`."""

    stops: Array
    counts: Indices

    @classmethod
    def of(cls, stops: Array, dt: float, agents: int) -> "Schedule":
        """The fewest steps that are no longer than `dt`."""
        with np.errstate(over="ignore"):
            # The allowance keeps 0.07 / 0.01, which is 7.000000000000001, from making eight steps.
            counts = np.maximum(np.ceil(np.diff(stops) / dt - 1e-7), 1)
            steps = float(counts.sum())
        if steps > MAX_STEPS or steps * agents > MAX_AGENT_STEPS:
            raise InputError(
                f"Reaching t = {stops[-1]:g} with dt = {dt:.3g} takes {steps:.3g} steps for each "
                f"of {agents:,} agents, but the limits are {MAX_STEPS:.0e} steps an agent and "
                f"{MAX_AGENT_STEPS:.0e} in all. Use an earlier time, fewer agents or a larger dt, "
                "or use evolve."
            )
        return cls(stops, counts.astype(np.intp))

    @property
    def steps(self) -> int:
        """The number of steps in all."""
        return int(self.counts.sum())

    def legs(self, longest: int) -> Iterator[tuple[float, int, float]]:
        """Yield the step, the number of steps and the end of runs of at most `longest` steps."""
        stops = self.stops.tolist()
        for start, end, count in zip(stops[:-1], stops[1:], self.counts.tolist(), strict=True):
            dt, nearly = (end - start) / count, math.nextafter(end, start)
            for done in range(0, count, longest):
                steps = min(longest, count - done)
                last = done + steps == count
                yield dt, steps, end if last else min(start + (done + steps) * dt, nearly)


def stops(model: Model, start: float, times: Array) -> Array:
    """The start, the output times and the model's breaks between them, ascending."""
    end = float(times[-1])
    parties = model.parties if end > start else ()
    breaks = [Dynamics(model, party).time_breaks(start, end) for party in parties]
    return np.unique(np.concatenate([[start], times, *breaks]))
