"""A table's clock: which column it is, how its cells are written, and in what unit."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.table import Batch, Table, folded, without_unit
from mfioc_ros.signals.timing import end_to_end, jump_warning, jumps_back, typical_step
from mfioc_ros.support.arrays import Array

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60}
_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "min|minutes",
}
_ANY_UNIT = "|".join(_UNIT_WORDS.values())
# In order of preference. PlotJuggler's __time and rostopic's %time fold to the first.
_TIME_NAMES = [
    re.compile(f"%?(?:{names})(?:[ /]?(?:in )?(?:{_ANY_UNIT}))?")
    for names in (
        "time",
        "t|times|tout",
        "time ?stamps?|stamp|date ?time",
        "(?:sim|simulation|ros|unix|epoch|elapsed|log) ?time(?: ?stamp)?|elapsed|epoch",
        "(?:.*[ ./])?stamp[ ./]secs?",
        "secs?|seconds|millis|micros|date",
    )
]
_CLOCK_TIME = re.compile(
    r"(?:(?P<date>.*?\d)(?: days?,?)?(?:,? +|[t_/]))?(?:(?P<h>\d+):)?(?P<m>\d\d?):"
    r"(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d(?::?\d\d)?))?",
    re.IGNORECASE,
)
_DATE_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%b %d %Y")
_DAY = 86_400


def find_time_column(names: Sequence[str]) -> str | None:
    """The column whose name says most plainly that it is the time."""
    return next((name for rank in _TIME_NAMES for name in names if _fits(rank, name)), None)


def timed_batches(table: Table, columns: Sequence[str], time: str | None) -> Iterator[Batch]:
    """The table's rows, with a ROS stamp's two columns, `sec` and `nanosec`, as one time."""
    stem = re.fullmatch(r"(.*)secs?", folded(time or ""))
    pattern = stem and re.escape(stem[1]) + "n(?:ano)?secs?"
    partners = [name for name in table.names if pattern and re.fullmatch(pattern, folded(name))]
    for batch in table.batches([*columns, *partners[:1]], time):
        if not partners or batch.time is None:
            yield batch
            continue
        fraction = batch.values[:, -1] / 1e9
        repeats_it = (batch.time % 1 > 0).any() or (fraction >= 1).any()
        whole = batch.time if repeats_it else batch.time + fraction
        yield replace(batch, values=batch.values[:, :-1], time=whole)


def is_time_name(name: str) -> bool:
    return any(_fits(rank, name) for rank in _TIME_NAMES)


def is_clock_time(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return ":" in cell and bool(_CLOCK_TIME.fullmatch(cell.strip()))


class DateTimes:
    """Reads successive date-times as exact seconds.

    Only differences matter, so 01/02/2024 need not be understood until the date changes, and
    then the reading that gives the smaller step is the right one.
    """

    def __init__(self) -> None:
        self._date: str | None = None
        self._days = self._hours = 0

    def seconds(self, cell: str) -> Decimal:
        match = _CLOCK_TIME.fullmatch(cell.strip())
        if not match:
            raise ValueError("is not a date and time like the cells above it. Correct the cell.")
        if match["date"] != self._date:
            if self._date and match["date"]:
                self._days += _days_between(self._date, match["date"])
            self._date = match["date"]
        hours = int(match["h"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].lower() == "pm")
        if not self._date and (self._hours, hours) == (23, 0):  # midnight, with no date to say so
            self._days += 1
        self._hours = hours
        minutes = 60 * hours + int(match["m"])
        if zone := (match["zone"] or "").replace(":", ""):
            minutes -= 60 * int(zone[:3]) + int(zone[0] + (zone[3:] or "0"))
        return Decimal(match["s"].replace(",", ".")) + 60 * minutes + _DAY * self._days


def in_seconds(t: Array, table: Table, column: str, unit: str) -> Array:
    """Times since the first row, from the column's unit to seconds."""
    if unit == "auto":
        unit = _named_unit(column) or _named_unit(table.units.get(column, "")) or ""
    if unit:
        return t / _PER_SECOND[unit]
    step = typical_step(t) or typical_step(-t)
    for per_second in (1.0, 1e3, 1e6, 1e9):
        # Unix time from 2001 to 2100, unless it is a finer clock that counts from boot.
        if 1e9 <= table.first_time / per_second < 4.1e9 and step / per_second < 2:
            return t / per_second
    if 20_000 < table.first_time < 80_000 and 0 < step < 2e-5:
        table.warnings.append(f"The column {column!r} was read as a spreadsheet's dates, in days.")
        return t * _DAY
    if step >= 2:
        raise InputError(
            f"the time column {column!r} of {table.source} advances by {step:g} a row, so its unit "
            "is unclear. Set time_unit (--time-unit) to s, ms, us or ns."
        )
    if step == 1:
        table.warnings.append(
            f"The column {column!r} advances by 1 a row and was read as seconds. If it counts "
            "milliseconds or samples, set time_unit or dt."
        )
    return t


def run_forward(t: Array, warnings: list[str]) -> Array:
    """The rows' times from 0, with pieces laid end to end where time starts again."""
    falling = np.count_nonzero(t[1:] < t[:-1])
    if falling > len(t) / 4:  # sorted by something else, or newest first
        warnings.append("The rows are not in the order of time; they were sorted.")
    elif len(cuts := jumps_back(t)):
        pieces = np.split(t, cuts)
        shifts = end_to_end([(piece.min(), piece.max()) for piece in pieces], typical_step(t), 1.0)
        t = np.concatenate([piece + shift for piece, shift in zip(pieces, shifts, strict=True)])
        warnings.append(jump_warning(len(cuts)))
    return np.asarray(t - t.min())


def _fits(rank: re.Pattern[str], name: str) -> bool:
    return bool(rank.fullmatch(without_unit(folded(name))))


def _named_unit(name: str) -> str | None:
    words = folded(name).replace("/", " ")
    for unit, spellings in _UNIT_WORDS.items():
        before = r"^|[ (\[]" if unit == "s" else r"^|[ (\[]|time|stamp"
        if re.search(rf"(?:{before})(?:{spellings})[)\]]?$", words):
            return unit
    return None


def _days_between(before: str, after: str) -> int:
    if before.isdigit() and after.isdigit() and len(after) < 6:  # a duration: "1 days 00:00:02"
        return int(after) - int(before)
    steps = []
    for form in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            first, second = (
                datetime.strptime(re.sub(r"\W+", " ", date), form) for date in (before, after)
            )
            steps.append((second - first).days)
    if not steps:
        raise ValueError("has a date that cannot be read. Write dates like 2024-12-31.")
    return min(steps, key=abs)
