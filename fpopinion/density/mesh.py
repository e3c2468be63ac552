"""Where the panels lie. A panel holds one cell for each of its Lobatto nodes."""

from functools import lru_cache

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array

MAX_CELLS = 1_000_000
FIXED_NODES = 4  # under `cells=`: low enough an order for the error to stay above rounding


def with_breaks(edges: Array, breaks: Array) -> Array:
    """Add the breaks (in y) that lie within `edges`, and drop edges that would leave a sliver."""
    breaks = breaks[(breaks > edges[0]) & (breaks < edges[-1])]
    if not breaks.size:
        return edges
    above = edges.searchsorted(breaks)
    place = (breaks - edges[above - 1]) / (edges[above] - edges[above - 1])
    keep = np.ones(edges.size, dtype=bool)
    keep[above[place > 0.8]] = keep[above[place < 0.2] - 1] = False
    keep[0] = keep[-1] = True
    return np.sort(np.concatenate([edges[keep], breaks]))


def fixed_edges(cells: int, low: float, high: float, breaks: Array) -> Array:
    """Panels for `cells` cells, even in asinh y between breaks."""
    panels = -(-cells // FIXED_NODES)
    corners = np.concatenate([[low], breaks[(breaks > low) & (breaks < high)], [high]])
    spare = panels - (corners.size - 1)
    if spare < 0:
        raise InputError(
            f"cells is {cells}, but this model's jumps and kinks need at least "
            f"{FIXED_NODES * (corners.size - 1)}. Use more cells."
        )
    graded = np.arcsinh(corners)
    marks = np.arange(corners.size) + np.round(spare * (graded - graded[0]) / np.ptp(graded))
    edges = np.sinh(np.interp(np.arange(panels + 1), marks, graded))
    edges[marks.astype(np.intp)] = corners
    return np.asarray(edges)


@lru_cache(maxsize=16)
def landmarks(horizon: float) -> Array:
    """The coarsest edges out to ±`horizon`: they resolve tanh y, and widen in proportion to |y|."""
    doubling = 2.0 ** np.arange(int(np.log2(horizon)) + 1)
    half = np.concatenate([[0.5], np.outer(doubling, [1.0, 1.5]).ravel()])
    half = np.append(half[half < 0.9 * horizon], horizon)
    return np.concatenate([-half[::-1], [0.0], half])
