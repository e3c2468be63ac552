"""The moments that a population would settle to, if its media saw given moments for ever.

A state is self-consistent where the two agree. That makes the nonlinear steady equation a small
system in the moments, of which every evaluation is a batch of linear steady states.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np

from fpopinion._errors import ConvergenceError, InputError
from fpopinion._types import Array
from fpopinion.density.coefficients import kappas
from fpopinion.density.zero_flux import Profile, regimes, zero_flux
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics, Moment, feedback_moments

_BATCH = 96


@contextmanager
def trial_model(model: Model) -> Iterator[Model]:
    """A copy of the model, to be tried in states whose warnings would not concern the user."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*the peak lies more than")
        yield model.with_parameters()


class Response:
    """The map from the moments seen to the moments reached.

    A row of its input holds a value for each of `moments`, and then for `parameter` if there is
    one. A party that both ends attract is split between them as from a uniform start.

    Attributes:
        held: Moments that stay as given, in place of being solved for.
        atoms: For some parties, the masses at -1 and +1, which never move.
        tolerances: For a steady state; the next is tried where one cannot be had.
        solves: How many steady states have been computed.
        failure: Why the last row that gave NaN had no answer.
    """

    def __init__(self, model: Model, parameter: str | None = None) -> None:
        self.model, self.parameter = model, parameter
        self.moments = feedback_moments(model)
        self.lowest = np.array([-1.0 if kind == "mean" else 0.0 for kind, _ in self.moments])
        self.parties = list(dict.fromkeys(party for _, party in self.moments))
        self.held: Mapping[Moment, float] = {}
        self.atoms: Mapping[str, tuple[float, float]] = {}
        self.tolerances: tuple[float, ...] = (1e-11, 1e-8, 1e-5)
        self.solves = 0
        self._batches: dict[str, int] = {}
        self.failure: InputError | ConvergenceError | None = None

    def residuals(self, rows: Array) -> Array:
        """The moments reached less those seen, for rows of shape (groups, members, columns)."""
        return self.reached(rows)[0] - rows[..., : len(self.moments)]

    def reached(self, rows: Array) -> tuple[Array, Array]:
        """The moments reached, NaN where the model is not valid, and each row's error."""
        result = np.empty((*rows.shape[:2], len(self.moments)))
        error = np.zeros(rows.shape[:2])
        for party in self.parties:
            summary = self.summary(party, rows)
            error = np.maximum(error, summary[..., 2])
            for column, moment in enumerate(self.moments):
                if moment[1] == party:
                    result[..., column] = self.held.get(
                        moment, summary[..., int(moment[0] == "std")]
                    )
        return result, error

    def closely(self, row: Array, tol: float) -> tuple[Array, float]:
        """The moments reached from one row and their error, to `tol` if that can be had."""
        usual = self.tolerances
        self.tolerances = (tol, 10 * tol, *usual) if tol < usual[0] else usual
        reached, error = self.reached(row[None, None])
        self.tolerances = usual
        return reached[0, 0], float(error[0, 0])

    def summary(self, party: str, rows: Array) -> Array:
        """A party's long-run mean and std and their error, along a last axis."""
        groups, members = rows.shape[:2]
        read = Dynamics(self.model, party).moments
        columns = [moment in read for moment in self.moments] + [True] * bool(self.parameter)
        # Groups that differ only in what this party does not read are solved once.
        keys = np.c_[np.zeros(groups), rows[:, :, columns].reshape(groups, -1)]
        first, inverse = np.zeros(1, dtype=np.intp), np.zeros(groups, dtype=np.intp)
        if groups > 1:
            _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        step = max(self._batch(party, rows[first, 0]) // members, 1)
        parts = [self._solve(party, rows[first[k : k + step]]) for k in range(0, first.size, step)]
        return np.concatenate(parts)[inverse.ravel()]

    def dynamics(self, party: str, rows: Array) -> tuple[Dynamics, dict[Moment, Array]]:
        """A party's dynamics and the moments that it sees, for one row or a batch of them."""
        columns = np.moveaxis(rows, -1, 0)
        if rows.ndim > 1:
            columns = columns[..., None, None]
        parameters = {self.parameter: columns[-1]} if self.parameter else {}
        # A trial point may stray where no population can be, and no formula need be valid there.
        seen = {m: columns[k].clip(self.lowest[k], 1.0) for k, m in enumerate(self.moments)}
        return Dynamics(self.model, party, parameters), seen

    def kappas(self, party: str, rows: Array) -> Array:
        """κ at both ends, for rows of shape (members, columns)."""
        dynamics, seen = self.dynamics(party, rows)
        return np.broadcast_to(kappas(dynamics, 0.0, seen), (len(rows), 2))

    def profile(self, party: str, rows: Array) -> Profile:
        """A party's steady densities on one mesh, as accurately as they can be had."""
        dynamics, seen = self.dynamics(party, rows)
        self.solves += rows[..., 0].size
        for tol in self.tolerances[:-1]:
            try:
                return zero_flux(dynamics, tol, seen)
            except ConvergenceError:
                continue
        return zero_flux(dynamics, self.tolerances[-1], seen)

    def _solve(self, party: str, rows: Array) -> Array:
        """`summary` for a batch, which is halved until a member that fails stands alone."""
        flat = rows.reshape(-1, rows.shape[-1])
        try:
            summary = _long_run(self.profile(party, flat), self.atoms.get(party, (0.0, 0.0)))
            return np.broadcast_to(summary, (len(flat), 3)).reshape(*rows.shape[:2], 3)
        except (InputError, ConvergenceError) as error:
            if len(flat) == 1:
                self.failure = error
                return np.full((1, 1, 3), np.nan)
        axis = int(len(rows) == 1)
        halves = np.array_split(rows, 2, axis=axis)
        return np.concatenate([self._solve(party, half) for half in halves], axis=axis)

    def _batch(self, party: str, rows: Array) -> int:
        """How many members to solve at once. Each one's own breaks enlarge the mesh of all."""
        if party not in self._batches and len(rows) >= 16:
            dynamics, seen = self.dynamics(party, rows[:: len(rows) // 16][:16])
            with suppress(InputError):
                each = dynamics.belief_breaks(0.0, seen).size / 16
                self._batches[party] = int(np.clip(24 / np.sqrt(each + 0.05), 8, _BATCH))
        return self._batches.get(party, _BATCH // 2)


def _long_run(profile: Profile, atoms: tuple[float, float]) -> Array:
    """The mean, the std and their error along a last axis, with escape allowed for."""
    confined, attracting, balanced = regimes(profile.kappa)
    mean, std = profile.mean_and_std()
    winner = np.where(profile.kappa[..., 1] < profile.kappa[..., 0], 1.0, -1.0)
    # From a uniform start, the chance of ending at +1 integrates by parts to (1 - mean)/2.
    mean = np.where(confined | balanced, mean, np.where(attracting, -mean, winner))
    std = np.where(confined, std, np.sqrt(np.maximum(1 - mean**2, 0.0)))
    if any(atoms):
        free, inner = 1 - sum(atoms), mean
        mean = free * inner + atoms[1] - atoms[0]
        outer = atoms[0] * (1 + mean) ** 2 + atoms[1] * (1 - mean) ** 2
        std = np.sqrt(np.maximum(free * (std**2 + (inner - mean) ** 2) + outer, 0.0))
    return np.stack([mean, std, 2 * profile.error], axis=-1)
