"""Checks on the plain arguments that many calls share."""

import math
from collections.abc import Sized
from numbers import Real

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array

MAX_TIMES = 100_000


def finite_number(name: str, value: object) -> float:
    """Return `value` as a float, or say why it is not one."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for floating point. Use a smaller one.") from None
    raise InputError(f"{name} is {value!r}, but it must be a finite number.")


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float above zero."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} is {number:g}, but it must be above 0. Give a positive number.")
    return number


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`; a whole float such as 1e6 will do."""
    number = finite_number(name, value)
    if not number.is_integer() or not low <= number <= high:
        raise InputError(
            f"{name} is {number:.16g}, but it must be a whole number from {low:,} to {high:,}. "
            "Choose one in that range."
        )
    return int(number)


def output_times(times: object, start: float) -> Array:
    """Return one time, or several, as an increasing array that begins at `start` or later."""
    if isinstance(times, Sized) and getattr(times, "ndim", None) != 0 and len(times) > MAX_TIMES:
        raise InputError(
            f"{len(times):,} times were asked for, but the limit is {MAX_TIMES:,}. Ask for fewer."
        )
    try:
        values = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"times is {times!r}, but it must be a finite number or a list of them, such as "
            "[10, 20, 30]. For the long run, use steady_state."
        )
    if values.min() < start:
        rule = "times cannot be negative" if start == 0 else f"the clock starts at {start:g}"
        raise InputError(
            f"The time {values.min():g} was asked for, but {rule}. Ask for times from {start:g} "
            "on, or move the start with start_time."
        )
    backward = np.flatnonzero(values[1:] <= values[:-1])
    if backward.size:
        first, second = values[backward[0] : backward[0] + 2]
        raise InputError(
            f"The time {second:g} follows {first:g}, but times must increase. Sort them and "
            "drop repeats."
        )
    return values
