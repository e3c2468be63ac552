"""How many agents each party has, and where they start."""

import zlib
from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from fpopinion._checks import whole_number
from fpopinion._errors import InputError, suggest
from fpopinion._types import Array
from fpopinion.agents.normals import stream
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import EDGE
from fpopinion.results.distribution import Distribution
from fpopinion.results.samples import SampleDistribution

MAX_AGENTS = 100_000_000  # in one party
_CHUNK = 2**18


def agent_counts(
    model: Model, starts: Mapping[str, Distribution], agents: int | Mapping[str, int] | None
) -> dict[str, int]:
    """Each party's number: as asked, or that of the run which is continued, or the party's size."""
    asked = agents if isinstance(agents, Mapping) else dict.fromkeys(starts, agents)
    for name in asked:
        if name not in starts:
            raise InputError(f"agents names the party {name!r}. {suggest(name, starts)}")
    counts = {}
    for party, start in starts.items():
        count = asked.get(party)
        if count is None:
            count = start.samples.size if _are_agents(start) else model.parties[party].size
        counts[party] = whole_number(f"agents for {party!r}", count, 1, MAX_AGENTS)
    return counts


def own_seed(seed: int, starts: Mapping[str, Distribution]) -> int:
    """The seed, mixed with any agents that are carried on, lest they meet the same noise twice."""
    for start in starts.values():
        if _are_agents(start):
            seed = seed << 32 | zlib.crc32(start.samples.tobytes())
    return seed


def place(
    starts: Mapping[str, Distribution], counts: Mapping[str, int], seed: int
) -> dict[str, Array]:
    """Each party's first beliefs: an earlier run's agents if their number fits, else a draw."""
    return {
        party: start.samples.astype(float)
        if _are_agents(start) and start.samples.size == counts[party]
        else draw(start, counts[party], stream(seed, (number,)))
        for number, (party, start) in enumerate(starts.items())
    }


def draw(start: Distribution, count: int, generator: np.random.Generator) -> Array:
    """Independent beliefs. Only an atom puts anyone exactly at an end, never rounding."""
    beliefs = generator.random(count)
    for first in range(0, count, _CHUNK):
        shares = beliefs[first : first + _CHUNK]
        in_atom = (shares < start.atoms[0]) | (shares > 1 - start.atoms[1])
        drawn = start.ppf(shares)
        shares[:] = np.where(in_atom, drawn, np.clip(drawn, -EDGE, EDGE))
    return beliefs


def _are_agents(start: Distribution) -> TypeGuard[SampleDistribution]:
    # A start at one belief is a single sample too, but it has no sampling error.
    return isinstance(start, SampleDistribution) and start.error > 0
