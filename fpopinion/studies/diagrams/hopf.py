"""Stability along a branch under feedback, and the points where oscillation sets in."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpopinion._types import Array, Mask
from fpopinion.density.feedback.stability import eigenvalues, unstable_modes
from fpopinion.studies.diagrams.density import Path

_CLOSEST = 2e-5  # along a branch: the nearest pair of Hopf points that is still sought
_ROUNDING = 1e-8  # of an eigenvalue, relative to its size


class Crossing(NamedTuple):
    """Where along a path eigenvalues cross the imaginary axis, and the error of that place.

    `frequency` is 0 for two real ones that cross together, as symmetry can make them.
    """

    place: float
    error: float
    frequency: float
    growing: bool  # as s rises


class Spectra:
    """The eigenvalues along a path, each computed once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._known: dict[float, NDArray[np.complex128]] = {}

    def stable(self, places: Array) -> Mask:
        """Whether the state at each place is stable."""
        self._learn(places.tolist())
        return np.array([not self._growing(place)[0] for place in places.tolist()], dtype=bool)

    def crossings(self, places: Array) -> Iterator[Crossing]:
        """Every crossing of two eigenvalues at once, given places clear of folds and forks."""
        from scipy.optimize import brentq

        marks = places.tolist()
        self._learn(marks)
        while fresh := self._doubtful(marks):
            self._learn(fresh)
            marks = sorted(marks + fresh)
        for low, high in pairwise(marks):
            fewer, more = sorted((self._growing(low)[0], self._growing(high)[0]))
            for rank in range(fewer, more - 1, 2):
                place = brentq(self._real_part, low, high, (rank,), xtol=1e-9)
                yield self._sharpened(rank, place, low, high)
        for place, cell in zip(marks[:1] + marks[-1:], (marks[:2], marks[-2:]), strict=False):
            # At the very end of a path, a pair may reach the axis without being seen to cross it.
            values = self._known[place]
            ranks = np.flatnonzero(np.abs(values.real) < _ROUNDING * np.abs(values.imag))
            if ranks.size and len(cell) == 2:
                yield self._sharpened(int(ranks[0]), place, *cell)

    def _learn(self, places: list[float]) -> None:
        if fresh := [place for place in places if place not in self._known]:
            for place, row in zip(fresh, self.path.rows(np.array(fresh)), strict=True):
                self._known[place] = eigenvalues(self.path.response, row)

    def _growing(self, place: float) -> tuple[int, int]:
        """How many eigenvalues grow, and how many of those oscillate."""
        values = self._known[place]
        return unstable_modes(values), unstable_modes(values[values.imag != 0])

    def _doubtful(self, marks: list[float]) -> list[float]:
        """The middles of the cells that may hide a Hopf point."""
        counts, pairs = np.array([self._growing(place) for place in marks]).reshape(-1, 2).T
        # One that shares its cell with a fold changes the count by one only.
        doubtful = (np.diff(counts) % 2 == 1) & (np.diff(pairs) != 0)
        spectra = (self._known[place] for place in marks)
        damping = np.array([np.abs(np.cos(np.angle(own))).min(initial=1.0) for own in spectra])
        widths = np.diff(marks)
        for k in range(1, len(marks) - 1):
            rises = damping[[k - 1, k + 1]] - damping[k]
            # A pair that nears the axis and turns back may have crossed it in between.
            if rises.min() >= 0 and np.ptp(counts[k - 1 : k + 2]) == 0:
                steepest = (rises / widths[k - 1 : k + 1]).max()
                doubtful[k - 1 : k + 1] |= damping[k] < np.minimum(
                    steepest * widths[k - 1 : k + 1], 0.3
                )
        return [
            (marks[k] + marks[k + 1]) / 2 for k in np.flatnonzero(doubtful & (widths > _CLOSEST))
        ]

    def _real_part(self, place: float, rank: int) -> float:
        self._learn([place])
        values = self._known[place]
        return float(values[rank].real) if rank < values.size else -1.0

    def _sharpened(self, rank: int, place: float, low: float, high: float) -> Crossing:
        """The crossing of one eigenvalue at about `place`, in the cell from `low` to `high`."""
        near = np.clip(place + 0.01 * (high - low) * np.array([-1, 1]), low, high).tolist()
        slope = (self._real_part(near[1], rank) - self._real_part(near[0], rank)) / np.ptp(near)
        # A finer discretisation corrects the place, and that correction bounds the error.
        finer = eigenvalues(self.path.response, self.path.rows(np.array([place]))[0], fine=True)
        value = finer[min(rank, finer.size - 1)] if finer.size else 0j
        shift, blur = np.array([-value.real, _ROUNDING * abs(value)]) / (slope or 1.0)
        shift = np.clip(shift, low - high, high - low)
        swings = abs(value.imag) > 1e-3 * abs(slope) * (high - low)
        error = float(abs(shift) + abs(blur) + 4e-9)
        return Crossing(float(place + shift), error, float(abs(value.imag) * swings), slope > 0)
