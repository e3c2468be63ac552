"""Solving one tile of a sweep: all at once where that is possible, and otherwise point by point."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from fpopinion._errors import ConvergenceError, InputError
from fpopinion._types import Array, Indices, Mask
from fpopinion.density.feedback.swings import OscillationError
from fpopinion.density.steady import steady_state
from fpopinion.density.zero_flux import Profile, regimes, zero_flux
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics
from fpopinion.results.distribution import Distribution
from fpopinion.results.panels import PanelDistribution
from fpopinion.studies.sweeps.overlap import NO_DENSITY, Shapes, overlap
from fpopinion.studies.sweeps.peaks import Members, batch_peaks
from fpopinion.studies.sweeps.points import FAILED, INVALID, OK, OSCILLATING, Points
from fpopinion.studies.sweeps.warnings import collected_warnings

_SMALLEST_BATCH = 3
_MORE_BREAKS = 16  # that a shared mesh may have beyond those of its corners
_MAX_NODES = 500_000  # of all the members of a batch


class _TooManyError(Exception):
    """These points cannot share a mesh: their breaks differ, or it would take too much memory."""


@dataclass(frozen=True)
class Solver:
    """All that a worker needs. Call it with the values of `names`, one row a point.

    Attributes:
        uniform: The parties that start from the uniform distribution.
        batched: Whether the model's points can be solved together.
    """

    model: Model
    names: tuple[str, ...]
    starts: dict[str, Distribution]
    uniform: frozenset[str]
    tol: float
    batched: bool

    def __call__(self, values: Array) -> tuple[Points, list[str]]:
        """Return the points, and the warnings that they gave."""
        with collected_warnings() as messages, np.errstate(under="ignore"):
            return self._solve(values), messages

    def _solve(self, values: Array) -> Points:
        points, singly = self._pending(len(values)), np.ones(len(values), dtype=bool)
        if self.batched and len(values) >= _SMALLEST_BATCH:
            try:
                points, singly = self._together(values)
            except (InputError, ConvergenceError, FloatingPointError, _TooManyError):
                # Most of these points may be sound, and smaller batches find them.
                for rows in np.array_split(np.arange(len(values)), min(4, len(values))):
                    points.put(rows, self._solve(values[rows]))
                return points
        for row in np.flatnonzero(singly):
            points.put(np.array([row]), self._alone(values[row]))
        return points

    def _pending(self, count: int) -> Points:
        return Points.pending(count, len(self.starts))

    def _alone(self, values: Array) -> Points:
        try:
            return self._from_steady_state(values)
        except Exception as error:  # a user's function may raise anything
            point = self._pending(1)
            point.status[0], point.reason[0] = _verdict(error)
            return point

    def _from_steady_state(self, values: Array) -> Points:
        model = self.model.with_parameters(**dict(zip(self.names, values.tolist(), strict=True)))
        state, point = steady_state(model, initial=self.starts, tol=self.tol), self._pending(1)
        for index, (party, distribution) in enumerate(state.items()):
            point.set_party(
                index,
                mean_belief=distribution.mean(),
                std_belief=distribution.std(),
                peak_belief=distribution.peaks(),
                kappa=[end.kappa for end in state.ends[party]],
                atoms=distribution.atoms,
                error=distribution.error,
            )
        shapes = [Shapes.of(cast(PanelDistribution, each)) for each in state.values()]
        return self._finished(point, shapes)

    def _together(self, values: Array) -> tuple[Points, Mask]:
        """Solve a batch, and mark the points that must be solved alone after all."""
        points, singly, shapes = self._pending(len(values)), np.zeros(len(values), bool), []
        for index, party in enumerate(self.starts):
            read = Dynamics(self.model, party).parameter_names
            # Points that differ only in what this party does not read are one solve.
            keys = np.where([name in read for name in self.names], values, values[0])
            distinct, copies = np.unique(keys, axis=0, return_inverse=True)
            copies = copies.ravel()
            numbers, shape, doubtful = self._party(party, distinct)
            points.set_party(index, **{name: each[copies] for name, each in numbers.items()})
            shapes.append(shape.take(copies))
            singly |= doubtful[copies]
        return self._finished(points, shapes), singly

    def _party(self, party: str, values: Array) -> tuple[dict[str, Array], Shapes, Mask]:
        def members(rows: Indices) -> Dynamics:
            columns = values[rows].T[:, :, None, None]
            return Dynamics(self.model, party, dict(zip(self.names, columns, strict=True)))

        dynamics = Dynamics(self.model, party, dict(zip(self.names, _axes(values), strict=True)))
        breaks = self._shared_breaks(dynamics, members, len(values))
        profile = _in_a_row(zero_flux(dynamics, 0.5 * self.tol))
        confined, attracting, balanced = regimes(profile.kappa)
        mean, std = profile.mean_and_std()
        # Where both ends attract, the profile is the scale function S. From a uniform start, the
        # share that ends at +1 is ∫ S db/2 = ∫ (1 - b)/2 dS.
        right = np.where(attracting, (1 - mean) / 2, profile.kappa[:, 1] < profile.kappa[:, 0])
        lesser = np.minimum(right, 1 - right)
        # Beside a tiny atom, the spread magnifies the rounding in that share.
        delicate = attracting & ((lesser < 1e-4) | (party not in self.uniform))
        atoms = np.column_stack([1 - right, right]) * ~confined[:, None]
        peaks, doubtful = batch_peaks(members, profile, breaks)
        numbers = {
            "mean_belief": np.where(confined, mean, 2 * right - 1),
            "std_belief": np.where(confined, std, 2 * np.sqrt(np.abs(lesser * (1 - lesser)))),
            "peak_belief": peaks,
            "kappa": profile.kappa,
            "atoms": atoms,
            "error": profile.error,
        }
        profile.logs[~confined] = NO_DENSITY
        tails = profile.tails * confined[:, None]
        shapes = Shapes(profile.edges, profile.logs, tails, profile.tail_rates, atoms)
        return numbers, shapes, doubtful | delicate | balanced

    def _shared_breaks(self, batch: Dynamics, members: Members, count: int) -> Array:
        """The breaks of a batch, if its two corners show that one mesh will serve it."""
        corners = members(np.array([0, count - 1]))
        if count > _MORE_BREAKS and count * zero_flux(corners, self.tol).logs[0].size > _MAX_NODES:
            raise _TooManyError
        breaks = batch.belief_breaks()
        if breaks.size > _MORE_BREAKS + corners.belief_breaks().size:
            raise _TooManyError
        return breaks

    def _finished(self, points: Points, shapes: list[Shapes]) -> Points:
        shared = points.numbers["overlap"]
        shared[...] = 1.0
        for one, other in combinations(range(len(shapes)), 2):
            shared[:, one, other] = shared[:, other, one] = np.minimum(
                overlap(shapes[one], shapes[other], self.tol), 1.0
            )
        points.status[:] = OK
        return points


def _axes(values: Array) -> list[Array]:
    """Each parameter's values as `Dynamics` takes them, from distinct rows in ascending order.

    In a whole tile each has an axis of its own, so that the parts of a formula which do not read
    a parameter are not worked out again for each of its values.
    """
    distinct = [np.unique(column) for column in values.T]
    whole = math.prod(map(len, distinct)) == len(values)
    return [axis[..., None, None] for axis in (np.ix_(*distinct) if whole else values.T)]


def _in_a_row(profile: Profile) -> Profile:
    """The profile with its batch axes made one."""
    batch = profile.error.ndim
    parts = {name: part for name, part in vars(profile).items() if name != "edges"}
    return replace(profile, **{name: x.reshape(-1, *x.shape[batch:]) for name, x in parts.items()})


def _verdict(error: Exception) -> tuple[int, str]:
    """The status and the reason of a point that raised `error`."""
    if isinstance(error, InputError):
        return INVALID, str(error)
    if isinstance(error, ConvergenceError):
        return OSCILLATING if isinstance(error, OscillationError) else FAILED, str(error)
    return FAILED, f"{type(error).__name__}: {error}"
