"""The observed orders of convergence in space and in time."""

from pathlib import Path

import fpopinion as fp
from validation import closed_forms, pictures
from validation.report import Check

TITLE = "Orders of convergence"
TEXT = """\
`cells=` and `dt=` turn error control off and fix the mesh or the step. The order is the slope of a
line fitted to the largest error of `cdf`: for a beta steady state, and for Beneš's solution from
t = 1 to 3. A fixed mesh has panels of four cells, which should give an order of 4 to 5; fixed
steps use the two-stage Radau IIA method, of order 3. Under `tol` the solver uses higher orders.

![Error against the number of cells and against the step](images/validation-orders.png)"""

_CELLS = (32, 64, 128, 256, 512, 1024)
_STEPS = (1, 0.5, 0.25, 0.125, 0.0625, 0.03125)


def run(out: Path, quick: bool) -> list[Check]:
    """Fit the orders, and cap the finest errors."""
    beta, benes = closed_forms.beta(0.4, 0.2, 0.3), closed_forms.benes(0.3, 0.5, 3)
    start = fp.evolve(benes.model, 1, initial=0.3, tol=1e-11).at(1)
    steady = [beta.miss(fp.steady_state(beta.model, cells=cells)) for cells in _CELLS]
    space = [benes.miss(fp.evolve(benes.model, 3, initial=start, cells=n).at(3)) for n in _CELLS]
    time = [benes.miss(fp.evolve(benes.model, 3, initial=start, dt=dt).at(3)) for dt in _STEPS]
    figure, left, right = pictures.two_panels()
    checks = [
        Check(
            "Order in space, steady", -pictures.power_law(left, _CELLS, steady, "steady"), 3.8, 5.5
        ),
        Check(
            "Order in space, in time", -pictures.power_law(left, _CELLS, space, "Beneš"), 3.8, 5.5
        ),
        Check("Order in time", pictures.power_law(right, _STEPS, time, "Beneš"), 2.8, 3.2),
        Check(f"Error with {_CELLS[-1]:,} cells", max(steady[-1], space[-1]), high=1e-9),
        Check(f"Error with dt = {_STEPS[-1]}", time[-1], high=1e-7),
    ]
    left.set(xlabel="Cells", ylabel="Largest error of cdf")
    right.set(xlabel="Step")
    pictures.save(figure, out, "orders")
    return checks
