"""The Euler–Maruyama step on b itself, for τ db = (1 - b²) (v dt + σ_r dW) in Itô's sense."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpopinion._types import Array
from fpopinion.model.dynamics import EDGE

_NEAR_AN_END = 1 - 1e-9
_SPACING = 1 - EDGE  # of floats next to an end


@dataclass(frozen=True)
class Coefficients:
    """One party's v(b), σ_r and τ at the start of a step. `reaction` returns a fresh array."""

    reaction: Callable[[Array], Array]
    noise: float | Array
    tau: float | Array


class Block:
    """Some of one party's agents, with their own stream of random numbers.

    Attributes:
        cut_steps: How many steps would have left (-1, 1).
        held: Which agents have ever been so near an end that floating point held them.
    """

    def __init__(self, party: str, beliefs: Array, normals: Callable[[], Array]) -> None:
        self.party, self.beliefs, self.normals = party, beliefs, normals
        self.cut_steps = 0
        self.held = np.zeros(beliefs.shape, dtype=bool)

    def advance(self, now: Coefficients, dt: float, steps: int) -> None:
        """Take steps of b += (1 - b²) (v dt + σ_r √dt Z) / τ, with Z standard normal."""
        b, kick = self.beliefs, now.noise * dt**0.5 / now.tau
        for _ in range(steps):
            # In place, since a fresh array for each term would cost more than the arithmetic.
            pull = now.reaction(b)
            pull *= dt / now.tau
            new = self.normals()
            new *= kick
            new += pull
            room = b * b
            new *= np.subtract(1, room, out=room)
            new += b
            if new.max() > _NEAR_AN_END or new.min() < -_NEAR_AN_END:
                self._guard_the_ends(new, pull, kick)
            b[...] = new

    def _guard_the_ends(self, new: Array, pull: Array, kick: float | Array) -> None:
        """A step that would reach or cross an end goes half of the way to that end instead."""
        near = np.nonzero(np.abs(new) > _NEAR_AN_END)
        b, to = self.beliefs[near], new[near]
        free = np.abs(b) < 1  # whoever starts in an atom at ±1 stays there, as the equation says
        leaving = free & (np.abs(to) >= 1)
        new[near] = to = np.where(leaving, np.clip((b + np.sign(to)) / 2, -EDGE, EDGE), to)
        self.cut_steps += int(np.count_nonzero(leaving))
        pace = np.abs(pull[near]) + np.broadcast_to(kick, new.shape)[near]
        self.held[near] |= free & (np.abs(to) > _NEAR_AN_END) & ((1 - to * to) * pace < _SPACING)
