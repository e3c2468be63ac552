"""`simulate`: the paper's method, agent by agent. The step itself is in step.py."""

import math
import secrets
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpopinion._checks import output_times, positive_number, whole_number
from fpopinion._errors import InputError, warn
from fpopinion._progress import progress
from fpopinion._types import Array
from fpopinion.agents.default_step import default_step
from fpopinion.agents.population import Population
from fpopinion.agents.schedule import Schedule, stops
from fpopinion.agents.start import MAX_AGENTS, agent_counts, own_seed, place
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics, Moments, require_model
from fpopinion.results.ends import End
from fpopinion.results.initial import describe_initial, resolve_initial
from fpopinion.results.samples import SampleDistribution
from fpopinion.results.state import State, party_sizes
from fpopinion.results.trajectory import Trajectory

MAX_BELIEFS = 500_000_000  # kept in one result, at eight bytes each
PATH_POINTS = 100_000  # a longer run's paths are thinned, so that memory never grows with steps


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    initial: object = "uniform",
    agents: int | Mapping[str, int] | None = None,
    dt: float | None = None,
    seed: int | None = None,
    start_time: float | None = None,
    paths: int = 0,
    map_grid: float | None = None,
    threads: int | None = None,
) -> Trajectory:
    """Follow agents through b += (1 - b²) (v dt + σ_r √dt Z) / τ, the Euler–Maruyama step.

    A step that would reach or cross an end goes half of the way to it. Such steps, and agents
    whom floating point holds at an end, are counted in `statistics` and warned of.

    Args:
        model: The model. It may have no noise.
        times: One time, or several in increasing order.
        initial: As for `evolve`. A state of agents keeps its agents, unless `agents` differs.
        agents: The number in each party, or a mapping from party to it. Default: its size.
        dt: The longest step. By default its bias stays below the sampling noise.
        seed: Fixes the agents, whatever `threads` is. One that we draw is kept in `settings`.
        start_time: Where the clock starts. Default: 0, or the time of `initial`.
        paths: How many agents of each party have their whole paths kept in the result's `paths`.
        map_grid: Read v with the belief and the peaks rounded to this grid. The paper used 0.01.
        threads: The most threads to use. Default: one a core.

    Returns:
        A trajectory whose distributions also have `samples`, one belief an agent.
    """
    run = run_agents(
        model,
        times,
        initial=initial,
        agents=agents,
        dt=dt,
        seed=seed,
        start_time=start_time,
        paths=paths,
        map_grid=map_grid,
        threads=threads,
    )
    for remark in remarks(run):
        warn(remark)
    return run


def run_agents(
    model: Model,
    times: ArrayLike,
    *,
    initial: object,
    agents: int | Mapping[str, int] | None,
    dt: float | None,
    seed: int | None,
    start_time: float | None,
    paths: int = 0,
    map_grid: float | None = None,
    threads: int | None = None,
) -> Trajectory:
    """`simulate` without its warnings, for callers that report `remarks` in their own way."""
    starts, start = resolve_initial(require_model(model), initial, start_time)
    wanted, counts = output_times(times, start), agent_counts(model, starts, agents)
    paths, seed = whole_number("paths", paths, 0, MAX_AGENTS), chosen_seed(seed)
    map_grid = None if map_grid is None else _checked_grid(map_grid)
    threads = None if threads is None else whole_number("threads", threads, 1, 4096)
    total = sum(counts.values())
    _check_size(
        total * wanted.size, f"{total:,} agents at {wanted.size:,} times", "agents or times"
    )
    landings = stops(model, start, wanted)
    if dt is None:
        dt = default_step(model, starts, landings, wanted, counts)
    schedule = Schedule.of(landings, dt := positive_number("dt", dt), total)
    followed = sum(min(paths, count) for count in counts.values())
    points = min(schedule.steps, PATH_POINTS) + landings.size
    _check_size(followed * points, f"{followed:,} paths of {points:,} points", "paths")
    settings = {
        "initial": describe_initial(initial),
        "start_time": start,
        "agents": counts,
        "dt": dt,
        "seed": seed,
        "paths": paths,
        "map_grid": map_grid,
    }
    seed = own_seed(seed, starts)
    population = Population(model, place(starts, counts, seed), seed, map_grid=map_grid)
    return _record(population, schedule, wanted, settings, threads)


def chosen_seed(seed: object) -> int:
    """The user's seed, checked, or a fresh one."""
    if seed is None:
        return secrets.randbits(48)
    if not isinstance(seed, Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise InputError(
            f"seed is {seed!r}, but it must be a whole number, 0 or more. Give one, or leave it "
            "out to have one drawn."
        )
    return int(seed)


def remarks(run: Trajectory) -> list[str]:
    """What happened at the ends that the equation does not have."""
    found = []
    for party, count in run.statistics["cut_steps"].items():
        if count:
            found.append(
                f"{count:,} of the steps of {party!r} would have left (-1, 1), and went half of "
                f"the way to the end instead. Use a dt below {run.settings['dt']:g}."
            )
    for party, count in run.statistics["held_agents"].items():
        if count:
            found.append(
                f"Floating point held {count:,} of the {run.settings['agents'][party]:,} agents of "
                f"{party!r} at an end. They cannot go further out, and so would come back too "
                "early or never. evolve has no such limit."
            )
    return found


def _record(
    population: Population,
    schedule: Schedule,
    times: Array,
    settings: Mapping[str, Any],
    threads: int | None,
) -> Trajectory:
    states: list[State] = []
    kept: dict[str, list[Array]] = {party: [] for party in population.beliefs if settings["paths"]}
    path_times: list[float] = []
    stride = max(math.ceil(schedule.steps / PATH_POINTS), 1)
    start, end, pauses = float(schedule.stops[0]), float(schedule.stops[-1]), 0
    _ends(population, start)  # refuses a reaction that is unbounded outward, before any work
    with progress("Moving agents") as report:
        for time in population.march(schedule, threads=threads, pause=1 if kept else None):
            asked = time == times[len(states)]
            if asked:
                states.append(_state(population, schedule, time, settings))
            if kept and (asked or pauses % stride == 0):
                path_times.append(time)
                for party, points in kept.items():
                    points.append(population.beliefs[party][: settings["paths"]].copy())
            pauses += 1
            report((time - start) / ((end - start) or 1))
    paths = {party: np.stack(points, axis=1) for party, points in kept.items()}
    return Trajectory(tuple(states), paths, np.array(path_times, dtype=float))


def _state(
    population: Population, schedule: Schedule, time: float, settings: Mapping[str, Any]
) -> State:
    cut = dict.fromkeys(population.beliefs, 0)
    for block in population.blocks:
        cut[block.party] += block.cut_steps
    held = {party: int(np.count_nonzero(population.held(party))) for party in cut}
    steps = int(schedule.counts[: np.searchsorted(schedule.stops, time)].sum())
    return State(
        {party: SampleDistribution.drawn(b.copy()) for party, b in population.beliefs.items()},
        "agents",
        population.model,
        party_sizes(population.model),
        time=time,
        settings=settings,
        statistics={"steps": steps, "cut_steps": cut, "held_agents": held},
        ends=_ends(population, time),
    )


def _ends(population: Population, time: float) -> dict[str, tuple[End, End]]:
    moments = population.moments()
    return {party: _party_ends(own, time, moments) for party, own in population.dynamics.items()}


def _party_ends(dynamics: Dynamics, time: float, moments: Moments) -> tuple[End, End]:
    inward = dynamics.end_reactions(time, moments) * [1, -1] * dynamics.tau(time, moments)
    noise = dynamics.noise(time, moments)
    with np.errstate(all="ignore"):  # without noise κ is infinite
        left, right = np.where(inward == 0, 0.0, inward / np.square(noise))
    return End(float(left)), End(float(right))


def _checked_grid(map_grid: object) -> float:
    grid = positive_number("map_grid", map_grid)
    if not 1e-5 <= grid <= 1:
        raise InputError(f"map_grid is {grid:g}, but it must be from 1e-05 to 1. Try 0.01.")
    return grid


def _check_size(beliefs: int, what: str, fewer: str) -> None:
    if beliefs > MAX_BELIEFS:
        raise InputError(
            f"{what} make {beliefs:,} beliefs to keep, but the limit is {MAX_BELIEFS:,}. "
            f"Ask for fewer {fewer}."
        )
