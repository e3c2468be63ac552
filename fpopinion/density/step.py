"""One implicit step of a group of parties, and the error that its length causes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fpopinion._types import Array
from fpopinion.density.coupling import CoupledResolvent
from fpopinion.density.field import Field, cell_beliefs, moment
from fpopinion.density.radau import Complex, Radau, Resolvent
from fpopinion.density.stages import Stages, stages_of
from fpopinion.model.dynamics import Moment

_EPSILON = float(np.finfo(float).eps)
_ITERATIONS = 12


@dataclass(frozen=True)
class Advance:
    """One party's way through a step. Arrays have a row for the start and one for each stage."""

    field: Field  # at the end
    stages: Stages
    densities: Array
    increments: Array  # of F, the cumulative mass at each face


@dataclass(frozen=True)
class Step:
    """Every party's advance, the estimated error of F, and the power of the length it goes as."""

    advances: list[Advance]
    error: float
    order: int
    solve: Callable[[Complex], Complex]


def population(
    fields: Sequence[Field], masses: Sequence[Array], beliefs: Sequence[Array]
) -> dict[Moment, Array]:
    """The moments that any of the parties reads, from each party's cell masses and beliefs."""
    place = {field.dynamics.name: index for index, field in enumerate(fields)}
    return {
        (kind, party): moment(kind, masses[place[party]], cell_beliefs(beliefs[place[party]]))
        for field in fields
        for kind, party in field.dynamics.moments
    }


def take_step(
    fields: Sequence[Field],
    method: Radau,
    times: Array,
    length: float,
    tol: float,
    previous: Step | None = None,
) -> Step | None:
    """Solve the collocation equations by Newton's method; None if the step is too long for it.

    `times` are those of the start and the stages. `previous` is a step of the same length on the
    same meshes, whose factors serve again if the equation is unchanged.
    """
    slopes = method.slopes / length
    ends = np.cumsum([0] + [field.density.size + 1 for field in fields])
    increments = np.zeros((times.size, ends[-1]))
    parts = [increments[:, low:high] for low, high in zip(ends, ends[1:], strict=False)]
    stages: list[Stages] = []
    size = np.inf
    for iteration in range(_ITERATIONS):
        masses = [field.masses(part) for field, part in zip(fields, parts, strict=True)]
        beliefs = [s.belief for s in stages] or [field.grid.belief for field in fields]
        moments = population(fields, masses, beliefs)
        stages = [
            stages_of(field, times, moments, slopes, stages[index] if stages else None)
            for index, field in enumerate(fields)
        ]
        if iteration == 0:
            constant = all(each.constant for each in stages)
            band = np.concatenate([each.band for each in stages])
            solve = _resolvent(fields, stages, times, moments, band, method, length, previous)
            if isinstance(solve, CoupledResolvent) and solve.hides_growth(length):
                return None
            # Rounding in the factors acts like a false decay at this rate in each row.
            rounding = _EPSILON * (length * np.abs(band[:, 2 * fields[0].grid.count]) + 1e4)
        fluxes = [s.fluxes(_densities(m, s)) for s, m in zip(stages, masses, strict=True)]
        defects = -np.concatenate(fluxes, axis=1) - slopes @ increments[1:]
        correction = (method.back @ solve(method.into @ defects[1:])).real
        increments[1:] += correction
        earlier, size = size, float((np.abs(correction) * (rounding + (not constant))).max())
        stalled = iteration > 1 and size > 0.7 * earlier
        if size < 0.02 * tol or (stalled and size < 0.3 * tol):
            break
        if stalled or not np.abs(increments).max() < 100:
            return None
    else:
        return None
    if constant:
        error, order = _exponential_error(method, solve, increments, length), 2 * times.size - 3
    else:
        error, order = _defect_error(method, solve, defects[0] - slopes[0] @ correction), times.size
    advances = [_advance(*each) for each in zip(fields, stages, parts, strict=True)]
    return Step(advances, error + size, order, solve)


def _resolvent(
    fields: Sequence[Field],
    stages: Sequence[Stages],
    times: Array,
    moments: dict[Moment, Array],
    band: Array,
    method: Radau,
    length: float,
    previous: Step | None,
) -> Callable[[Complex], Complex]:
    if moments:
        start = {key: float(value[0]) for key, value in moments.items()}
        middle = float(times[times.size // 2])
        return CoupledResolvent(fields, stages, middle, start, band, method.poles / length)
    if previous is not None and previous.advances[0].stages.band is stages[0].band:
        return previous.solve
    return Resolvent(band, method.poles / length)


def _densities(masses: Array, stages: Stages) -> Array:
    return masses[:, 1:-1].reshape(-1, *stages.widths.shape[-2:]) / stages.widths


def _advance(field: Field, stages: Stages, increments: Array) -> Advance:
    masses = field.masses(increments)
    densities = _densities(masses, stages)
    after = Field(field.dynamics, stages.last, densities[-1], masses[-1, :: masses.shape[1] - 1])
    return Advance(after, stages, densities, increments)


def _exponential_error(
    method: Radau, solve: Callable[[Complex], Complex], increments: Array, length: float
) -> float:
    """For a constant equation the step is a Padé approximant of exp z, whose error is known.

    s z^(2s-1)/Π(z - pole)² matches that error for large z, lies just above it for small z, and
    needs no new factors.
    """
    top = method.top @ increments[1:]
    error = solve(method.residues[:, None] * top).real.sum(axis=0)
    return float(np.abs(error).max() * method.top.size / length)


def _defect_error(method: Radau, solve: Callable[[Complex], Complex], defect: Array) -> float:
    """Hairer and Wanner's estimate: the defect at the start, filtered by the first pole."""
    return float(np.abs(solve(np.ones_like(method.poles)[:, None] * defect)[0]).max())
