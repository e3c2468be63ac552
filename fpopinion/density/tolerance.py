"""The range of accuracies that can be asked for."""

from fpopinion._checks import positive_number
from fpopinion._errors import ConvergenceError, InputError


def checked_tol(tol: object, floor: float) -> float:
    """Return `tol` as a float, unless it is meaningless or below what rounding allows."""
    value = positive_number("tol", tol)
    if value >= 1:
        raise InputError(
            f"tol is {value:g}, but it bounds an error of cdf and must be below 1. Try 1e-5."
        )
    if value < floor:
        raise ConvergenceError(
            f"tol={value:g} cannot be reached: rounding in double precision limits this solver to "
            f"about {floor:g}. Ask for a larger tol."
        )
    return value
