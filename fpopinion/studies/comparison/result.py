"""The result of `compare`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fpopinion._types import Array
from fpopinion._version import __version__
from fpopinion.model.definition import Model
from fpopinion.results.storable import storable
from fpopinion.results.table import Table, Tabulated
from fpopinion.results.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas
    import xarray

_SHOWN = {
    "ks": "KS",
    "ks_limit": "limit",
    "wasserstein": "W1",
    "wasserstein_expected": "usual",
    "mean_gap": "mean gap",
    "mean_limit": "limit",
    "std_gap": "std gap",
    "std_limit": "limit",
}


@storable("compare")
@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabulated):
    """Agents against the density.

    Attributes:
        verdict: `agree`, `disagree` or `undecided`, for the whole table.
        reason: Why, in words.
        step_is_cause: Whether the agents' step explains a disagreement; None if there is none, or
            if we cannot tell.
        table: One row for each party and time. Gaps are the agents' values less the density's.
        density: The density engine's run.
        agents: Our agents' run; None where the user's own beliefs were compared.
        settings: The call's options, with the step and the seed that were used.
    """

    verdict: str
    reason: str
    step_is_cause: bool | None
    table: "pandas.DataFrame"
    density: Trajectory
    agents: Trajectory | None
    settings: Mapping[str, Any]
    _observed: tuple[Array, ...] = ()
    version: str = __version__

    @property
    def agrees(self) -> bool:
        """Whether the verdict is `agree`."""
        return self.verdict == "agree"

    @property
    def model(self) -> Model | None:
        """The model that was run; see `State`."""
        return self.density.model

    @property
    def statistics(self) -> Mapping[str, Any]:
        """The work that each engine did."""
        agents = dict(self.agents.statistics) if self.agents else {}
        return {"density": dict(self.density.statistics), "agents": agents}

    def to_xarray(self) -> "xarray.Dataset":
        """The table over `party` and `time`."""
        import xarray

        dataset = xarray.Dataset.from_dataframe(self.table.set_index(["party", "time"]))
        dataset["verdict"] = dataset["verdict"].fillna("")
        attributes = {
            "verdict": self.verdict,
            "reason": self.reason,
            "alpha": self.settings["alpha"],
        }
        return dataset.sel(party=list(dict.fromkeys(self.table["party"]))).assign_attrs(attributes)

    def _samples(self, row: int) -> Array:
        if self.agents is None:
            return self._observed[row]
        party, time = self.table.loc[row, ["party", "time"]]
        samples: Array = self.agents.at(time)[party].samples
        return samples

    def _csv_rows(self) -> "pandas.DataFrame":
        return self.table

    def _table(self) -> Table:
        import textwrap

        rows = [
            [
                row["party"],
                f"{row['time']:g}",
                f"{row['agents']:,}",
                *(f"{round(row[name], 4) + 0.0:.4f}" for name in _SHOWN),
                row["verdict"],
            ]
            for row in self.table.to_dict("records")
        ]
        whose = "Agents" if self.agents else "Observed beliefs"
        return Table(
            f"{whose} against the density: {self.verdict}",
            ["party", "time", "agents", *_SHOWN.values(), "verdict"],
            rows,
            textwrap.wrap(self.reason, 100),
        )
