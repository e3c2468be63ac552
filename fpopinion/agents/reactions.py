"""How agents read v: from the model, from a checked table of it, or from a rounded map."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fpopinion._types import Array, Indices, Mask
from fpopinion.model.dynamics import EDGE, Dynamics, Moments

Reaction: TypeAlias = Callable[[Array], Array]

TABLE_ERROR = 1e-6
_CELLS = (2048, 8192, 32768)
_READS_A_CELL = 8  # below this, filling the table costs more than it saves


def direct(dynamics: Dynamics, time: float, moments: Moments) -> Reaction:
    """The model's own v."""
    return lambda b: dynamics.reaction(np.clip(b, -EDGE, EDGE), time, moments)


def rounded(dynamics: Dynamics, time: float, moments: Moments, grid: float) -> Reaction:
    """v with the belief and each source's peak rounded to multiples of `grid`, as in the paper."""
    last = round(1 / grid)
    beliefs = np.clip(grid * np.arange(-last, last + 1), -EDGE, EDGE)
    values = dynamics.reaction(beliefs, time, moments, peak_grid=grid)
    return lambda b: values.take(np.rint(b / grid).astype(np.intp) + last, mode="clip")


def cheapest(dynamics: Dynamics, time: float, moments: Moments, reads: int) -> Reaction:
    """The quickest way to read v at `reads` beliefs in all, to within `TABLE_ERROR`."""
    exact = direct(dynamics, time, moments)
    affordable = [cells for cells in _CELLS if cells * _READS_A_CELL <= reads]
    if not affordable:
        return exact
    breaks = dynamics.belief_breaks(time, moments)
    for cells in affordable:
        table = Table(exact, breaks, cells)
        if np.count_nonzero(table.unfit) <= 2 * breaks.size + 2:
            break
    return exact if table.unfit.mean() > 0.5 else table


class Table:
    """A straight line in each of `cells` equal cells, wherever that is good to `TABLE_ERROR`.

    Agents in the other cells, which hold a jump, a kink or a sharp bend, get the exact v.
    """

    def __init__(self, exact: Reaction, breaks: Array, cells: int) -> None:
        self.exact, self.cells = exact, cells
        beliefs = np.linspace(-1, 1, 2 * cells + 1)
        values = exact(beliefs)
        left, middle, right = values[:-1:2], values[1::2], values[2::2]
        # Beside a kink, a line can be twice as far off as it is in the middle of its cell.
        self.unfit: Mask = np.abs((left + right) / 2 - middle) > TABLE_ERROR / 2
        self.unfit[self._cell(np.append(breaks - 1e-12, breaks + 1e-12)).clip(0, cells - 1)] = True
        self.any_unfit = bool(self.unfit.any())
        self.slopes = np.where(self.unfit, np.nan, (right - left) * (cells / 2))
        self.intercepts = left - self.slopes * beliefs[:-1:2]

    def __call__(self, b: Array) -> Array:
        cell = self._cell(b)
        v = self.slopes.take(cell, mode="clip")
        v *= b
        v += self.intercepts.take(cell, mode="clip")
        if self.any_unfit and np.isnan(v.min()):
            missing = np.isnan(v)
            v[missing] = self.exact(b[missing])
        return v

    def _cell(self, b: Array) -> Indices:
        return ((b + 1) * (self.cells / 2)).astype(np.intp)
