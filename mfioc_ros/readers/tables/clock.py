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
from mfioc_ros.readers.tables.units import UNIT_WORDS, stated_unit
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
        "(?:.*[ ./])?stamp[ ./]secs?",
        "secs?|seconds|millis|micros|date",
        ARRIVAL,
    )
]
# As in `meas_time` or `loopTime`, which may as well be a duration.
_TIME_WORD = re.compile(r"(?i:(?<![a-z])(time|stamp|zeit|tiempo))|(?<=[a-z])Time")
_OUT_OF_ORDER = 0.1  # a clock's share of steps that go the other way
_RESTARTS = 0.02  # the same for a column whose name does not vouch for it


def is_time_name(name: str) -> bool:
    return bool(time_names([name]))


def time_names(names: Iterable[str], prefix: str = "") -> list[str]:
    """The names that say they are a time, the plainest first."""
    plain = {name: without_unit(folded(name.removeprefix(prefix))) for name in names}
    ranked = (name for rank in _TIME_NAMES for name in plain if rank.fullmatch(plain[name]))
    return list(dict.fromkeys(ranked))


def time_column(book: Book, table: Table, options: Options, chosen: Collection[str]) -> str | None:
    """The column that holds the table's time: None if dt is given, or if none is found.

    `time` and `stamp` apply to each table of the book that has such a column.
    """
    if options.time and options.dt:
        raise InputError("both time and dt are set. Give the time column or the step, not both.")
    if options.dt:
        return None
    if given := options.time or options.stamp:
        for name in (given, table.prefix + given):
            if (alone := Book(book.source, [table])).has(name):
                return alone.find(name)[1]
        if not any(other.matches(other.prefix + given) for other in book.tables):
            book.find(given)  # to raise the error, unless it is another table's
    others = [name for name in table.names if name not in chosen]  # T may be a torque
    unnamed = table.dates[0] if len(table.dates) == 1 else None  # such as a DataFrame's index
    named = table.clock or _likeliest(table, time_names(others, table.prefix))
    return named or unnamed or _only_clock(table, others)


def rising(table: Table, names: Sequence[str]) -> dict[str, Array]:
    """Those of the columns that advance as a clock does, with their first values."""
    columns = _first_values(table, names)
    return {name: values for name, values in columns.items() if _rises(np.diff(values))}


def _rises(steps: Array) -> bool:
    forward = np.sum(steps > 0)
    return bool(forward > max(len(steps) / 2, 1) and np.sum(steps < 0) < _RESTARTS * forward)


def _first_values(table: Table, names: Sequence[str]) -> dict[str, Array]:
    batch = next(table.batches(names, None, lenient=True), None) if names else None
    if batch is None:
        return {}
    return {name: c[np.isfinite(c)] for name, c in zip(names, batch.values.T, strict=True)}


def _only_clock(table: Table, names: list[str]) -> str | None:
    """The column that has the word time in its name and advances, unless another disagrees."""
    worded = [name for name in names if _TIME_WORD.search(name.removeprefix(table.prefix))]
    clocks = rising(table, worded)
    first = next(iter(clocks), None)
    if first and not all(np.array_equal(values, clocks[first]) for values in clocks.values()):
        raise InputError(
            f"{table.source} has several columns that may be the time: "
            f"{', '.join(map(repr, list(clocks)[:10]))}. Name one with --time."
        )
    return first


def _likeliest(table: Table, names: list[str]) -> str | None:
    """Of the columns that are named like a time, the first that also behaves like one."""
    letters = {name: without_unit(name.removeprefix(table.prefix)).strip() for name in names}
    doubtful = len(names) > 1 or "T" in letters.values()
    columns = _first_values(table, names) if doubtful else {}
    if not columns:
        return next(iter(names), None)
    running = [name for name in names if _runs_one_way(columns[name])] or names
    # A single letter may be a temperature or a torque, unless it has a unit or starts at zero.
    vague = [
        name
        for name in running
        if letters[name] in ("t", "T")
        and not (stated_unit(table, name) or _starts_at_zero(columns[name]))
    ]
    # A date or a time of arrival, being text, is likely to be coarser than even such a column.
    rivals = [name for name in running if len(columns[name]) or re.search("(?i)time|stamp", name)]
    best = next((name for name in rivals if name not in vague), running[0])
    if letters[best] == "T" and best in vague:
        raise InputError(
            f"the column {best!r} of {table.source} does not start at 0, so it may not be the "
            "time. Name the time column with --time, or give the step between rows with --dt."
        )
    if best != names[0]:
        table.warnings.append(
            f"The rows are timed by {best!r}, not by {names[0]!r}. Set time to choose another."
        )
    return best


def _runs_one_way(values: Array) -> bool:
    """Dates, which are no numbers here, are given the benefit of the doubt."""
    steps = np.diff(values)
    against, along = sorted([np.sum(steps < 0), np.sum(steps > 0)])
    return not len(steps) or bool(against < _OUT_OF_ORDER * along)


def _starts_at_zero(values: Array) -> bool:
    ordered = np.sort(values)
    return not len(values) or bool(abs(ordered[0]) <= 2 * typical_step(ordered))
