"""The chosen columns of a book's tables, joined by time into a Recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.runs import each_run
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import time_column
from mfioc_ros.readers.tables.columns import Columns, check_time_advances, leave_gaps, read_columns
from mfioc_ros.readers.tables.episodes import marker_columns, rows_of_runs
from mfioc_ros.readers.tables.groups import matching
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.times import beginnings, run_forward
from mfioc_ros.signals.assemble import recording_from_series
from mfioc_ros.signals.fields import ABSENT, is_marked
from mfioc_ros.signals.formulas import Selector, name_of
from mfioc_ros.signals.quaternions import Quaternion, euler_angle
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import Selection, parse_selector, select, signals_of
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.timing import jumps_back
from mfioc_ros.support.arrays import Array

_LONG_BEFORE = 3600.0  # seconds; a set point that was last written earlier is another run's


@dataclass(frozen=True)
class _Part:
    """What one table gives to one run."""

    columns: Columns
    signals: tuple[str, ...]
    warnings: list[str]


def read_book(book: Book, options: Options, progress: bool) -> list[Recording]:
    """The selected columns, and only those, of each run. Time 0 is its first state or command."""
    if not book.runs:
        return _read_rows(book, options, progress)
    books = (Book(f"{book.source} [{k}]", tables, book.warnings) for k, tables in book.runs.items())
    several = len(book.runs) > 1
    if matching(book.runs, options.run or "/"):
        options = replace(options, run=None)
    readers = [partial(_read_rows, each, options, progress and not several) for each in books]
    how = f"{book.source} was read as {len(book.runs)} runs, from {next(iter(book.runs))} on."
    return each_run(readers, InputError, [how] * several)


def _read_rows(book: Book, options: Options, progress: bool) -> list[Recording]:
    """The runs among the rows of tables that share a clock."""
    state = _spread(options.state, book)
    options = replace(
        options,
        state=state,
        measured=state if options.measured else (),
        command=_spread(options.command, book),
        reference=_spread(options.reference, book),
        feedforward=_spread(options.feedforward, book),
    )
    selection = select(options, book.has)
    chosen: dict[Table, dict[str, list[str]]] = {}  # the columns behind each signal
    for signal in selection.signals:
        found = [book.find(name) for name in book.quaternion(signal) or [name_of(signal)]]
        if name_of(signal) != signal:
            found[0][0].textual.add(found[0][1])
        chosen.setdefault(found[0][0], {})[signal] = [name for _, name in found]
    # A column that is selected as it stands is no clock, though a formula may use the time.
    selected = (*selection.state, *selection.command, *selection.inputs)
    plain = {each.signal for each in selected if isinstance(each, Selector)}
    if options.run and len(chosen) > 1:
        raise InputError(
            f"run fits no group or sheet of {book.source}, and as a column it needs all the "
            "signals in one table. Save each run as a file of its own."
        )
    parts, markers, marks = [], list[str](), np.empty((0, 0))
    for table, names in chosen.items():
        taken = [own[0] for signal, own in names.items() if signal in plain]
        time, columns = time_column(book, table, options, taken), [*chain(*names.values())]
        if len(chosen) == 1:
            markers = marker_columns(book, table, options.run, [*(taken or columns), time or ""])
            table.textual |= set(markers) - set(columns)
        read = read_columns(book, table, [*columns, *markers], time, options, progress)
        values, marks = (
            _signals(read.values[:, : len(columns)], names),
            read.values[:, len(columns) :],
        )
        read = replace(read, names=[own[0] for own in names.values()], values=values)
        parts.append(_Part(read, tuple(names), list(table.warnings)))
    runs = rows_of_runs(markers, marks, given=bool(options.run)) if markers else []
    if len(runs) < 2:
        return _joined(parts, book, selection, options)
    readers = [
        partial(
            _joined,
            [_rows(parts[0], rows, options)],
            replace(book, source=source),
            selection,
            options,
        )
        for number, rows in enumerate(runs, 1)
        for source in [f"{book.source} [run {number}]"]
    ]
    how = f"{book.source} was read as {len(runs)} runs, by {' and '.join(markers)}."
    return each_run(readers, InputError, [how] * (not options.run))


def _rows(part: _Part, rows: Array, options: Options) -> _Part:
    whole = part.columns
    t = np.arange(len(rows)) * options.dt if options.dt else whole.t[rows]
    columns = replace(whole, lines=whole.lines[rows], values=whole.values[rows], t=t)
    return _Part(columns, part.signals, list(part.warnings))


def _joined(
    parts: Sequence[_Part], book: Book, selection: Selection, options: Options
) -> list[Recording]:
    roles = signals_of(selection.state), signals_of(selection.command)
    for part in parts:
        check_time_advances(part.columns)
        places = ([part.signals.index(s) for s in role if s in part.signals] for role in roles)
        part.warnings.extend(leave_gaps(part.columns, *places))
    leading = sum(not {*roles[0], *roles[1]}.isdisjoint(part.signals) for part in parts)
    times = _one_time_line([part.columns for part in parts], leading, options, parts[0].warnings)
    ticks = max(times[:leading], key=len)
    sources = []
    for part, t in zip(parts, times, strict=True):
        series = Series(t, part.columns.values, part.signals)
        sources.append(series.held_at(ticks) if part.columns.table.holds else series)
    several = len({part.columns.table.source for part in parts}) > 1
    warnings = [
        f"{part.columns.table.source}: {text}" if several else text
        for part in parts
        for text in dict.fromkeys(part.warnings)
    ]
    return [recording_from_series(sources, options, book.source, [*book.warnings, *warnings])]


def _signals(values: Array, chosen: Mapping[str, Sequence[str]]) -> Array:
    """A column for each signal: an angle in place of its quaternion's four."""
    if values.shape[1] == len(chosen):
        return values
    columns, signals = iter(values.T), []
    for signal, names in chosen.items():
        own = list(islice(columns, len(names)))
        angle = signal.rpartition(".")[2]
        signals.append(euler_angle(Quaternion(*own), angle) if own[1:] else own[0])
        signals[-1][is_marked(own[0], ABSENT)] = ABSENT
    return np.column_stack(signals)


def _one_time_line(
    parts: Sequence[Columns], leading: int, options: Options, warnings: list[str]
) -> list[Array]:
    """Each part's times. The first `leading` parts hold the state and the command."""
    if len(parts) == 1:
        return [run_forward(parts[0].t, warnings)]
    if options.dt and np.ptp([len(part.t) for part in parts]) > 1:
        sizes = ", ".join(f"{_name(part)} has {len(part.t)}" for part in parts)
        raise InputError(
            f"with dt, rows are joined one to one, but their numbers differ: {sizes}. Give each "
            "a time column, and leave out dt."
        )
    for part in parts:
        if 0 < len(cuts := jumps_back(part.t)) <= len(part.t) / 4:  # more are rows out of order
            raise InputError(
                f"the time of {_name(part)} starts again at {part.table.row_word} "
                f"{part.lines[cuts[0]]}, so it cannot be joined with others. Keep one run in each."
            )
    firsts = beginnings([part.table for part in parts], [part.first_time for part in parts])
    times = [part.t + float(first - firsts[0]) for part, first in zip(parts, firsts, strict=True)]
    starts, ends = np.array([(t.min(), t.max()) for t in times[:leading]]).T
    if starts.max() > ends.min() and not parts[ends.argmin()].table.holds:
        raise InputError(
            f"{_name(parts[ends.argmin()])} ends {starts.max() - ends.min():.6g} s before "
            f"{_name(parts[starts.argmax()])} begins. Give signals of one run, on one clock."
        )
    for part, t in zip(parts[leading:], times[leading:], strict=True):
        if starts.min() - t.max() > _LONG_BEFORE and not part.table.holds:
            raise InputError(
                f"{_name(part)} ends {starts.min() - t.max():.6g} s before the state begins. Give "
                "signals of one run, on one clock, or its last value as a number."
            )
    return [(t - starts.min()).round(9) for t in times]  # so that equal stamps stay equal


def _name(part: Columns) -> str:
    return f"{part.names[0]!r} in {part.table.source}"


def _spread(texts: Sequence[str], book: Book) -> tuple[str, ...]:
    """Let the name of a column that holds lists stand for all of its elements."""
    spread = []
    for text in _rejoined(texts, book):
        signal, *others = (
            p.signal for p in parse_selector(text, book.has).parts() if not p.formula
        )
        whole = others or book.matches(signal)
        count = 0 if whole else len({name for _, name in book.elements(signal)})
        at = text.rfind(signal) + len(signal)
        spread += [f"{text[:at]}[{i}]{text[at:]}" for i in range(count)] if count > 1 else [text]
    return tuple(spread)


def _rejoined(texts: Sequence[str], book: Book) -> list[str]:
    """Undo the splitting of a list at a comma that belongs to a name, as in `Angle, rad`."""
    pieces = {name: [part.strip() for part in name.split(",")] for name in book.names}
    rest, whole = list(texts), []
    while rest:
        names = [] if book.matches(rest[0]) else book.names
        name = next((n for n in names if pieces[n] == rest[: len(pieces[n])]), None)
        whole.append(name or rest[0])
        del rest[: len(pieces[name]) if name else 1]
    return whole
