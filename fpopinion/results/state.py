"""Every party's distribution at one time, or in the long run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fpopinion._errors import InputError, suggest
from fpopinion._version import __version__
from fpopinion.results.distribution import Distribution
from fpopinion.results.ends import End
from fpopinion.results.mixture import MixtureDistribution
from fpopinion.results.table import Table, Tabulated, fixed

if TYPE_CHECKING:
    import xarray

    from fpopinion.model.definition import Model

_Entry = TypeVar("_Entry")
TITLES = {
    "steady": "Steady state",
    "quasi_stationary": "Quasi-stationary state",
    "equilibrium": "Equilibrium",
    "density": "Density",
    "agents": "Agents",
}


class UnknownPartyError(InputError, KeyError):
    """Bad input, and also what a mapping must raise."""

    __str__ = InputError.__str__


def party_entry(entries: Mapping[str, _Entry], party: str) -> _Entry:
    """Look a party up in a result, and suggest the nearest name if it is not there."""
    if party not in entries:
        raise UnknownPartyError(f"There is no party {party!r}. {suggest(party, entries)}")
    return entries[party]


@dataclass(frozen=True, repr=False, eq=False)
class State(Tabulated, Mapping[str, Distribution]):
    """A mapping from party name to `Distribution`.

    Attributes:
        kind: `steady`, `quasi_stationary`, `equilibrium`, or `density` or `agents` for one time
            of a trajectory.
        model: The model solved. It is None only after loading a result whose model had functions.
        sizes: Each party's size.
        time: The time, for a state from a trajectory; otherwise None.
        settings: The call's options, as plain JSON values.
        statistics: The work done, as plain JSON values.
        ends: Each party's `End` at -1 and at +1, under the reaction at this time.
        stable: Under feedback, whether small disturbances of a long-run state die out.
        leaving_rates: For a quasi-stationary state, each party's rate of leaving.
        version: The version of fpopinion that computed it.
    """

    _distributions: Mapping[str, Distribution]
    kind: str
    model: "Model | None"
    sizes: Mapping[str, int]
    time: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    statistics: Mapping[str, Any] = field(default_factory=dict)
    ends: Mapping[str, tuple[End, End]] = field(default_factory=dict)
    stable: bool | None = None
    leaving_rates: Mapping[str, float] = field(default_factory=dict)
    version: str = __version__

    def __getitem__(self, party: str) -> Distribution:
        return party_entry(self._distributions, party)

    def __contains__(self, party: object) -> bool:
        return party in self._distributions

    def __iter__(self) -> Iterator[str]:
        return iter(self._distributions)

    def __len__(self) -> int:
        return len(self._distributions)

    def pooled(self, *parties: str) -> Distribution:
        """Mix the named parties, or all of them, by their sizes."""
        names = list(dict.fromkeys(parties or self))
        parts = tuple(self[name] for name in names)
        sizes = np.array([self.sizes[name] for name in names], dtype=float)
        return MixtureDistribution(parts, sizes / sizes.sum())

    def to_xarray(self, *, beliefs: ArrayLike | None = None) -> "xarray.Dataset":
        """Tabulate `pdf` and `cdf` at `beliefs`, by default the middles of 400 equal bins."""
        from fpopinion.results.datasets import tabulate

        return tabulate([self], beliefs).isel(time=0, drop=self.time is None)

    def _table(self) -> Table:
        when = "" if self.time is None else f" at t = {self.time:g}"
        stability = {None: "", True: " (stable)", False: " (unstable)"}[self.stable]
        return Table(TITLES[self.kind] + when + stability, *summary([self]))


def party_sizes(model: "Model") -> dict[str, int]:
    """The `sizes` of a state of this model."""
    return {name: party.size for name, party in model.parties.items()}


def summary(states: Sequence[State]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each party of each state."""
    with_atoms = any(any(part.atoms) for state in states for part in state.values())
    rows = []
    for state in states:
        for party, distribution in state.items():
            row = {
                "party": party,
                "mean": fixed(distribution.mean()),
                "std": fixed(distribution.std()),
                "peaks": ", ".join(fixed(peak, 3) for peak in distribution.peaks()) or "none",
            }
            if with_atoms:
                row["at -1"], row["at +1"] = map(fixed, distribution.atoms)
            if state.ends:
                row["left end"], row["right end"] = (end.kind for end in state.ends[party])
            if state.leaving_rates:
                row["rate of leaving"] = f"{state.leaving_rates[party]:.6g}"
            row["error"] = f"{distribution.error:.0e}"
            rows.append(row)
    return list(rows[0]), [list(row.values()) for row in rows]
