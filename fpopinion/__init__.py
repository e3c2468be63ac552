"""Densities, reference agents and bifurcations for pull-and-shove opinion dynamics.

The names in `__all__` are the public interface. Each is imported on first use, so that a quick
solve does not wait for libraries that it does not need.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fpopinion._version import __version__ as __version__

_HOMES = {
    "ConvergenceError": "_errors",
    "EscapeWarning": "_errors",
    "InputError": "_errors",
    "Model": "model.definition",
    "Party": "model.definition",
    "Source": "model.definition",
    "load_scenario": "model.scenario",
    "save_scenario": "model.scenario",
    "reaction_map": "model.reaction_map",
    "Distribution": "results.distribution",
    "State": "results.state",
    "Trajectory": "results.trajectory",
    "Survey": "results.survey",
    "steady_state": "density.steady",
    "evolve": "density.evolve",
    "decay_rates": "density.rates",
    "quasi_stationary": "density.quasi_stationary",
    "first_passage": "density.first_passage",
    "simulate": "agents.simulate",
    "load_result": "io.result_files",
    "save_result": "io.result_files",
    "read_survey": "io.surveys",
    "compare": "studies.compare",
    "residual": "studies.residual",
    "fixed_points": "studies.fixed_points",
    "equilibria": "studies.equilibria",
    "bifurcations": "studies.bifurcations",
    "sweep": "studies.sweep",
    "fit": "studies.fit",
}
__all__ = ["plot", *_HOMES]

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "plot":
            return import_module("fpopinion.plot")
        if name not in _HOMES:
            raise AttributeError(f"module 'fpopinion' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"fpopinion.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return sorted(__all__)
