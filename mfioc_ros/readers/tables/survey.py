"""The contents of a book of tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.contents import Contents, Entry, rate
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import rising, time_column
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.times import in_seconds, run_forward, strays, timed_batches
from mfioc_ros.support.arrays import Array

_JITTER = 2  # the ratio of a clock's long steps to its short ones


@dataclass(frozen=True)
class _Surveyed:
    rows: int
    duration: float | None
    time: str | None
    entries: list[Entry]
    possible_times: tuple[str, ...] = ()


def survey_book(book: Book, options: Options) -> Contents:
    """Count the numbers in every column. The time is that of the table with the most rows."""
    parts = [_survey(book, table, options) for table in book.tables]
    main = max(
        parts,
        key=lambda part: (bool(part.duration), part.rows),
        default=_Surveyed(0, None, None, []),
    )
    entries = tuple(entry for part in parts for entry in part.entries)
    warnings = dict.fromkeys(
        [*book.warnings, *(text for table in book.tables for text in table.warnings)]
    )
    if len(book.runs) > 1:
        labels = ", ".join(list(book.runs)[:10])
        warnings[f"This is the first of {len(book.runs)} runs: {labels}. Choose with run."] = None
    kind = "log" if len(parts) > 1 else "table"
    return Contents(
        book.source,
        kind,
        main.duration,
        main.time,
        entries,
        tuple(warnings),
        dict(book.gains),
        main.possible_times,
    )


def _survey(book: Book, table: Table, options: Options) -> _Surveyed:
    check_size(table.source, table.rows_expected, 0)
    try:
        time = time_column(book, table, options, ())
    except InputError as error:
        if options.time or options.stamp:
            raise
        time = None
        table.warnings.append(str(error))
    names = [name for name in dict.fromkeys(table.names) if name != time]
    counts, rows = np.zeros(len(names), dtype=int), 0
    low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    for batch in table.batches(names, None, lenient=True) if names else ():
        rows += len(batch.lines)
        counts += np.isfinite(batch.values).sum(axis=0)
        low = np.fmin(low, np.fmin.reduce(batch.values))
        high = np.fmax(high, np.fmax.reduce(batch.values))
    duration = (rows - 1) * options.dt if options.dt else None
    if time:
        duration = _duration(book, table, time, options.time_unit)
    entries = []
    for name, count, least, most in zip(names, counts.tolist(), low, high, strict=True):
        selector, title = book.selector(table, name), table.titles.get(name)
        note = (_range(least, most) if count else "no numbers") + (f" ({title})" if title else "")
        kind, selectors = ("number", (selector,)) if count else ("text", ())
        entries.append(Entry(selector, kind, count, rate(count, duration), selectors, note))
    possible = () if time or options.dt else _possible_times(table, names)
    return _Surveyed(rows, duration, time, entries, possible)


def _possible_times(table: Table, names: list[str]) -> tuple[str, ...]:
    """The columns that advance in steady steps, but for one that only counts the rows."""
    return tuple(
        name
        for name, values in rising(table, names).items()
        if _is_steady(np.diff(values)) and not (values[0] in (0, 1) and all(np.diff(values) == 1))
    )


def _is_steady(steps: Array) -> bool:
    low, high = np.percentile(steps, [25, 75])
    return bool(high <= _JITTER * low)


def _duration(book: Book, table: Table, time: str, unit: str) -> float | None:
    try:
        parts = [batch.time for batch in timed_batches(table, [], time) if batch.time is not None]
        t = np.concatenate([np.empty(0), *parts])
        t = t[np.isfinite(t)]
        t, _ = in_seconds(t[~strays(t)], book, table, time, unit)
        return float(run_forward(t, table.warnings).max()) if len(t) else None
    except InputError as error:
        table.warnings.append(str(error))
        return None


def _range(least: float, most: float) -> str:
    return f"constant at {least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
