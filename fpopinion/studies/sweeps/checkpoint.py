"""A sweep's checkpoint: its result file, in which unfinished points are `pending`."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray

from fpopinion._errors import InputError
from fpopinion._files import PathLike, output_path
from fpopinion._version import __version__
from fpopinion.io.result_files import load_result, save_result
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import EDGE, Dynamics, feedback_moments
from fpopinion.model.scenario import has_toml_form, to_toml
from fpopinion.studies.sweeps.dataset import field, swept, to_points
from fpopinion.studies.sweeps.grid import Grid
from fpopinion.studies.sweeps.points import Points
from fpopinion.studies.sweeps.solver import Solver
from fpopinion.studies.sweeps.warnings import collected_warnings

_INTERVAL = 1.0  # seconds between saves, or ten times the last save if that is longer
_BELIEFS = np.linspace(-EDGE, EDGE, 257)
_PROBES = 8


class Checkpoint:
    """Reads the finished points of this very sweep, and saves them now and then."""

    def __init__(self, path: PathLike, solver: Solver, grid: Grid) -> None:
        self._path = output_path(path, (".nc",))
        self._parties = list(solver.model.parties)
        self._identity = {
            "grid": _digest([(name, axis.tolist()) for name, axis in grid.items()]),
            "model": _digest(list(_model_traits(solver.model, grid))),
            "tol": repr(solver.tol),
            "initial": _digest(list(_start_traits(solver))),
            "version of fpopinion": __version__,
        }
        self.fingerprint = json.dumps(self._identity)
        self._due = time.monotonic() + _INTERVAL

    def read(self) -> Points | None:
        """The points saved so far, or None for a new file."""
        if not self._path.exists() or not self._path.stat().st_size:
            return None
        fix = "It is left as it is. Name another file, or delete this one to start again."
        try:
            saved = load_result(self._path)
        except InputError as error:
            cause = str(error).rpartition(". ")[0]
            raise InputError(f"The sweep cannot resume. {cause}. {fix}") from None
        if not isinstance(saved, xarray.Dataset) or "fingerprint" not in saved.attrs:
            raise InputError(f"'{self._path}' is not the checkpoint of a sweep. {fix}")
        theirs = json.loads(saved.attrs["fingerprint"])
        # A selection that was saved over the file keeps the attributes, but not the grid.
        axes = [(name, saved[name].values.tolist()) for name in swept(saved) if name in saved.dims]
        theirs["grid"] = _digest(axes)
        for part, ours in self._identity.items():
            if theirs.get(part) != ours:
                raise InputError(f"'{self._path}' holds a sweep with a different {part}. {fix}")
        try:
            points = to_points(saved)
        except (KeyError, ValueError):
            points = None
        if points is None or field(saved, "party").values.tolist() != self._parties:
            raise InputError(f"'{self._path}' holds only a selection from this sweep. {fix}")
        return points

    def save(self, dataset: Callable[[], xarray.Dataset], *, now: bool = False) -> None:
        """Replace the file in one step, if that is due or `now` is set."""
        began = time.monotonic()
        if now or began >= self._due:
            save_result(dataset(), self._path)
            ended = time.monotonic()
            self._due = ended + max(_INTERVAL, 10 * (ended - began))


def _digest(traits: object) -> str:
    return hashlib.sha256(json.dumps(traits).encode()).hexdigest()[:32]


def _rounded(*arrays: Any) -> list[str]:
    """Numbers without their last digits, which may differ from one machine to the next."""
    return [f"{value:.11g}" for array in arrays for value in np.ravel(array).round(13) + 0.0]


def _model_traits(model: Model, grid: Grid) -> Iterator[object]:
    """What tells this model from another, whatever its own values of the swept parameters."""
    model = model.with_parameters(**dict.fromkeys(grid, 0.0))
    if has_toml_form(model):
        yield to_toml(model)
        return
    # A function's code says nothing of the variables that it reads, so go by what it returns.
    yield list(model.parties), sorted(model.parameters.items())
    shares = np.random.default_rng(0).random((_PROBES, len(grid) + 1))
    for index, (moment, *row) in enumerate(shares):
        values = {
            name: float(axis.min() + np.ptp(axis) * ((index + share) / _PROBES))
            for (name, axis), share in zip(grid.items(), row, strict=True)
        }
        for party in model.parties:
            yield _probe(Dynamics(model, party, values), 0.5 * moment)


def _probe(dynamics: Dynamics, moment: float) -> object:
    moments = dict.fromkeys(feedback_moments(dynamics.model), moment)
    try:
        with collected_warnings():
            return _rounded(
                dynamics.reaction(_BELIEFS, 0.0, moments),
                dynamics.noise(0.0, moments),
                dynamics.tau(0.0, moments),
                dynamics.belief_breaks(0.0, moments),
            )
    except Exception as error:  # part of a grid may be invalid, and a function may raise anything
        return type(error).__name__


def _start_traits(solver: Solver) -> Iterator[object]:
    for start in solver.starts.values():
        yield _rounded(start.cdf(_BELIEFS), start.atoms, start.mean(), start.std())
