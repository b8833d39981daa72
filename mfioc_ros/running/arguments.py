"""The arrays that users give to an estimate's methods, checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.support.arrays import Array


def numbers(name: str, value: Any) -> Array:
    """As floats."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must be a list or an array of numbers.") from cause


def checked_times(t: Any) -> Array:
    """At least one, in order."""
    times = numbers("t", t)
    if times.ndim != 1 or not len(times) or not (np.diff(times, prepend=times[0]) >= 0).all():
        raise InputError("t must be a list of finite times that never decrease.")
    return times


def rows(name: str, value: Any, count: int, widths: set[int]) -> Array | None:
    """`count` rows of one of these widths, from that many or from one; None for None."""
    if value is None:
        return None
    given = numbers(name, value)
    if given.ndim < 2:
        column = given.shape == (count,) and 1 in widths
        given = given[:, None] if column else np.atleast_2d(given)
    fits = given.ndim == 2 and len(given) in (1, count) and given.shape[1] in widths
    if not fits or not np.isfinite(given).all():
        raise InputError(
            f"{name} must be {count} rows of {either(widths)} finite numbers, or one such row, "
            f"and it has shape {np.shape(value)}."
        )
    return np.broadcast_to(given, (count, given.shape[1]))


def either(counts: set[int]) -> str:
    """As in "2 or 3"."""
    return " or ".join(map(str, sorted(counts)))
