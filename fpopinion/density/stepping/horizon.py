"""People beyond the last panel, and the proof that they have not come back.

Following an escaping population for a million days would take a mesh a million wide, although
beyond |y| = 19 everyone's belief is ±1 in floating point. So the mesh stops at a horizon, and the
outermost cell keeps whoever passes it. Out there y is a Brownian motion with drift, so for every θ
the chance of a retreat by more than (x + 32)/θ is below e⁻³², where x is the largest value of
∫(θ a + θ² D) dt over any stretch of time, with a counted inward.
"""

import numpy as np

from fpopinion._types import Array
from fpopinion.density.stepping.radau import radau
from fpopinion.density.stepping.step import Advance

FIRST_HORIZON = 200.0
LAST_HORIZON = 1e7
_THETA = np.geomspace(1e-7, 1e3, 41)[:, None]


class Horizon:
    """What has passed the two horizons of one party.

    Attributes:
        distance: The |y| at which the mesh stops.
        masses: The masses beyond.
    """

    def __init__(self, distance: float, masses: Array, known_beyond: Array) -> None:
        self.distance, self.masses = distance, masses
        self._origin = np.minimum(distance, known_beyond)
        self._exponents = np.zeros((_THETA.size, 2))

    def follow(self, advance: Advance, length: float) -> None:
        """Count in a step."""
        edges, fluxes = advance.field.grid.edges, advance.stages.fluxes
        reached = np.array([-edges[0], edges[-1]]) >= self.distance
        if not (reached.any() or self.masses.any()):
            return
        self.masses = self.masses + reached * advance.increments[-1, [0, -1]] * [1, -1]
        inward = np.stack([fluxes.drift[..., 0, 0], -fluxes.drift[..., -1, -1]], axis=-1)
        rates = _THETA * inward.reshape(-1, 1, 2) + _THETA**2 * fluxes.diffusion.reshape(-1, 1, 1)
        mean_rate = rates[0] if len(rates) == 1 else rates.T.dot(radau(len(rates) - 1).weights).T
        # Within the step, the stretch may begin or end anywhere.
        swing = np.minimum(np.maximum(rates.max(axis=0), 0), np.maximum(-rates.min(axis=0), 0))
        self._exponents = np.maximum(self._exponents + length * mean_rate, 0.0) + length * swing
        self._exponents *= self.masses > 0

    def bounds(self) -> Array:
        """For each end, a |y| that the mass beyond the horizon is still beyond."""
        return np.asarray(self._origin - ((self._exponents + 32) / _THETA).min(axis=0))
