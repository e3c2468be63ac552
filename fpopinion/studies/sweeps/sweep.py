"""The long run at every point of a grid of parameters."""

import json
import math
import pickle
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing
from queue import SimpleQueue
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike

from fpopinion._errors import InputError, warn
from fpopinion._files import PathLike
from fpopinion._progress import progress
from fpopinion._types import Array, Indices
from fpopinion._version import __version__
from fpopinion.density.tolerance import checked_tol
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import feedback_moments, refuse_time, require_model
from fpopinion.model.places import brief
from fpopinion.model.scenario import has_toml_form, to_toml
from fpopinion.results.initial import UNIFORM, describe_initial, resolve_initial
from fpopinion.studies.sweeps.checkpoint import Checkpoint
from fpopinion.studies.sweeps.dataset import to_dataset
from fpopinion.studies.sweeps.grid import Grid, checked_grid, shape_of, tiles, values_at
from fpopinion.studies.sweeps.points import PENDING, Points
from fpopinion.studies.sweeps.solver import Solver

_BATCH = 400  # points solved together: enough to hide NumPy's overhead, few enough for the cache
_SENT = 4  # single points in one task of an executor
_IN_FLIGHT = 2_000  # tasks
_WARNINGS = 5

Task = tuple[Indices, Array]
Solved = Generator[tuple[Indices, tuple[Points, list[str]]], None, None]


def sweep(
    model: Model,
    grid: Mapping[str, ArrayLike],
    *,
    initial: object = "uniform",
    tol: float = 1e-8,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> xarray.Dataset:
    """Find what `steady_state` gives at every combination of some parameters' values.

    A point that fails has NaN for its numbers, a `status` other than "ok", and a `reason`.
    Escape is no failure and gives no warning: it shows in `end_kind`, `atoms` and `regime`.

    Args:
        model: A model whose formulas do not use `t`.
        grid: Each parameter's values.
        initial: Where people start, afresh at every point.
        tol: The largest error allowed in any party's `cdf`.
        executor: Any `concurrent.futures` executor, or a Dask client. It is left running.
        checkpoint: A `.nc` file that keeps the finished points, and in the end the result.
            The same call resumes from it. A file that holds anything else is refused.

    Returns:
        Over `party` and the parameters: `mean_belief`, `std_belief`, `peak_count`, `regime`,
        `error`, `status` and `reason`; `peak_belief` by `peak_rank`; `end_kind`, `kappa` and
        `atoms` by `end`; `mean_gap` and `overlap` by `other_party`.
    """
    refuse_time(require_model(model), "sweep", "evolve at each value of the parameters")
    axes, executor = checked_grid(model, grid), _checked_executor(executor)
    solver = _solver(model, axes, initial, tol)
    attributes = _attributes(solver, initial)
    keeper = None if checkpoint is None else Checkpoint(checkpoint, solver, axes)
    points = (keeper and keeper.read()) or Points.pending(
        math.prod(shape_of(axes)), len(model.parties)
    )
    if keeper:
        attributes["fingerprint"] = keeper.fingerprint
    resumed = done = int(np.count_nonzero(points.status != PENDING))

    def dataset() -> xarray.Dataset:
        attributes["statistics"] = json.dumps({"points": points.status.size, "resumed": resumed})
        return to_dataset(points, axes, list(model.parties), attributes)

    size = _BATCH if solver.batched else 1 if executor is None else _SENT
    solved = _solve(solver, _tasks(axes, points, size), executor)
    heard: dict[str, None] = {}
    try:
        with progress("sweep") as report, closing(solved):
            for rows, (part, messages) in solved:
                done += rows.size
                points.put(rows, part)
                heard.update(dict.fromkeys(messages))
                report(done / points.status.size)
                if keeper and done < points.status.size:
                    keeper.save(dataset)
    finally:
        if keeper and done > resumed:
            keeper.save(dataset, now=True)
    for message in list(heard)[:_WARNINGS]:
        warn(f"At some points of the sweep: {message}")
    if len(heard) > _WARNINGS:
        warn(f"The sweep gave {len(heard) - _WARNINGS:,} more warnings, which are not shown.")
    return dataset()


def _checked_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client's own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor is {brief(executor)}, but it must be a concurrent.futures executor or a "
            "Dask client. Pass one such as ProcessPoolExecutor(4)."
        )
    return executor


def _solver(model: Model, grid: Grid, initial: object, tol: float) -> Solver:
    starts, _ = resolve_initial(model, initial, 0.0)
    uniform = frozenset(party for party, start in starts.items() if start is UNIFORM)
    # A Python function may not expect an array for a parameter.
    batched = has_toml_form(model) and not feedback_moments(model)
    batched &= not any(any(start.atoms) for start in starts.values())
    return Solver(model, tuple(grid), starts, uniform, checked_tol(tol, 1e-14), batched)


def _attributes(solver: Solver, initial: object) -> dict[str, str]:
    settings = {"parameters": solver.names, "initial": describe_initial(initial), "tol": solver.tol}
    known = {"kind": "sweep", "fpopinion_version": __version__, "settings": json.dumps(settings)}
    if has_toml_form(solver.model):
        return known | {"scenario": to_toml(solver.model)}
    return known | {"scenario_omitted": "The model has Python functions, so it has no TOML form."}


def _tasks(grid: Grid, points: Points, size: int) -> Iterator[Task]:
    for tile in tiles(grid, size):
        if (rows := tile[points.status[tile] == PENDING]).size:
            yield rows, values_at(grid, rows)


def _solve(solver: Solver, tasks: Iterator[Task], executor: Executor | None) -> Solved:
    """Yield each task's rows and result as it finishes. Closing this cancels the rest."""
    if executor is None:
        yield from ((rows, solver(values)) for rows, values in tasks)
        return
    running: dict[Future[Any], Indices] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        while (task := next(tasks, None)) or running:
            if task:
                future = executor.submit(solver, task[1])
                running[future] = task[0]
                future.add_done_callback(finished.put)
            if not task or len(running) >= _IN_FLIGHT or not finished.empty():
                future = finished.get()
                yield running.pop(future), future.result()
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if not any(word in str(error).lower() for word in ("pickle", "serialize", "local object")):
            raise
        raise InputError(
            f"The executor cannot send the model to its workers ({error}). Write its functions "
            "as formulas, or define them at the top level of a module."
        ) from None
    finally:
        for future in running:
            future.cancel()
