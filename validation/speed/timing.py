"""Clocks, and the records that the measurements leave."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    """A solver's time to reach an error; infinite if it did not, and then `note` says why."""

    seconds: float = math.inf
    error: float = math.nan
    note: str = ""
    setup_seconds: float = 0.0
    ran: bool = True


@dataclass(frozen=True)
class Target:
    """A measured figure and the bound that it aims for. NaN means that it could not be measured.

    Attributes:
        missing: Peers that the figure should count but that did not run.
    """

    work: str
    measure: str
    value: float
    bound: float
    evidence: str
    at_most: bool = False
    missing: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """A missing peer could only make the figure worse, so it leaves a miss a miss."""
        absent = f" ({', '.join(self.missing)} missing)" if self.missing else ""
        if math.isnan(self.value):
            return "not measured" + absent
        if self.value > self.bound if self.at_most else self.value < self.bound:
            return "**missed**" + absent
        return "undecided" + absent if self.missing else "met"


def least_time(
    work: Callable[[], object],
    *,
    budget: float = 0.5,
    repeats: int = 3,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """The shortest of at least `repeats` runs, and of as many more as fit in `budget` seconds."""
    times: list[float] = []
    stop = clock() + budget
    while len(times) < repeats or clock() < stop:
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds: float) -> str:
    """Seconds or milliseconds, whichever reads better."""
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(1e3 * seconds)} ms"


def power(value: float) -> str:
    """An error or a tolerance, as 3e-7."""
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits.removesuffix('.0')}e{int(exponent)}"
