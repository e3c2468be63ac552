"""The result of a fit."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fpopinion._types import Array
from fpopinion._version import __version__
from fpopinion.model.definition import Model
from fpopinion.results.state import State
from fpopinion.results.storable import storable
from fpopinion.results.survey import Survey
from fpopinion.results.table import Table, Tabulated

if TYPE_CHECKING:
    import xarray


@storable("fit")
@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabulated):
    """A model fitted to a survey.

    Attributes:
        model: The model at the best point found. It is None only after loading a fit whose
            model had functions.
        parameters: The free parameters' values there. Those in `undecided` are not estimates.
        intervals: Each free parameter's profile-likelihood interval. An end that the data do
            not limit lies at the bound, and `warnings` says so.
        undecided: The parameters that the data cannot decide.
        warnings: Every reason not to take the fit at face value.
        log_likelihood: Σ count × log probability.
        aic: 2 × free parameters - 2 × log-likelihood, with weights scaled to the effective size.
        deviance: Twice the log-likelihood short of a perfect fit, on that scale too.
        degrees_of_freedom: Those of the deviance.
        p_value: The chance of so large a deviance if the model were right; NaN if no degree of
            freedom is left.
        expected: Party -> the counts that the model expects.
        state: The fitted model's steady state.
        survey: The survey.
        settings: The call's options, as plain JSON values.
        statistics: The work done, as plain JSON values.
        version: The version of fpopinion that computed it.
    """

    model: Model | None
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    undecided: tuple[str, ...]
    warnings: list[str]
    log_likelihood: float
    aic: float
    deviance: float
    degrees_of_freedom: int
    p_value: float
    expected: dict[str, Array]
    state: State
    survey: Survey
    settings: Mapping[str, Any]
    statistics: Mapping[str, Any]
    version: str = __version__

    def to_xarray(self) -> "xarray.Dataset":
        """Return the survey's Dataset with the expected counts; `estimate` is NaN if undecided."""
        names = list(self.parameters)
        low, high = np.array(list(self.intervals.values())).reshape(-1, 2).T
        values = np.array(list(self.parameters.values()))
        undecided = np.array([name in self.undecided for name in names], dtype=bool)
        dataset = self.survey.to_xarray().assign_coords(parameter=np.array(names, dtype=str))
        return dataset.assign(
            expected=(("party", "answer"), np.array(list(self.expected.values()))),
            estimate=("parameter", np.where(undecided, np.nan, values)),
            low=("parameter", low),
            high=("parameter", high),
            log_likelihood=self.log_likelihood,
            aic=self.aic,
            deviance=self.deviance,
            degrees_of_freedom=self.degrees_of_freedom,
            p_value=self.p_value,
        ).assign_attrs(
            kind="fit",
            fpopinion_version=self.version,
            settings=json.dumps({**self.settings, "survey": self.survey.settings}),
            statistics=json.dumps(dict(self.statistics)),
            warnings=json.dumps(self.warnings),
        )

    def _csv_rows(self) -> Any:
        """One row a parameter; for a model that was only scored, one row a party and answer."""
        dataset = self.to_xarray()
        unwanted = ["party", "answer"] if self.parameters else ["parameter"]
        return dataset.drop_dims(unwanted).to_dataframe().reset_index()

    def _table(self) -> Table:
        table = estimates_table(self)
        notes = [*table.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return Table(table.title, table.header, table.rows, notes)


def estimates_table(fit: Fit) -> Table:
    """Tabulate a fit without its warnings."""
    rows = []
    for name, value in fit.parameters.items():
        low, high = fit.intervals[name]
        # Enough digits to show two of the interval's width.
        width = max(high - low, 1e-7 * abs(value), 1e-300)
        digits = max(4, 2 + math.ceil(math.log10(max(abs(value), width) / width)))
        estimate = "undecided" if name in fit.undecided else f"{value:.{digits}g}"
        rows.append([name, estimate, f"{low:.{digits}g} to {high:.{digits}g}"])
    notes = [f"Log-likelihood {fit.log_likelihood:.1f}, AIC {fit.aic:.1f}", goodness_of_fit(fit)]
    header = ["parameter", "estimate", f"{100 * fit.settings['level']:g}% interval"]
    return Table("Fit of the steady state", header, rows, notes)


def goodness_of_fit(fit: Fit) -> str:
    """Say in one line how well the model fits."""
    chance = "so no test of fit" if math.isnan(fit.p_value) else f"p = {fit.p_value:.2g}"
    degrees = f"{fit.degrees_of_freedom} degree{'s' * (fit.degrees_of_freedom != 1)} of freedom"
    return f"Deviance {fit.deviance:.1f} on {degrees}, {chance}"
