"""Mean times and chances along a chain, as sums of positive terms kept in logarithms.

The chain is an electrical line: a cell's resistance is ∫ 1/p over it, where p is the steady
density, and each edge holds its share of ∫ p. No sum can cancel or overflow.
"""

import numpy as np

from fpopinion._types import Array
from fpopinion.density.long_time.chain import Chain


class Line:
    """A chain's resistances and masses.

    Attributes:
        density: log p at each edge, up to a constant.
        masses: The log of each edge's mass. A tail that turns people back adds to its edge's.
        left, right: The log of the resistance from each edge to that end; infinite where the end
            turns people back.
    """

    def __init__(self, chain: Chain) -> None:
        rises, log_widths = chain.slopes * chain.widths, np.log(chain.widths)
        # Summing outward from a flat place keeps steep tails from swamping the digits there.
        self.density = outward_sum(rises, int(np.argmin(np.abs(chain.slopes))))
        before, after = self.density[:-1], self.density[1:]
        size = np.maximum(np.abs(rises), 1e-300)
        resistances = log_widths - np.minimum(before, after) + np.log(-np.expm1(-size) / size)
        outer_resistances, outer_masses = np.full(2, -np.inf), np.full(2, -np.inf)
        for end, tail in zip((0, -1), chain.tails, strict=True):
            if tail is not None:
                outer_resistances[end] = -self.density[end] - np.log(tail) if tail > 0 else np.inf
                outer_masses[end] = self.density[end] - np.log(-tail) if tail < 0 else -np.inf
        self.masses = np.logaddexp(
            np.append(before + log_widths + np.log(_share(rises)), outer_masses[1]),
            np.append(outer_masses[0], after + log_widths + np.log(_share(-rises))),
        )
        self.left = _running(np.append(outer_resistances[0], resistances))
        self.right = _running(np.append(resistances, outer_resistances[1])[::-1])[::-1]

    def chances(self) -> tuple[Array, Array]:
        """The log of the chance, from each edge, of ending at the left and at the right."""
        if np.isposinf(self.left[0]) or np.isposinf(self.right[-1]):
            never, surely = np.full_like(self.left, -np.inf), np.zeros_like(self.left)
            return (never, surely) if np.isposinf(self.left[0]) else (surely, never)
        total = np.logaddexp(self.left, self.right)
        return self.right - total, self.left - total

    def collect(self, logs: Array) -> Array:
        """Solve g'' + k g' = -f, from log f to log g. For f = 1, g/D is the mean time to leave."""
        to_left, to_right = self.chances()
        if np.isposinf(self.left[0]):
            rising, falling = to_right, self.right
        else:
            rising, falling = self.left, to_left
        load = self.masses + logs
        behind = _running(load + rising)
        ahead = np.append(_running((load + falling)[:0:-1])[::-1], -np.inf)
        return np.asarray(np.logaddexp(falling + behind, rising + ahead))


def outward_sum(rises: Array, anchor: int) -> Array:
    """The height of each edge over the edge `anchor`."""
    before = -np.cumsum(rises[:anchor][::-1])[::-1]
    return np.concatenate([before, [0.0], np.cumsum(rises[anchor:])])


def _running(logs: Array) -> Array:
    return np.asarray(np.logaddexp.accumulate(logs))


def _share(rise: Array) -> Array:
    """A cell's mass that falls to its left edge, over its width and the density at that edge."""
    size = np.maximum(np.abs(rise), 0.01)
    downhill = 1 / size - np.exp(-size) / -np.expm1(-size)
    small = np.clip(rise, -0.01, 0.01)
    exact = np.where(rise < 0, downhill, 1 - downhill)
    return np.where(np.abs(rise) < 0.01, 0.5 + small / 12 - small**3 / 720, exact)
