"""What each operation of a formula does to numbers and arrays. NaN always spreads."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]


def _comparison(test: Operation) -> Operation:
    def compare(left: Any, right: Any) -> Any:
        if not (left.ndim or right.ndim):
            return np.float64(test(left, right) if left == left and right == right else np.nan)
        return np.where(np.isnan(np.maximum(left, right)), np.nan, test(left, right))[()]

    return compare


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))[()]


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


COMPARISONS: dict[str, Operation] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
UNARY_FUNCTIONS: dict[str, Operation] = {
    "abs": operator.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "tanh": np.tanh,
    "sin": np.sin,
    "cos": np.cos,
    "erf": _erf,
}
# Python's operators, not ufuncs: on NumPy's scalars they are ten times as quick.
OPERATIONS: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
    "square": lambda value: value * value,
    "min": np.minimum,
    "max": np.maximum,
    "where": _where,
    **UNARY_FUNCTIONS,
    **{symbol: _comparison(test) for symbol, test in COMPARISONS.items()},
}
