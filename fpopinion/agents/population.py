"""Every party's agents, moved through time in blocks that threads can share."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array, Mask
from fpopinion.agents import reactions
from fpopinion.agents.normals import normals, stream
from fpopinion.agents.schedule import Schedule
from fpopinion.agents.step import Block, Coefficients
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics, Moment, Moments, feedback_moments

_BLOCK = 100_000  # agents at most: more would leave the cache
_WORTH_A_THREAD = 16_000  # agents: with fewer, threads mostly wait for each other


class Population:
    """Agents that `march` moves in place.

    `beliefs` has an array for each party. If these have rows, each row is a population of its own.
    The blocks and their streams depend on the arrays alone, never on the number of threads.
    """

    def __init__(
        self,
        model: Model,
        beliefs: Mapping[str, Array],
        seed: int,
        *,
        map_grid: float | None = None,
        draw: Callable[[np.random.Generator, tuple[int, ...]], Array] = normals,
    ) -> None:
        self.model, self.beliefs, self.map_grid = model, beliefs, map_grid
        self.dynamics = {party: Dynamics(model, party) for party in beliefs}
        self.feedback = feedback_moments(model)
        self.size = sum(agents.size for agents in beliefs.values())
        self.blocks: list[Block] = []
        for number, (party, agents) in enumerate(beliefs.items()):
            # An even number of blocks shares out evenly between two cores.
            pairs = math.ceil(agents.size / (2 * _BLOCK))
            count = 2 * pairs if agents.size >= 2 * _WORTH_A_THREAD else 1
            for index, part in enumerate(np.array_split(agents, count, axis=-1)):
                generator = stream(seed, (number, index))
                self.blocks.append(Block(party, part, partial(draw, generator, part.shape)))

    def moments(self) -> Moments:
        """The means and standard deviations that the model reads, as the agents now stand."""
        found: dict[Moment, float | Array] = {}
        for kind, party in self.feedback:
            agents = self.beliefs[party]
            value = agents.mean(axis=-1) if kind == "mean" else agents.std(axis=-1)
            found[kind, party] = value[:, None] if agents.ndim > 1 else float(value)
        return found

    def held(self, party: str) -> Mask:
        """Which of a party's agents floating point has ever held at an end."""
        return np.concatenate([b.held for b in self.blocks if b.party == party], axis=-1)

    def march(
        self, schedule: Schedule, *, threads: int | None = None, pause: int | None = None
    ) -> Iterator[float]:
        """Yield the time at every stop, the first too, and at least every `pause` steps."""
        time = float(schedule.stops[0])
        yield time
        changing = [name for name, own in self.dynamics.items() if own.glides]
        switching = [n for n, own in self.dynamics.items() if own.uses_time and n not in changing]
        now = {
            party: self._coefficients(party, time, {}, schedule.steps)
            for party in self.dynamics
            if party not in changing + switching
        }
        stretches = dict(zip(schedule.stops.tolist(), schedule.counts.tolist(), strict=False))
        # Pauses a fraction of a second apart keep the progress bar and Ctrl-C alive.
        longest = 1 if changing else min(pause or 1000, 1000, 1 + 20_000_000 // self.size)
        workers = min(threads or _cores(), len(self.blocks), self.size // _WORTH_A_THREAD or 1)
        with ThreadPoolExecutor(workers) as pool:
            for dt, steps, end in schedule.legs(longest):
                # A step that starts on a switch belongs to what comes after it.
                after = time + min(64 * math.ulp(max(time, dt)), dt / 2)
                moments = self.moments()
                now |= {party: self._coefficients(party, after, moments, 1) for party in changing}
                if count := stretches.get(time):
                    now |= {p: self._coefficients(p, time + dt / 2, {}, count) for p in switching}
                advance = partial(_advance, now, dt, steps)
                list((pool.map if workers > 1 else map)(advance, self.blocks))
                time = end
                yield time

    def _coefficients(self, party: str, time: float, moments: Moments, steps: int) -> Coefficients:
        """The party's v, σ_r and τ, which are to serve for so many steps."""
        dynamics, agents = self.dynamics[party], self.beliefs[party]
        if self.map_grid is not None:
            reaction = reactions.rounded(dynamics, time, moments, self.map_grid)
        elif dynamics.moments and agents.ndim > 1:  # each row has a v of its own
            reaction = reactions.direct(dynamics, time, moments)
        else:
            reaction = reactions.cheapest(dynamics, time, moments, agents.size, steps)
        return Coefficients(reaction, dynamics.noise(time, moments), dynamics.tau(time, moments))


def _advance(now: Mapping[str, Coefficients], dt: float, steps: int, block: Block) -> None:
    try:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            block.advance(now[block.party], dt, steps)
    except FloatingPointError:
        raise InputError(
            f"A step of {dt:g} for {block.party!r} is too large for floating point. Use a smaller "
            "dt, or a smaller reaction and noise."
        ) from None


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
