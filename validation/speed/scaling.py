"""How time and memory grow when the work grows tenfold."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import fpopinion as fp
from validation.speed.agents import simulate
from validation.speed.problem import END, PARTY, START, new_model
from validation.speed.timing import Target, duration, figure, least_time


def _steady_cells(count: int) -> object:
    return fp.steady_state(new_model(), cells=count)


def _transient_cells(count: int) -> object:
    return fp.evolve(new_model(), END, initial=START, cells=count, dt=END / 20)


def _parties(count: int) -> object:
    one = new_model()
    parties = {f"party {index}": one.parties[PARTY] for index in range(count)}
    model = fp.Model(parties, parameters=one.parameters, curves=one.curves)
    return fp.evolve(model, END, initial=START)


def _sweep_points(count: int) -> object:
    return fp.sweep(fp.load_scenario("paper"), {"sigma_p": np.linspace(0.1, 0.3, count)})


# The smaller sizes are large enough that overhead does not flatter the ratio.
_WORK: tuple[tuple[str, Callable[[int], object], int], ...] = (
    ("cells, steady", _steady_cells, 20_000),
    ("cells, in time", _transient_cells, 4_000),
    ("agents", partial(simulate, steps=50), 200_000),
    ("parties", _parties, 5),
    ("sweep points", _sweep_points, 400),
)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that `work` holds at once, beyond what was held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def tenfold() -> list[Target]:
    """Time and memory at two sizes of each kind of work."""
    found = []
    for name, work, size in _WORK:
        runs = partial(work, size), partial(work, 10 * size)
        short, long = (least_time(run) for run in runs)
        small, large = (peak_bytes(run) / 1e6 for run in runs)
        title = f"{size:,} to {10 * size:,} {name}"
        times = f"{duration(short)} to {duration(long)}"
        sizes = f"{figure(small)} to {figure(large)} MB"
        found.append(Target(title, "Growth of time", long / short, 12, times, at_most=True))
        found.append(Target(title, "Growth of memory", large / small, 12, sizes, at_most=True))
    return found
