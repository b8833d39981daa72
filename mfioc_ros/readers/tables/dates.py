"""Times that are written as text: dates, times of day and durations."""

from __future__ import annotations

import contextlib
import re
from datetime import datetime
from decimal import Decimal

from mfioc_ros.readers.tables.units import DAY, SECONDS_IN, UNIT_WORDS

_CLOCK_TIME = re.compile(
    r"(?:(?P<date>.*?\d)(?: days?,?)?(?:,? +|[t_/]))?(?:(?P<h>\d+):)?(?P<m>\d\d?):"
    r"(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d(?::?\d\d)?))?",
    re.IGNORECASE,
)
_DATE_FORMATS = (
    "%Y %m %d",
    "%Y%m%d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%d %b %Y",
    "%b %d %Y",
)
_DURATION = re.compile(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d{1,2})?) ?([a-zµμ]+)", re.IGNORECASE)
_LONGEST = 80  # characters; a longer cell is no time, and slow to rule out


def is_clock_time(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return ":" in cell and len(cell) < _LONGEST and bool(_CLOCK_TIME.fullmatch(cell.strip()))


def is_duration(cell: str) -> bool:
    """Whether the cell is a number with a unit of time, like MATLAB's `0.02 sec`."""
    return _duration(cell) is not None


class DateTimes:
    """Reads successive date-times or durations as exact seconds.

    They count from the first day's midnight, so 01/02/2024 need not be understood until the date
    changes, and then the reading that gives the smaller step is the right one. `first_day` has that
    day's number since 1970 under each format that fits it, and is None for durations.
    """

    def __init__(self) -> None:
        self.first_day: dict[str, int] | None = None
        self._date: str | None = None
        self._days = self._hours = 0

    def seconds(self, cell: str) -> Decimal:
        if ":" not in cell and (duration := _duration(cell)) is not None:
            return duration
        match = _CLOCK_TIME.fullmatch(cell.strip()[:_LONGEST])
        if not match:
            raise ValueError("is not a date and time like the cells above it. Correct the cell.")
        if self.first_day is None:
            self.first_day = _day_numbers(match["date"] or "")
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
        return Decimal(match["s"].replace(",", ".")) + 60 * minutes + DAY * self._days


def _duration(cell: str) -> Decimal | None:
    match = _DURATION.fullmatch(cell.strip()[:_LONGEST])
    for unit, words in UNIT_WORDS.items() if match else ():
        if match and re.fullmatch(words, match[2].casefold()):
            return Decimal(match[1].replace(",", ".")) * SECONDS_IN[unit]
    return None


def _days_between(before: str, after: str) -> int:
    if before.isdigit() and after.isdigit() and len(after) < 6:  # a duration: "1 days 00:00:02"
        return int(after) - int(before)
    first, second = _day_numbers(before), _day_numbers(after)
    steps = [second[form] - first[form] for form in first if form in second]
    if not steps:
        raise ValueError("has a date that cannot be read. Write dates like 2024-12-31.")
    return min(steps, key=abs)


def _day_numbers(date: str) -> dict[str, int]:
    days = {}
    for form in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            day = datetime.strptime(re.sub(r"\W+", " ", date), form)
            days[form] = (day - datetime(1970, 1, 1)).days
    return days
