"""The chosen columns of one table, against its time."""

from __future__ import annotations

import array
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.progress import counted
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.times import in_seconds, strays, timed_batches
from mfioc_ros.signals.fields import ABSENT, is_marked
from mfioc_ros.signals.selectors import suggest
from mfioc_ros.support.arrays import Array

_MOST_ALIKE = 4  # samples that may share a time, on average
_ORPHANS = 0.2  # with more commands that lack a state, each simply has rows of its own


@dataclass(frozen=True)
class Columns:
    table: Table
    names: Sequence[str]
    lines: Array
    values: Array
    t: Array  # seconds since `first_time`, in the order of the file
    first_time: Decimal
    clock: str | None = None  # the time column


def read_columns(
    book: Book,
    table: Table,
    names: Sequence[str],
    time: str | None,
    options: Options,
    progress: bool,
) -> Columns:
    """Read these columns, and only those."""
    if time is None and not options.dt:
        lack = (
            f"{table.source} has no column named like a time. Name one with --time, or give the "
            "step between rows with --dt."
        )
        raise InputError(" ".join([lack, suggest("", table.names, "columns"), *book.warnings]))
    check_size(table.source, table.rows_expected, table.rows_expected * len(names))
    lines, values, t = _collect(table, names, time, progress)
    if not len(lines):
        raise InputError(f"the column {names[0]!r} of {table.source} is empty. Choose another.")
    if time is None or t is None:
        t = np.arange(len(lines)) * (options.dt or 0.0)
        return Columns(table, names, lines, values, t, Decimal(0))
    lines, values, t = _timed(table, lines, values, t, time)
    t, first_time = in_seconds(t, book, table, time, options.time_unit)
    return Columns(table, names, lines, values, t, first_time, time)


def leave_gaps(columns: Columns, states: list[int], commands: list[int]) -> list[str]:
    """Make a gap of each row with NaN, infinity or a part of the state missing, and say so.

    Its command goes, or it would be paired with another row's state or reference.
    """
    table, lines, values = columns.table, columns.lines, columns.values
    finite, spoilt = np.isfinite(values), np.zeros(len(lines), dtype=bool)
    warnings = []
    for name, column, good in zip(columns.names, values.T, finite.T, strict=True):
        if not good.any():
            raise InputError(f"the column {name!r} of {table.source} is empty. Choose another.")
        bad = ~good & ~is_marked(column, ABSENT)
        # Where most values stand alone, NaN only fills the rows between a slower signal's.
        if bad.any() and np.sum(good[1:] & good[:-1]) >= np.sum(good) / 2:
            spoilt |= bad
            warnings.append(_left_out(table, lines[bad], f"NaN or infinity for {name!r}"))
        column[bad] = ABSENT
    has_command = finite[:, commands].all(axis=1) & ~spoilt
    orphans = has_command & ~finite[:, states].all(axis=1)
    if commands and 0 < np.sum(orphans) < _ORPHANS * np.sum(has_command):
        spoilt |= orphans
        warnings.append(_left_out(table, lines[orphans], "an empty cell in the state"))
    values[np.flatnonzero(spoilt)[:, None], commands] = ABSENT
    return warnings


def _collect(
    table: Table, columns: Sequence[str], time: str | None, progress: bool
) -> tuple[Array, Array, Array | None]:
    # These buffers grow in place, where joining the batches would need the memory twice.
    lines, values, times = array.array("q"), array.array("d"), array.array("d")
    batches = timed_batches(table, columns, time)
    for batch in counted(batches, lambda b: len(b.lines), table.rows_expected, "rows", progress):
        lines.frombytes(batch.lines.astype(np.int64).tobytes())
        values.frombytes(batch.values.tobytes())
        if batch.time is not None:
            times.frombytes(batch.time.tobytes())
        check_size(table.source, len(lines), len(values))
    matrix = np.asarray(values).reshape(len(lines), len(columns))
    return np.asarray(lines), matrix, np.asarray(times) if time else None


def _timed(
    table: Table, lines: Array, values: Array, t: Array, time: str
) -> tuple[Array, Array, Array]:
    """The rows that have a time."""
    timed = np.isfinite(t)
    timed[timed] = ~strays(t if timed.all() else t[timed])
    if timed.all():
        return lines, values, t
    if not timed.any():
        raise InputError(f"the column {time!r} of {table.source} is empty. Set time or dt.")
    table.warnings.append(_left_out(table, lines[~timed], "no time, or a garbled one,"))
    return lines[timed], values[timed], t[timed]


def check_time_advances(columns: Columns) -> None:
    """Refuse a time column that has too few digits to tell one run's samples apart."""
    t, table, time = columns.t[np.isfinite(columns.values[:, 0])], columns.table, columns.clock
    distinct = np.count_nonzero(np.diff(t)) + 1
    if len(t) > _MOST_ALIKE * distinct:
        raise InputError(
            f"the time column {time!r} of {table.source} is too coarse: it has {distinct} "
            f"value(s) for {len(t)} samples. Save it with more digits, give the step with --dt, or "
            "name the column that tells interleaved runs apart with --run."
        )


def _left_out(table: Table, lines: Array, lack: str) -> str:
    return (
        f"{len(lines)} row(s) with {lack} were left out, the first at {table.row_word} {lines[0]}."
    )
