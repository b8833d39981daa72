"""The chosen columns of a table, as a Recording."""

from __future__ import annotations

import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.limits import MAX_TABLE_BYTES, check_size
from mfioc_ros.readers.progress import with_progress
from mfioc_ros.readers.tables.archives import ArchiveTable, is_archive
from mfioc_ros.readers.tables.delimited import DelimitedTable
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.readers.tables.times import find_time_column, in_seconds, run_forward, timed_batches
from mfioc_ros.signals.assemble import recording_from_series
from mfioc_ros.signals.expressions import possible_signals
from mfioc_ros.signals.fields import ABSENT, is_marked
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import parse_selector, select, signals_of, suggest
from mfioc_ros.signals.series import Series
from mfioc_ros.support.arrays import Array


def open_table(path: Path, options: Options, source: str, wanted: Collection[str] = ()) -> Table:
    """The table in a file, whatever its name ends in."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise InputError(
            f"{source} has {size / 1e9:.1f} GB; the limit for a table is "
            f"{MAX_TABLE_BYTES / 1e9:g} GB. Split it into shorter recordings."
        )
    with path.open("rb") as file:
        magic = file.read(16)
    if is_archive(path, magic):
        return ArchiveTable(path, source, magic)
    return DelimitedTable(path, source, options, wanted)


def time_column(table: Table, options: Options, chosen: Collection[str] = ()) -> str | None:
    """The column that holds the time: None if dt is given, or if none is found."""
    if options.time and options.dt:
        raise InputError("both time and dt are set. Give the time column or the step, not both.")
    others = [name for name in table.names if name not in chosen]  # T may be a torque
    name = options.time or (None if options.dt else find_time_column(others))
    return table.find(name) if name else None


def read_table(path: Path, options: Options, source: str, progress: bool) -> Recording:
    """Read the selected columns, and only those."""
    named = possible_signals((*options.state, *options.command))
    table = open_table(path, options, source, (*named, options.time or ""))
    options = replace(
        options,
        state=_spread(options.state, table),
        command=_spread(options.command, table),
        reference=_spread(options.reference, table),
        feedforward=_spread(options.feedforward, table),
    )
    selection = select(options, lambda name: table.matches(name) or table.elements(name))
    signals = selection.signals
    columns = [table.find(signal) for signal in signals]
    time = time_column(table, options, columns)
    if time is None and not options.dt:
        raise InputError(
            f"{source} has no column named like a time. Name one with --time, or give the step "
            f"between rows with --dt. {suggest('', table.names, 'columns')}"
        )
    check_size(source, table.rows_expected, table.rows_expected * len(columns))
    lines, values, t = _collect(table, columns, time, progress)
    if time is None or t is None:
        t = np.arange(len(lines)) * (options.dt or 0.0)
    else:
        lines, values, t = _timed(table, lines, values, t, time)
        t = run_forward(in_seconds(t, table, time, options.time_unit), table.warnings)
        _check_time_advances(t[np.isfinite(values[:, 0])], table, time)
    _check_values(table, columns, lines, values, t, options)
    _drop_partial_rows(
        table,
        lines,
        values,
        [signals.index(signal) for signal in signals_of(selection.state)],
        [signals.index(signal) for signal in signals_of(selection.command)],
    )
    return recording_from_series([Series(t, values, signals)], options, source, table.warnings)


def _spread(texts: Sequence[str], table: Table) -> tuple[str, ...]:
    """Let the name of a column that holds lists stand for all of its elements."""
    spread = []
    for text in _rejoined(texts, table):
        signal = parse_selector(text, lambda n: table.matches(n) or table.elements(n)).signal
        count = 0 if table.matches(signal) else len(table.elements(signal))
        at = text.rindex(signal) + len(signal)
        spread += [f"{text[:at]}[{i}]{text[at:]}" for i in range(count)] if count > 1 else [text]
    return tuple(spread)


def _rejoined(texts: Sequence[str], table: Table) -> list[str]:
    """Undo the splitting of a list at a comma that belongs to a name, as in `Angle, rad`."""
    pieces = {name: [part.strip() for part in name.split(",")] for name in table.names}
    rest, whole = list(texts), []
    while rest:
        names = [] if table.matches(rest[0]) else table.names
        name = next((n for n in names if pieces[n] == rest[: len(pieces[n])]), None)
        whole.append(name or rest[0])
        del rest[: len(pieces[name]) if name else 1]
    return whole


def _collect(
    table: Table, columns: Sequence[str], time: str | None, progress: bool
) -> tuple[Array, Array, Array | None]:
    # These buffers grow in place, where joining the batches would need the memory twice.
    lines, values, times = array.array("q"), array.array("d"), array.array("d")
    for batch in _counted(timed_batches(table, columns, time), table.rows_expected, progress):
        lines.frombytes(batch.lines.astype(np.int64).tobytes())
        values.frombytes(batch.values.tobytes())
        if batch.time is not None:
            times.frombytes(batch.time.tobytes())
        check_size(table.source, len(lines), len(values))
    matrix = np.asarray(values).reshape(len(lines), len(columns))
    return np.asarray(lines), matrix, np.asarray(times) if time else None


def _counted(batches: Iterable[Batch], rows: int, progress: bool) -> Iterator[Batch]:
    ticks = iter(with_progress(range(rows), rows, "rows", progress))
    for batch in batches:
        for _ in batch.lines if progress else ():
            next(ticks, None)
        yield batch


def _timed(
    table: Table, lines: Array, values: Array, t: Array, time: str
) -> tuple[Array, Array, Array]:
    """The rows that have a time."""
    if np.isinf(t).any():
        where = f"{table.source}, {table.row_word} {lines[np.isinf(t).argmax()]}"
        raise InputError(f"{where}: {time!r} is infinite. Correct the cell, or remove the row.")
    timed = np.isfinite(t)
    if timed.all():
        return lines, values, t
    if not timed.any():
        raise InputError(f"the column {time!r} of {table.source} is empty. Set time or dt.")
    table.warnings.append(_left_out(table, lines[~timed], "no time"))
    return lines[timed], values[timed], t[timed]


def _check_time_advances(t: Array, table: Table, time: str) -> None:
    distinct = np.count_nonzero(np.diff(t)) + 1
    if len(t) > 4 * distinct:
        raise InputError(
            f"the time column {time!r} of {table.source} is too coarse: it has {distinct} "
            f"value(s) for {len(t)} samples. Save it with more digits, or give the step with --dt."
        )


def _check_values(
    table: Table, columns: Sequence[str], lines: Array, values: Array, t: Array, options: Options
) -> None:
    """Refuse NaN and infinity between start and end, and columns that have no values."""
    used = (t >= (options.start or 0)) & (t <= (options.end or np.inf))
    for name, column in zip(columns, values.T, strict=True):
        finite = np.isfinite(column)
        bad = np.flatnonzero(~finite & ~is_marked(column, ABSENT) & used)
        if len(bad):
            more = f", like {len(bad) - 1} more of its cells" if len(bad) > 1 else ""
            raise InputError(
                f"{table.source}, {table.row_word} {lines[bad[0]]}: column {name!r} is "
                f"{'NaN' if np.isnan(column[bad[0]]) else 'infinite'}{more}. Remove such rows, or "
                f"leave them out with start and end (this one is at {t[bad[0]]:g} s)."
            )
        if not finite.any():
            raise InputError(f"the column {name!r} of {table.source} is empty. Choose another.")


def _drop_partial_rows(
    table: Table, lines: Array, values: Array, states: list[int], commands: list[int]
) -> None:
    """Where rows hold a state with its command, let no command be paired with another row's."""
    finite = np.isfinite(values)
    has_state, has_command = finite[:, states].all(axis=1), finite[:, commands].all(axis=1)
    orphans = has_command & ~has_state
    if 0 < np.sum(orphans) < 0.2 * np.sum(has_command):
        values[np.flatnonzero(orphans)[:, None], commands] = ABSENT
        table.warnings.append(_left_out(table, lines[orphans], "an empty cell in the state"))


def _left_out(table: Table, lines: Array, lack: str) -> str:
    return (
        f"{len(lines)} row(s) with {lack} were left out, the first at {table.row_word} {lines[0]}."
    )
