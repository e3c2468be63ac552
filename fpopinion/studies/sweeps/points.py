"""The results at some points of a sweep, as plain arrays with one row a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpopinion._types import Indices

STATUSES = ("ok", "invalid", "oscillating", "failed", "pending")
OK, INVALID, OSCILLATING, FAILED, PENDING = range(len(STATUSES))

# Each stored number, with its axes after those of the point and the party.
NUMBERS: dict[str, tuple[str, ...]] = {
    "mean_belief": (),
    "std_belief": (),
    "peak_belief": ("peak_rank",),
    "kappa": ("end",),
    "atoms": ("end",),
    "overlap": ("other_party",),
    "error": (),
}


@dataclass
class Points:
    """Numbers, which are NaN wherever `status` is not OK, and the reason for each failure."""

    numbers: dict[str, Any]
    status: Any
    reason: Any

    @classmethod
    def pending(cls, count: int, parties: int) -> "Points":
        """Points that are yet to be solved."""
        sizes = {"peak_rank": 1, "end": 2, "other_party": parties}
        numbers = {
            name: np.full((count, parties, *(sizes[axis] for axis in axes)), np.nan)
            for name, axes in NUMBERS.items()
        }
        return cls(numbers, np.full(count, PENDING, np.int8), np.full(count, "", object))

    def set_party(self, party: int, **numbers: Any) -> None:
        """Store one party's numbers at every point."""
        for name, values in numbers.items():
            self._store(name, (slice(None), party), np.asarray(values))

    def put(self, rows: Indices, other: "Points") -> None:
        """Replace the points at `rows`."""
        for name, values in other.numbers.items():
            self._store(name, (rows, slice(None)), values)
        self.status[rows], self.reason[rows] = other.status, other.reason

    def _store(self, name: str, where: tuple[Any, Any], values: Any) -> None:
        if name == "peak_belief":
            width = max(values.shape[-1], self.numbers[name].shape[-1])
            self.numbers[name], values = _padded(self.numbers[name], width), _padded(values, width)
        self.numbers[name][where] = values


def _padded(values: Any, width: int) -> Any:
    if values.shape[-1] == width:
        return values
    padding = np.full((*values.shape[:-1], width - values.shape[-1]), np.nan)
    return np.concatenate([values, padding], axis=-1)
