"""Numbers and times from whatever holds them in Python: lists, NumPy or pandas."""

from __future__ import annotations

from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.support.arrays import Array

_SECOND = np.timedelta64(1, "s")


def numbers(name: str, value: Any) -> Array:
    """Finite real numbers. `name` is what the user calls the value."""
    try:
        if np.asarray(value).dtype.kind in "cmM":  # these would convert, and lose their meaning
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers with rows alike.") from error
    if np.ma.isMaskedArray(value):
        array = np.where(value.mask, np.nan, array)
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        where = f"row {place[0]}" + (f", column {place[1]}" if len(place) > 1 else "")
        raise InputError(f"{name} is NaN or infinite at {where}. Remove those rows first.")
    return array


def seconds(name: str, value: Any) -> Array:
    """Numbers as they are; dates and durations as the seconds since the first of them."""
    times = as_times(value)
    if times is None:
        try:
            return numbers(name, value)
        except InputError as error:
            hint = " Dates must be times, not text: see pandas.to_datetime." * bool(error.__cause__)
            raise InputError(f"{error}{hint}") from error
    if np.isnat(times).any():
        row = np.argwhere(np.isnat(times))[0, 0]
        raise InputError(f"{name} has no time (NaT) at row {row}. Remove those rows first.")
    return np.asarray((times - times[:1]) / _SECOND)


def as_times(value: Any) -> Array | None:
    """Dates, in UTC, or durations as an array; None for anything else."""
    if getattr(getattr(value, "dtype", None), "tz", None):  # pandas converts its own exactly
        return np.asarray(value.to_numpy(dtype="datetime64[ns]"))
    try:
        array = np.atleast_1d(value)
    except ValueError:
        return None
    if array.dtype.kind in "mM":
        return array
    if not array.size or not all(isinstance(item, datetime | timedelta) for item in array.flat):
        return None
    return as_times(np.array([_time(item) for item in array.flat]).reshape(array.shape))


def _time(item: datetime | timedelta) -> np.datetime64 | np.timedelta64:
    if hasattr(item, "to_numpy"):  # pandas, which keeps nanoseconds and NaT
        return item.to_numpy()  # type: ignore[no-any-return]
    if isinstance(item, timedelta):
        return np.timedelta64(item)
    utc = item.astimezone(timezone.utc) if item.tzinfo else item
    return np.datetime64(utc.replace(tzinfo=None))
