"""Which column of a table is its clock."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.names import folded, without_unit
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.units import UNIT_WORDS, named_unit, stated_unit
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array

ARRIVAL = "arrival"  # when a logger printed the line, or a serial monitor received it

_ANY_UNIT = "|".join(UNIT_WORDS.values())
# In order of preference. PlotJuggler's __time and rostopic's %time fold to the first.
_TIME_NAMES = [
    re.compile(f"%?(?:{names})(?:[ /]?(?:in )?(?:{_ANY_UNIT}))?")
    for names in (
        "time",
        "t|times|tout",
        "time ?stamps?|stamp|date ?time",
        "(?:sim|simulation|ros|unix|epoch|elapsed|log) ?time(?: ?stamp)?|elapsed|epoch",
        "(?:(?:.*[ ./])?stamp|tv)[ ./]secs?",
        "secs?|seconds|millis|micros|date",
        ARRIVAL,
    )
]
# As in `meas_time` or `loopTime`, which may as well be a duration.
_TIME_WORD = re.compile(
    r"(?i:(?<![a-z])(time|stamp|zeit|tiempo|clock|monotonic|uptime)|^(ts|[mun]s)$)|(?<=[a-z])Time"
)
_OUT_OF_ORDER = 0.1  # a clock's share of steps that go the other way
_SHARED_STAMPS = 0.1  # the share of rows that advance, where each message of a tick has its own
_RESTARTS = 0.02  # the same for a column whose name does not vouch for it


def is_time_name(name: str) -> bool:
    return bool(time_names([name]))


def time_names(names: Iterable[str], prefix: str = "") -> list[str]:
    """The names that say they are a time, the plainest first."""
    own = {name: name.removeprefix(prefix).strip() for name in names}
    plain = {name: without_unit(folded(own[name])) for name in own if not _measures_else(own[name])}
    ranked = (name for rank in _TIME_NAMES for name in plain if rank.fullmatch(plain[name]))
    return list(dict.fromkeys(ranked))


def _measures_else(name: str) -> bool:
    """Whether it is the likes of `T [°C]` or `T (Nm)`."""
    return without_unit(name) == "T" != name and not named_unit(name)


def time_column(book: Book, table: Table, options: Options, chosen: Collection[str]) -> str | None:
    """The column that holds the table's time: None if dt is given, or if none is found.

    `time` and `stamp` apply to each table of the book that has such a column. Tables that name
    theirs differently are served by a list.
    """
    if options.time and options.dt:
        raise InputError("both time and dt are set. Give the time column or the step, not both.")
    if options.dt:
        return None
    if given := options.time or options.stamp:
        listed = [given, *(part.strip() for part in given.split(","))]
        for name in (prefix + each for each in listed for prefix in ("", table.prefix)):
            if (alone := Book(book.source, [table])).has(name):
                return alone.find(name)[1]
        if not any(other.matches(other.prefix + each) for other in book.tables for each in listed):
            book.find(given)  # to raise the error, unless it is another table's
    others = [name for name in table.names if name not in chosen]  # T may be a torque
    unnamed = table.dates[0] if len(table.dates) == 1 else None  # such as a DataFrame's index
    names = time_names(others, table.prefix)
    named = table.clock or _likeliest(table, names)
    if named and not _is_last_resort(table, named):
        return named
    if other := unnamed or _only_clock(table, others):
        _mention_choice(table, other, names)
        return other
    if named and not _starts_at_zero(_first_values(table, [named]).get(named, np.empty(0))):
        raise InputError(
            f"the column {named!r} of {table.source} does not start at 0, so it may not be the "
            "time. Name the time column with --time, or give the step between rows with --dt."
        )
    return named


def rising(table: Table, names: Sequence[str], share: float = 0.5) -> dict[str, Array]:
    """The columns that advance as a clock does, in over this share of rows, with first values."""
    columns = _first_values(table, names)
    return {name: values for name, values in columns.items() if _rises(np.diff(values), share)}


def _rises(steps: Array, share: float) -> bool:
    forward = np.sum(steps > 0)
    return bool(forward > max(share * len(steps), 1) and np.sum(steps < 0) < _RESTARTS * forward)


def _first_values(table: Table, names: Sequence[str]) -> dict[str, Array]:
    batch = next(table.batches(names, None, lenient=True), None) if names else None
    if batch is None:
        return {}
    return {name: c[np.isfinite(c)] for name, c in zip(names, batch.values.T, strict=True)}


def _only_clock(table: Table, names: list[str]) -> str | None:
    """The column that has the word time in its name and advances, unless another disagrees."""
    worded = [name for name in names if _TIME_WORD.search(name.removeprefix(table.prefix))]
    clocks = rising(table, worded) or rising(table, worded, _SHARED_STAMPS)
    first = next(iter(clocks), None)
    if first and not all(np.array_equal(values, clocks[first]) for values in clocks.values()):
        raise InputError(
            f"{table.source} has several columns that may be the time: "
            f"{', '.join(map(repr, list(clocks)[:10]))}. Name one with --time."
        )
    return first


def _likeliest(table: Table, names: list[str]) -> str | None:
    """Of the columns that are named like a time, the first that also behaves like one."""
    columns = _first_values(table, names) if len(names) > 1 else {}
    if not columns:
        return next(iter(names), None)
    running = [name for name in names if _runs_one_way(columns[name])] or names
    running = [name for name in running if not _is_last_resort(table, name)] or running
    # A small t may be a temperature too, unless it has a unit or starts at zero.
    vague = [
        name
        for name in running
        if name.removeprefix(table.prefix).strip() == "t"
        and not (stated_unit(table, name) or _starts_at_zero(columns[name]))
    ]
    # A date or a time of arrival, being text, is likely to be coarser than even such a column.
    rivals = [name for name in running if len(columns[name]) or re.search("(?i)time|stamp", name)]
    best = next((name for name in rivals if name not in vague), running[0])
    _mention_choice(table, best, names)
    return best


def _is_last_resort(table: Table, name: str) -> bool:
    """Whether it is `T`, or `t` in an unknown unit: as often a temperature or a torque."""
    own = name.removeprefix(table.prefix).strip()
    return own != "t" and without_unit(own) in ("t", "T") and not stated_unit(table, name)


def _mention_choice(table: Table, column: str, names: Sequence[str]) -> None:
    if names and column != names[0]:
        table.warnings.append(
            f"The rows are timed by {column!r}, not by {names[0]!r}. Set time to choose another."
        )


def _runs_one_way(values: Array) -> bool:
    """Dates, which are no numbers here, are given the benefit of the doubt."""
    steps = np.diff(values)
    against, along = sorted([np.sum(steps < 0), np.sum(steps > 0)])
    return not len(steps) or bool(against < _OUT_OF_ORDER * along)


def _starts_at_zero(values: Array) -> bool:
    ordered = np.sort(values)
    return not len(values) or bool(abs(ordered[0]) <= 2 * typical_step(ordered))
