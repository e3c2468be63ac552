"""How much feedback widens the sampling noise.

A chance shift in the agents' mean moves their media, and so all of them together. Copies of the
population measure that. Only their scatter about their own average is used, never their distance
from the density, so a fault in either engine cannot hide behind it.
"""

import math
from collections.abc import Mapping

import numpy as np

from fpopinion._progress import progress
from fpopinion._types import Array
from fpopinion.agents.default_step import default_step
from fpopinion.agents.population import Population
from fpopinion.agents.schedule import Schedule, stops
from fpopinion.agents.start import place
from fpopinion.model.definition import Model
from fpopinion.results.distribution import Distribution
from fpopinion.studies.comparison.distances import Widening

_COPIES = 128
_FREEDOM = 63  # `_width` of that many copies is as sure as a standard deviation of half as many
# After a passage near a tipping point, a few populations lag far behind the rest. What befalls one
# population in 10,000 befalls one in 20 that is this much smaller, so that the copies show it.
_SHRINK = 0.2
_SIZES = (500, 2500, 10_000)  # the most agents in a copy's smallest party, tried in turn
_MOST_AGENTS = 50_000_000  # in all the copies
# While the copies' CDFs scatter by less than this, the noise is small enough to go as 1/√N.
_LINEAR = 0.1
_SEED = 2**48  # beyond those that are drawn
_UNKNOWN = Widening(math.inf, math.inf, math.inf)


def widenings(
    model: Model,
    starts: Mapping[str, Distribution],
    start: float,
    times: Array,
    counts: Mapping[str, int],
) -> dict[tuple[str, float], Widening]:
    """By party and time, for the parties that read the population; infinite where unknown."""
    landings = stops(model, start, times)
    dt = default_step(model, starts, landings, times, counts, rough=True)
    found: dict[tuple[str, float], Widening] = {}
    total, fewest, tried = sum(counts.values()), min(counts.values()), 0.0
    largest = min(max(_SHRINK, 20 / fewest), 1.0)
    for size in _SIZES:
        scale = min(largest, size / fewest, _MOST_AGENTS / (_COPIES * total))
        if scale == tried:
            break
        tried, smaller = scale, {party: math.ceil(scale * n) for party, n in counts.items()}
        placed = [place(starts, smaller, _SEED + copy) for copy in range(_COPIES)]
        beliefs = {party: np.stack([copy.pop(party) for copy in placed]) for party in counts}
        population = Population(model, beliefs, _SEED)
        schedule = Schedule.of(landings[landings <= times[-1]], dt, population.size)
        for (party, time), widening in _follow(population, schedule, times).items():
            linear = scale == largest or widening.ks / (2 * math.sqrt(smaller[party])) <= _LINEAR
            found[party, time] = widening if linear else _UNKNOWN
        unknown = [time for (_, time), widening in found.items() if widening is _UNKNOWN]
        if not unknown:
            break
        times = times[times <= max(unknown)]
    return found


def with_margin(widening: Widening, level: float, share: float) -> Widening:
    """Allow for a sample that is a `share` of its party, and for the few copies that we ran."""
    from scipy.special import ndtri, stdtrit

    student = float(stdtrit(_FREEDOM, level / 8) / ndtri(level / 8))
    # Feedback can narrow the noise too, but the limits never count on that.
    return Widening(*(student * math.sqrt(1 + share * max(w * w - 1, 0)) for w in widening))


def _follow(
    population: Population, schedule: Schedule, times: Array
) -> dict[tuple[str, float], Widening]:
    readers = [party for party, dynamics in population.dynamics.items() if dynamics.moments]
    wanted = set(times.tolist())
    found: dict[tuple[str, float], Widening] = {}
    start, end = schedule.stops[[0, -1]].tolist()
    with progress("Measuring the noise under feedback") as report:
        for time in population.march(schedule):
            if time in wanted:
                found |= {(party, time): _scatter(population.beliefs[party]) for party in readers}
            report((time - start) / ((end - start) or 1))
    return found


def _scatter(copies: Array) -> Widening:
    """The scatter between the rows, over what independent agents would give."""
    marks = np.quantile(copies[:, : _SIZES[0]], np.linspace(0, 1, 17)[1:-1])
    cdf = max(_width((copies <= mark).mean(axis=1)) for mark in marks)
    squares = (copies - copies.mean(axis=1, keepdims=True)) ** 2
    root = math.sqrt(copies.shape[1])
    mean, std = (
        root * _width(values.mean(axis=1)) / max(float(np.median(values.std(axis=1))), 1e-12)
        for values in (copies, squares)
    )
    return Widening(2 * root * cdf, mean, std)


def _width(values: Array) -> float:
    """The standard deviation of a normal distribution whose tails reach as far as these."""
    return float(np.quantile(np.abs(values - np.median(values)), 0.95)) / 1.96
