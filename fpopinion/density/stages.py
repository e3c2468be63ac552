"""A party's mesh and fluxes at the start of a step and at each of its stages."""

from dataclasses import dataclass

import numpy as np

from fpopinion._types import Array
from fpopinion.density.coefficients import coefficients
from fpopinion.density.field import Field, Grid
from fpopinion.density.fluxes import Fluxes
from fpopinion.model.dynamics import Moment
from fpopinion.results import lobatto as panels


@dataclass(frozen=True)
class Stages:
    """Arrays have a leading axis over the stages, unless they are the same for all.

    Attributes:
        fluxes: The fluxes through the faces, which move if the mesh does.
        middle: Those of the middle stage alone, for Newton's matrix; `band` is their derivative.
        last: The mesh at the end of the step.
        constant: Whether the equation is the same at every stage.
        aligned: Whether every jump and kink stays on a panel edge.
    """

    fluxes: Fluxes
    middle: Fluxes
    band: Array
    belief: Array
    widths: Array
    last: Grid
    constant: bool
    aligned: bool = True


def stages_of(
    field: Field,
    times: Array,
    moments: dict[Moment, Array],
    slopes: Array,
    earlier: Stages | None,
) -> Stages:
    """Evaluate a party's equation at `times`, where the population has `moments`.

    `slopes` differentiates over the stages. `earlier` is the same step's last iterate, whose
    matrix is kept.
    """
    dynamics, grid = field.dynamics, field.grid
    if earlier is not None and not dynamics.moments:
        return earlier
    if not (dynamics.uses_time or dynamics.moments):
        if grid.constant is None:
            fluxes = Fluxes(grid.half, *coefficients(dynamics, grid.belief, times[0], None))
            grid.constant = fluxes, fluxes.band()
        fluxes, band = grid.constant
        return Stages(fluxes, fluxes, band, grid.belief, grid.widths, grid, constant=True)

    moved = _following_breaks(field, times, moments) if dynamics.breaks_move else [grid]
    grids = moved or [grid]
    half, belief, widths = (
        np.array([getattr(each, name) for each in grids]) for name in ("half", "belief", "widths")
    )
    stacked = {key: value[:, None, None] for key, value in moments.items()}
    drift, diffusion = coefficients(dynamics, belief, times[:, None, None], stacked)
    drift = np.broadcast_to(drift, (times.size, *grid.belief.shape))
    diffusion = np.broadcast_to(diffusion, (times.size, 1, 1))
    if len(grids) > 1:
        velocity = slopes @ np.array([each.edges - grid.edges for each in grids[1:]])
        drift = drift - panels.node_positions(velocity, grid.count)
    if earlier is None:
        centre = times.size // 2
        middle = Fluxes(half[len(half) // 2], drift[centre], diffusion[centre])
        band = middle.band()
    else:
        middle, band = earlier.middle, earlier.band
    same = len(grids) == 1 and (drift == drift[0]).all() and (diffusion == diffusion[0]).all()
    fluxes = Fluxes(half, drift, diffusion, like=middle)
    constant = bool(same) and not dynamics.moments
    return Stages(fluxes, middle, band, belief, widths, grids[-1], constant, moved is not None)


def _following_breaks(
    field: Field, times: Array, moments: dict[Moment, Array]
) -> list[Grid] | None:
    """A mesh for each stage, stretched to keep edges on moving breaks; None if there is none."""
    grid = field.grid
    low, high = grid.edges[0], grid.edges[-1]

    def anchors(breaks: Array) -> Array:
        y = np.arctanh(breaks)
        return np.concatenate([[low], y[(y > low) & (y < high)], [high]])

    start, grids = anchors(grid.breaks), [grid]
    for stage in range(1, times.size):
        now = {key: float(value[stage]) for key, value in moments.items()}
        breaks = field.dynamics.belief_breaks(float(times[stage]), now)
        moved = anchors(breaks)
        if moved.size != start.size or np.abs(np.log(np.diff(moved) / np.diff(start))).max() > 0.7:
            return None
        grids.append(Grid(np.interp(grid.edges, start, moved), grid.count, breaks))
    still = all(np.array_equal(each.breaks, grid.breaks) for each in grids)
    return [grid] if still else grids
