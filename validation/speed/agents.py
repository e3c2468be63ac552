"""The density against our agents, and our agents against diffrax and a bare generator."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import product
from math import nan
from time import perf_counter
from typing import Any

import numpy as np

import fpopinion as fp
from fpopinion._types import Array
from fpopinion.results.distribution import Distribution
from validation.speed.accuracy import our_point
from validation.speed.problem import BELIEFS, END, PARTY, START, coefficients, new_model, problem
from validation.speed.timing import Point, Target, duration, figure, least_time

THREADS = 2
_AGENTS, _STEPS = 2**19, 200
_ERROR = 1e-3


def simulate(agents: int, steps: int, seed: int = 0) -> Distribution:
    """Our agents on the transient problem."""
    run = fp.simulate(
        new_model(), END, initial=START, agents=agents, dt=END / steps, seed=seed, threads=THREADS
    )
    return run.at(END)[PARTY]


def _agents_to_error() -> Point:
    """The cheapest population and step with which two of three seeds reach the error."""
    task = problem(steady=False)
    # Sampling alone leaves a median error of 0.83/√agents, so fewer succeed only by luck.
    choices = product((700_000, 1_000_000, 1_400_000, 2_000_000), (50, 100, 200, 400))
    for agents, steps in sorted(choices, key=lambda choice: choice[0] * choice[1]):
        times: list[float] = []
        passes: list[bool] = []
        while max(passes.count(True), passes.count(False)) < 2:
            began = perf_counter()
            distribution = simulate(agents, steps, seed=len(passes))
            times.append(perf_counter() - began)
            passes.append(task.error(distribution.cdf(BELIEFS)) <= _ERROR)
        if passes[-1]:
            return Point(min(times), note=f"{agents:,} agents, {steps} steps")
    return Point(nan, note="no agents reached it")


def against_density() -> list[Target]:
    """What leaving agents for the density gains."""
    ours, agents = our_point(problem(steady=False), _ERROR), _agents_to_error()
    ratio = agents.seconds / ours.seconds if ours.error <= _ERROR else 0.0
    evidence = f"{duration(ours.seconds)} against {duration(agents.seconds)} ({agents.note})"
    return [Target("Transient to 1e-3", "Speed-up on our agents", ratio, 1000, evidence)]


def _diffrax_block(generator: str) -> Callable[[int, Array], Array]:
    """Euler–Maruyama on one vector with diagonal noise, reading the drift from a table."""
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    cells = 2048
    edges = np.linspace(-1, 1, cells + 1).clip(-1 + 1e-12, 1 - 1e-12)
    values, diffusion = coefficients("b", edges)
    noise = np.sqrt(2 * diffusion[cells // 2])
    table, rises = jax.numpy.asarray(values), jax.numpy.diff(values)

    def drift(time: Any, belief: Any, args: None) -> Any:
        place = (belief + 1) * (cells / 2)
        cell = place.astype("int32")
        return table.take(cell, mode="clip") + (place - cell) * rises.take(cell, mode="clip")

    def spread(time: Any, belief: Any, args: None) -> Any:
        return lineax.DiagonalLinearOperator(noise * (1 - belief**2))

    def run(seed: Any, start: Any) -> Any:
        path = diffrax.UnsafeBrownianPath(start.shape, jax.random.key(seed, impl=generator))
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(spread, path))
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": _STEPS + 1}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, END, END / _STEPS, start, **options)

    compiled = jax.jit(lambda seed, start: run(seed, start).ys[0])
    return lambda seed, start: np.asarray(compiled(seed, start))


def _in_blocks(block: Callable[[int, Array], Array], start: Array, blocks: int) -> Array:
    with ThreadPoolExecutor(THREADS) as pool:
        return np.concatenate(list(pool.map(block, range(blocks), np.split(start, blocks))))


def _diffrax() -> Point:
    """diffrax's best over random generators and ways to share the agents between threads."""
    start, points = START.rvs(_AGENTS, random_state=0), []
    for generator in ("threefry2x32", "philox4x32"):
        block = _diffrax_block(generator)
        for blocks in (1, 16, 64):
            run = partial(_in_blocks, block, start, blocks)
            shares = np.searchsorted(np.sort(run()), BELIEFS) / _AGENTS  # this call compiles
            if (error := problem(steady=False).error(shares)) > 5 * _ERROR:
                raise RuntimeError(f"diffrax's agents are {error:.2g} from the reference.")
            note = f"{generator}, {_AGENTS // blocks:,} agents a call"
            points.append(Point(least_time(run, repeats=2), error, note))
    return min(points, key=lambda point: point.seconds)


def throughput(*, with_diffrax: bool) -> list[Target]:
    """Agents' steps a second, in float64 on two threads."""
    steps = _AGENTS * _STEPS
    ours = steps / least_time(lambda: simulate(_AGENTS, _STEPS))
    numbers, generator = np.empty(2**16), np.random.default_rng(0)
    bare = numbers.size / least_time(lambda: generator.standard_normal(out=numbers))
    with_diffrax = with_diffrax and find_spec("diffrax") is not None
    peer = _diffrax() if with_diffrax else Point(nan)
    theirs, rate = steps / peer.seconds, f"{figure(ours / 1e6)} million steps a second"
    return [
        Target(
            "Agents",
            "Speed-up on diffrax",
            ours / theirs,
            1.5,
            f"{rate} against {figure(theirs / 1e6)} ({peer.note})" if with_diffrax else rate,
            missing=() if with_diffrax else ("diffrax",),
        ),
        Target(
            "Agents",
            "Steps for each normal number from one NumPy thread",
            ours / bare,
            1,
            f"{rate} against {figure(bare / 1e6)} million numbers",
        ),
    ]
