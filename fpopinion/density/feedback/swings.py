"""Telling from a population's moments over time whether it swings, and how."""

from typing import NamedTuple

import numpy as np

from fpopinion._errors import ConvergenceError
from fpopinion._types import Array


class OscillationError(ConvergenceError):
    """The population has no long-run state, because it keeps swinging."""


class Swing(NamedTuple):
    """The last full cycles of the moment that moves most.

    Attributes:
        growth: The rate at which their amplitude grows; below 0 if it fades.
    """

    column: int
    low: float
    high: float
    period: float
    growth: float


def turning_points(series: Array, noise: float) -> int:
    """The most times that any moment, one a column, turns back by more than `noise`."""
    rises = [own[np.abs(own) > noise] for own in np.diff(series, axis=0).T]
    return max(int(np.count_nonzero(np.diff(np.sign(own)))) for own in rises)


def swing(times: Array, series: Array) -> Swing | None:
    """Measure the swing, if there are at least two full cycles."""
    from scipy.interpolate import CubicSpline

    column = int(np.argmax(np.ptp(series[len(series) // 2 :], axis=0)))
    values = series[:, column]
    late = values[len(values) // 2 :]
    spline = CubicSpline(times, values - (late.min() + late.max()) / 2)
    crossings = spline.roots(extrapolate=False)
    rising = crossings[spline(crossings, 1) > 0]
    if rising.size < 3:
        return None
    cycles = spline(np.linspace(rising[:-1], rising[1:], 64, endpoint=False))
    sizes = cycles.std(axis=0)
    period = float(rising[-1] - rising[-3]) / 2
    growth = float(np.log(sizes[-1] / sizes[0]) / (rising[-2] - rising[0]))
    return Swing(column, float(late.min()), float(late.max()), period, growth)
