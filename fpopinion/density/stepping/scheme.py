"""The orders of the scheme, chosen for a tolerance."""

import math
from dataclasses import dataclass, replace

from fpopinion.density.mesh import FIXED_NODES


@dataclass(frozen=True)
class Scheme:
    """The order in space and time.

    Attributes:
        nodes: Cells in a panel.
        stages: Radau stages in a step of a changing equation.
        parts: Radau steps taken at once while the equation is constant.
        part_stages: The stages of each of those.
    """

    nodes: int
    stages: int
    parts: int
    part_stages: int

    def shortened(self, share: float) -> "Scheme":
        """The scheme for a step that a stop cuts to this share of its length. 0 means unknown."""
        return replace(self, parts=math.ceil(self.parts * share)) if 0 < share < 1 else self


def scheme_for(tol: float, rough: bool, fixed_mesh: bool, fixed_steps: bool) -> Scheme:
    """High orders pay at tight tolerances, though less so from a `rough` start.

    What a convergence study fixes gets a low order, so that its error stays above rounding.
    """
    nodes = 8 if tol >= 5e-4 else 10 if tol >= 5e-5 else 12 if tol >= 5e-7 else 16
    nodes = FIXED_NODES if fixed_mesh else min(nodes, 12) if rough else nodes
    if fixed_steps:
        return Scheme(nodes, 2, 1, 2)
    return Scheme(nodes, 7, 4, 5 if tol >= 5e-7 else 7)
