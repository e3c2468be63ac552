"""A sweep's points as a labelled Dataset, and back."""

import json
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray

from fpopinion._errors import InputError
from fpopinion.results.ends import KINDS, kind_index
from fpopinion.studies.sweeps.grid import Grid, shape_of
from fpopinion.studies.sweeps.points import NUMBERS, OK, STATUSES, Points

_PEAKS = ("no peak", "one peak", "two peaks", "three or more peaks")
_SIDES = ("-1", "+1", "both ends")
# Every regime, from the mildest. `_regimes` relies on this order.
REGIMES = (
    *_PEAKS,
    *(f"{peaks}, pile-up at {side}" for side in _SIDES for peaks in _PEAKS),
    *(f"escape to {side}" for side in _SIDES),
    *STATUSES[1:],
)


def to_dataset(
    points: Points, grid: Grid, parties: Sequence[str], attributes: dict[str, str]
) -> xarray.Dataset:
    """Label the points, and add what follows from their numbers."""
    numbers, solved = dict(points.numbers), points.status == OK
    mean = numbers["mean_belief"]
    count = np.isfinite(numbers["peak_belief"]).sum(axis=-1)
    numbers["peak_belief"] = numbers["peak_belief"][..., : max(count.max(), 1)]
    kinds = np.where(solved[:, None, None], kind_index(numbers["kappa"]), len(KINDS))
    columns = {name: (numbers[name], axes) for name, axes in NUMBERS.items()} | {
        "peak_count": (np.where(solved[:, None], count, np.nan), ()),
        "end_kind": (_words((*KINDS, ""), kinds), ("end",)),
        "mean_gap": (mean[:, :, None] - mean[:, None, :], ("other_party",)),
        "regime": (_words(REGIMES, _regimes(count, kinds, points.status)), ()),
        "status": (_words(STATUSES, points.status)[:, None].repeat(len(parties), axis=1), ()),
        "reason": (points.reason[:, None].repeat(len(parties), axis=1), ()),
    }
    variables = {}
    for name, (values, axes) in columns.items():
        dims = [_own("party", grid), *grid, *(_own(axis, grid) for axis in axes)]
        shape = (len(parties), *shape_of(grid), *values.shape[2:])
        variables[_own(name, grid)] = dims, values.swapaxes(0, 1).reshape(shape)
    labels = {
        "party": list(parties),
        "other_party": list(parties),
        "end": [-1, 1],
        "peak_rank": np.arange(numbers["peak_belief"].shape[-1]) + 1,
    }
    coordinates = {**grid, **{_own(name, grid): values for name, values in labels.items()}}
    return xarray.Dataset(variables, coordinates, attributes)


def to_points(dataset: xarray.Dataset) -> Points:
    """The inverse of `to_dataset`."""
    names = swept(dataset)

    def rows(name: str) -> Any:
        values = field(dataset, name).transpose(_own("party", names), *names, ...).values
        more = values.shape[-1:] if NUMBERS.get(name) else ()
        return values.reshape(len(values), -1, *more).swapaxes(0, 1).copy()

    status = np.array([STATUSES.index(word) for word in rows("status")[:, 0]], np.int8)
    return Points({name: rows(name) for name in NUMBERS}, status, rows("reason")[:, 0])


def swept(dataset: object) -> list[str]:
    """The parameters of a sweep, in order."""
    if not isinstance(dataset, xarray.Dataset) or dataset.attrs.get("kind") != "sweep":
        raise InputError(
            f"This {type(dataset).__name__} is not the result of a sweep. Pass what fp.sweep "
            "returned, or a selection from it."
        )
    return list(json.loads(dataset.attrs["settings"])["parameters"])


def field(dataset: xarray.Dataset, name: str) -> xarray.DataArray:
    """One of the sweep's own variables or coordinates."""
    return dataset[_own(name, swept(dataset))]


def _own(name: str, parameters: Collection[str]) -> str:
    """A swept parameter keeps its name; ours gives way, with a trailing underscore."""
    return _own(name + "_", parameters) if name in parameters else name


def _words(words: Sequence[str], codes: Any) -> Any:
    # Objects share their text, where fixed-width strings would take most of a sweep's memory.
    return np.array(words, dtype=object)[codes]


def _regimes(count: Any, kinds: Any, status: Any) -> Any:
    """Each party's place in REGIMES at each point."""
    piled, escaping = ((kinds == KINDS.index(kind)) @ [1, 2] for kind in ("pile-up", "escape"))
    codes = np.minimum(count, len(_PEAKS) - 1) + len(_PEAKS) * piled
    codes = np.where(escaping, REGIMES.index("escape to -1") - 1 + escaping, codes)
    return np.where((status == OK)[:, None], codes, len(REGIMES) - len(STATUSES) + status[:, None])
