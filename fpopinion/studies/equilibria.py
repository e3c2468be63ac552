"""Every self-consistent state of a model with feedback, the unstable ones too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fpopinion._errors import ConvergenceError, warn
from fpopinion._types import Array
from fpopinion._version import __version__
from fpopinion.density.coefficients import as_ends
from fpopinion.density.feedback.equilibrium import BRINK, Equilibrium
from fpopinion.density.feedback.self_consistency import Response, trial_model
from fpopinion.density.feedback.stability import unstable_modes
from fpopinion.density.steady import long_run, steady_state
from fpopinion.density.tolerance import checked_tol
from fpopinion.density.zero_flux import regimes, zero_flux
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import Dynamics, feedback_moments, refuse_time, require_model
from fpopinion.results.initial import UNIFORM
from fpopinion.results.state import State, party_sizes, summary
from fpopinion.results.storable import storable
from fpopinion.results.table import Table, Tabulated
from fpopinion.studies.continuation.roots import all_roots, cells_a_side
from fpopinion.studies.curves import checked_resolution

if TYPE_CHECKING:
    import xarray

SPLIT_DOUBT = (
    "Both ends attract {party!r} in some states, so any split between them lasts, and only one is "
    "shown. Use steady_state with initial for the split that a start reaches."
)
MISSING = f"Raise resolution, or if a formula jumps with a moment, smooth it with tanh. {BRINK}"


@storable("equilibria")
@dataclass(frozen=True, repr=False, eq=False)
class Equilibria(Tabulated, Sequence[State]):
    """A list of `State`s, each with `stable`, in rising order of the moments that are read."""

    _states: tuple[State, ...]
    model: Model | None
    settings: Mapping[str, Any]
    statistics: Mapping[str, Any]
    version: str = __version__

    def __getitem__(self, index: Any) -> Any:
        return self._states[index]

    def __len__(self) -> int:
        return len(self._states)

    def to_xarray(self, *, beliefs: ArrayLike | None = None) -> "xarray.Dataset":
        """Tabulate every state along `equilibrium`; see `State.to_xarray`."""
        from fpopinion.results.datasets import tabulate

        dataset = tabulate(self._states, beliefs).drop_vars("time").rename_dims(time="equilibrium")
        return dataset.assign(stable=("equilibrium", [state.stable for state in self]))

    def _table(self) -> Table:
        header, rows = summary(self._states)
        labels = [(str(k), "yes" if s.stable else "no") for k, s in enumerate(self) for _ in s]
        rows = [[row[0], *label, *row[1:]] for label, row in zip(labels, rows, strict=True)]
        note = f"Searched at resolution {self.settings['resolution']}."
        return Table("Equilibria", [header[0], "state", "stable", *header[1:]], rows, [note])


def equilibria(model: Model, *, tol: float = 1e-8, resolution: int = 200) -> Equilibria:
    """Find the steady states whose means and spreads are those that their formulas read.

    Stability comes from the linearised Fokker–Planck operator. Without feedback there is one state.

    Args:
        tol: The largest error allowed in any party's `cdf`.
        resolution: The search starts from at most about 10·resolution sets of moments, and looks
            closer wherever a state may hide.
    """
    refuse_time(require_model(model), "equilibria", "evolve to follow it in time")
    tol, resolution = checked_tol(tol, 1e-14), checked_resolution(resolution)
    settings = {"tol": tol, "resolution": resolution}
    if not feedback_moments(model):
        only = replace(steady_state(model, tol=tol), kind="equilibrium", stable=True)
        return Equilibria((only,), model, settings, {"steady_states": len(only)})
    with trial_model(model) as trial:
        response = Response(trial)
        roots = all_roots(response.residuals, *search_box(response, [[]]), resolution)
        order = np.lexsort(roots.points.round(7).T[::-1])
        found = [Equilibrium(response, roots.points[k], roots.jacobians[k]) for k in order]
        _check_count(found, response)
        polished = [(each, *each.polished(tol), each.stable) for each in found]
    states = []
    for each, moments, slack, stable in polished:
        distributions, ends = {}, {}
        for party in model.parties:
            dynamics = Dynamics(model, party)
            profile = zero_flux(dynamics, 0.25 * tol, moments)
            distribution = long_run(dynamics, profile, UNIFORM, 0.5 * tol, moments)
            distributions[party] = replace(distribution, error=distribution.error + slack)
            ends[party] = as_ends(profile.kappa)
            if regimes(profile.kappa)[1]:
                warn(SPLIT_DOUBT.format(party=party))
        if (error := max(own.error for own in distributions.values())) > tol:
            raise ConvergenceError(
                f"An equilibrium is known only to {error:.1e}, not to tol={tol:g}: the model is at "
                "or very near a bifurcation. Ask for a larger tol, or use bifurcations."
            )
        work = {"unstable_modes": unstable_modes(each.spectrum)}
        sizes = party_sizes(model)
        states.append(
            State(distributions, "equilibrium", model, sizes, None, settings, work, ends, stable)
        )
    side = cells_a_side(len(response.moments), resolution)
    statistics = {"cells_a_side": side, "steady_states": response.solves}
    return Equilibria(tuple(states), model, settings, statistics)


def search_box(response: Response, parameters: list[list[float]]) -> tuple[Array, Array]:
    """The corners of a box around all possible moments.

    Raises if the model is valid nowhere in it, with any one of the `parameters`.
    """
    # Uneven margins keep the grid off the symmetric states, where a steep formula looks straight.
    lows, highs = response.lowest - 0.0137, np.full(response.lowest.size, 1.0071)
    shares = np.random.default_rng(0).random((24, lows.size)) ** np.linspace(1, 4, 24)[:, None]
    for values in parameters:
        signs = np.where(response.lowest < 0, (-1.0) ** np.arange(24)[:, None], 1.0)
        rows = np.c_[shares * signs, np.tile(values, (24, 1))]
        valid = np.isfinite(response.residuals(rows[:, None])).all(axis=2).any()
        if response.failure is not None and not valid:
            raise response.failure
    return lows, highs


def _check_count(found: list[Equilibrium], response: Response) -> None:
    """By Brouwer's theorem the states' indices add up to 1, if the formulas are continuous."""
    if not found:
        reason = f" In some states the model fails: {response.failure}" if response.failure else ""
        raise ConvergenceError(f"No self-consistent state was found. {MISSING}{reason}")
    determinants = np.array([np.linalg.det(-each.jacobian) for each in found])
    if (
        np.sign(determinants).sum() != 1
        and np.abs(determinants).min() > 1e-7
        and not response.failure
    ):
        warn(f"The {len(found)} equilibria found cannot be all that there are. {MISSING}")
