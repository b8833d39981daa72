"""The unit of a time column: as the format or its name says, or as its values show."""

from __future__ import annotations

import re
from decimal import Decimal

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.names import folded
from mfioc_ros.readers.tables.table import Table

DAY = 86_400
UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes",
    "h": "h|hrs?|hours",
    "d": "days?",
}
SECONDS_IN = {
    unit: Decimal(seconds)
    for unit, seconds in zip(
        UNIT_WORDS, ("1", "1e-3", "1e-6", "1e-9", "60", "3600", str(DAY)), strict=True
    )
}

_UNIX = (1e9, 4.1e9)  # seconds: the years 2001 to 2100
_RECENT = (1.42e9, 2.2e9)  # 2015 to 2039
# What each count of days reads on 1 January 1970.
_CALENDARS = {
    "a spreadsheet's dates": 25_569,
    "MATLAB's datenum": 719_529,
    "Julian dates": 2_440_587.5,
}
_SLOWEST_DATED = 65  # seconds a row; a longer step in days is that of a 1 kHz clock in seconds
_CALENDAR_DAYS = (-5_500, 54_500)  # since 1970: the years 1954 to 2119
_SHORTEST_STEP = 1e-6  # seconds; no controller is faster
_UNCLEAR_STEP = 2  # a column that advances by this much is seldom in seconds
# A clock since boot, in a unit 1000 times finer, passes for Unix time after 12 days. These steps
# of Unix time would then be 20 kHz, which is rare, and 5 kHz, which is not.
_POSSIBLE_RIVAL, _LIKELY_RIVAL = 0.05, 0.2


def stated_unit(table: Table, column: str) -> str | None:
    """The unit that the format, the column's name or the row below it gives."""
    written = named_unit(column) or named_unit(table.units.get(column, ""))
    return table.known_units.get(column) or written


def guess_unit(table: Table, column: str, step: float) -> str:
    """The unit of a column that advances by `step` a row. Raises InputError if it is unclear."""
    first, clock = float(table.first_time), f"the time column {column!r} of {table.source}"
    if unit := unix_unit(clock, first, step, table.warnings):
        return unit
    if (epoch := calendar_epoch(clock, first, step, table.warnings)) is not None:
        table.epoch = -DAY * Decimal(epoch)
        return "d"
    if 0 < step < 0.9 * _SHORTEST_STEP:
        raise _unclear(clock, f"advances by {step:g} a row")
    if step < 1 or (step < _UNCLEAR_STEP and step != 1):
        return "s"
    unit = table.usual_unit if step.is_integer() and 1 < step < 1000 else ""
    if not unit and step > 1:
        raise _unclear(clock, f"advances by {step:g} a row")
    table.warnings.append(
        f"The column {column!r} advances by {step:g} a row and was read as "
        f"{'milliseconds' if unit else 'seconds'}. If that is wrong, set time_unit or dt."
    )
    return unit or "s"


def calendar_epoch(clock: str, first: float, step: float, warnings: list[str]) -> float | None:
    """If a clock counts days since some date, what it read on 1 January 1970."""
    seconds = step * DAY
    for calendar, epoch in _CALENDARS.items():
        if not (
            _CALENDAR_DAYS[0] < first - epoch < _CALENDAR_DAYS[1] and 0 < seconds < _SLOWEST_DATED
        ):
            continue
        # None of the usual rates from 1 to 40 kHz has a step of a whole number of 1/86400 s.
        if seconds < _UNCLEAR_STEP or abs(seconds - round(seconds)) < 0.02:
            warnings.append(f"The time was read as {calendar}, in days.")
            return epoch
        if first > DAY:  # a spreadsheet's dates are as large as a time of day in seconds
            raise _unclear(clock, f"may be {calendar}, in days, or a fast clock in seconds")
    return None


def unix_unit(clock: str, first: float, step: float, warnings: list[str]) -> str | None:
    """The unit in which a clock gives Unix time, or None if it may as well count seconds."""
    for unit in ("s", "ms", "us", "ns"):
        date, seconds = (value * float(SECONDS_IN[unit]) for value in (first, step))
        if _UNIX[0] <= date < _UNIX[1] and seconds < _UNCLEAR_STEP:
            _check_not_since_boot(clock, unit, date, seconds, warnings)
            return unit
    if first >= _UNIX[1] and step >= _UNCLEAR_STEP:
        raise _unclear(clock, f"advances by {step:g} a row")
    return None


def _check_not_since_boot(
    clock: str, unit: str, date: float, step: float, warnings: list[str]
) -> None:
    finer = {"s": "ms", "ms": "us", "us": "ns"}.get(unit)
    if finer is None or step < _POSSIBLE_RIVAL:
        return
    either = f"Unix time in {unit}, or the time since boot in {finer}"
    # Monotonic clocks count nanoseconds, while a slow log seldom counts microseconds.
    if not _RECENT[0] < date < _RECENT[1] or (finer == "ns" and step >= _LIKELY_RIVAL):
        if unit != "s" or step == 1:  # with a fraction, it is no count of milliseconds
            raise _unclear(clock, f"may be {either}")
    elif finer == "us" and step >= _LIKELY_RIVAL:
        warnings.append(f"The time may be {either}. It was read as the first: else set time_unit.")


def _unclear(clock: str, why: str) -> InputError:
    return InputError(
        f"{clock} {why}, so its unit is unclear. Set time_unit (--time-unit) to s, ms, us, ns, "
        "min, h or d."
    )


def named_unit(name: str) -> str | None:
    """The unit of time that a name ends in."""
    words = folded(name).replace("/", " ").removesuffix("()")  # as in Arduino's millis()
    for unit, spellings in UNIT_WORDS.items():
        before = r"^|[ (\[{<]" if unit in "shd" else r"^|[ (\[{<]|time|stamp"
        if re.search(rf"(?:{before})(?:{spellings})\s*[)\]}}>]?$", words):
            return unit
    return None
