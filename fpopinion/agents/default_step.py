"""The default step: one whose bias, as a small trial measures it, is lost in the sampling noise.

No formula in the model's rates can do this alone, since the same small slip in belief is a large
one in the CDF where a group is narrow, and slips add up where people drift for a long time.
"""

import math
from collections.abc import Mapping

import numpy as np

from fpopinion._progress import progress
from fpopinion._types import Array
from fpopinion.agents.normals import joined_normals, normals, stream
from fpopinion.agents.population import Population
from fpopinion.agents.schedule import Schedule
from fpopinion.agents.start import draw
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics, Moments
from fpopinion.results.distribution import Distribution

# Times 1/√N, the bias allowed in the CDF. Sampling alone gives a distance of 0.87/√N on average.
BIAS = 0.1
_FEWEST = 1000  # a handful of agents get the step of this many, since their paths may be the point
_TRIAL_AGENTS = (2048, 16_384)  # the fewest and the most
_PROPORTIONAL = 0.03  # below this, the bias is taken to shrink in proportion to the step
_GROUPS = 16
_SHORTEST = 1e-200
_PROBES = np.linspace(-1, 1, 33) * (1 - 1e-6)


def default_step(
    model: Model,
    starts: Mapping[str, Distribution],
    stops: Array,
    times: Array,
    counts: Mapping[str, int],
    *,
    rough: bool = False,
) -> float:
    """The step for these numbers of agents, whatever the seed. A `rough` one may bias by 3%."""
    if stops[-1] - stops[0] < _SHORTEST:
        return 1.0  # nobody moves
    # The trial's own noise passes for bias, and would make a large run take needless steps.
    size = int(np.clip(0 if rough else max(counts.values()) // 6, *_TRIAL_AGENTS))
    generator = stream(0, ())
    trial = {
        party: draw(start, size - size % _GROUPS, generator) for party, start in starts.items()
    }
    dt = _round_down(_stable_step(Population(model, trial, 0), stops))
    for _ in range(8):
        found = _biases(model, trial, Schedule.of(stops, dt, sum(counts.values())), times)
        worst, step = max((bias, step) for _, step, bias in found)
        if worst <= _PROPORTIONAL:
            break
        dt = _round_down(step * max(0.7 * _PROPORTIONAL / worst, 0.1))
    for party, step, bias in () if rough else found:
        allowed = BIAS / math.sqrt(max(counts[party], _FEWEST))
        if bias > allowed:
            dt = min(dt, step * allowed / bias)
    return _round_down(dt)


@np.errstate(over="ignore", invalid="ignore")  # an absurd rate ends in a refusal of its step
def _stable_step(population: Population, stops: Array) -> float:
    """A step that follows the drift in b and in t, and lets nobody reach an end in one kick."""
    span, moments = stops[-1] - stops[0], population.moments()
    # Multiples of the golden ratio fall in step with no period that a model may have.
    scattered = stops[0] + span * (np.arange(1, 17) * 0.6180339887 % 1)
    middles = (stops[:-1] + stops[1:]) / 2
    rate = 8 / span
    for dynamics in population.dynamics.values():
        probed = [*scattered, *middles[:: 1 + middles.size // 200]]
        probed = probed if dynamics.uses_time else probed[:1]
        terms = np.array([_terms(dynamics, time, moments) for time in probed])
        steepest = np.abs(np.diff(terms[:, 1:]) / np.diff(_PROBES)).max()
        rate = max(rate, 5 * steepest, 250 * terms[:, 0].max() ** 2)
        if (swing := np.ptp(terms, axis=0).max()) > 0:
            later = [_terms(dynamics, time + 1e-7 * span, moments) for time in scattered]
            changes = np.abs(later - terms[: len(later)]).max(axis=1)
            rate = max(rate, 20 * np.median(changes) / (1e-7 * span * swing))
    return max(float(1 / rate), _SHORTEST)


def _terms(dynamics: Dynamics, time: float, moments: Moments) -> Array:
    """σ_r/τ, and then the drift at each probe."""
    drift = (1 - _PROBES**2) * dynamics.reaction(_PROBES, time, moments)
    return np.asarray(np.append(dynamics.noise(time, moments), drift) / dynamics.tau(time, moments))


def _biases(
    model: Model, trial: Mapping[str, Array], schedule: Schedule, times: Array
) -> list[tuple[str, float, float]]:
    """For each party and time, the longest step so far and the CDF's bias.

    Two runs follow the same Wiener paths, one with steps half as long. The bias is of first order,
    so it is twice their difference.
    """
    coarse = Population(model, {p: b.copy() for p, b in trial.items()}, 0, draw=joined_normals)
    fine = Population(model, {p: b.copy() for p, b in trial.items()}, 0, draw=normals)
    clocks = coarse.march(schedule), fine.march(Schedule(schedule.stops, 2 * schedule.counts))
    longest = np.maximum.accumulate([0, *(np.diff(schedule.stops) / schedule.counts)])
    scatter = stream(1, ()).standard_normal(fine.size // len(trial))
    found = []
    with progress("Choosing the step") as report:
        for time in times.tolist():
            for clock in clocks:
                while (reached := next(clock)) < time:
                    report((reached - schedule.stops[0]) / np.ptp(schedule.stops[[0, -1]]))
            step = float(longest[np.searchsorted(schedule.stops, time)])
            for party, dynamics in fine.dynamics.items():
                # Without noise a group can be a point, whose CDF is all wrong at any step.
                blur = scatter * (0.002 if dynamics.noise(time, fine.moments()) else 0.02)
                # No step is right for those whom floating point has held, so they do not count.
                held = coarse.held(party) | fine.held(party)
                rough = np.where(held, fine.beliefs[party], coarse.beliefs[party])
                pair = (_in_y(beliefs) + blur for beliefs in (rough, fine.beliefs[party]))
                found.append((party, step, 2 * _distance(*pair)))
    return found


def _in_y(beliefs: Array) -> Array:
    """artanh b, as far out as floating point lets agents move freely."""
    return np.arctanh(np.clip(beliefs, -1 + 1e-12, 1 - 1e-12))


def _distance(first: Array, second: Array) -> float:
    """The largest gap between two samples' CDFs, averaged over groups to quieten their noise."""
    first, second, both = np.sort(first), np.sort(second), np.sort(np.append(first, second))
    gap = (np.searchsorted(first, both) - np.searchsorted(second, both)) / first.size
    return float(np.abs(gap.reshape(_GROUPS, -1).mean(axis=1)).max())


def _round_down(dt: float) -> float:
    """The next step down that is easy to read, and to give again."""
    power = math.floor(math.log10(dt) + 1e-9)
    steps = (float(f"{digits}e{power}") for digits in (1, 1.25, 2, 2.5, 4, 5, 8))
    return max(step for step in steps if step <= dt * (1 + 1e-8))
