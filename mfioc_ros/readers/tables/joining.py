"""The chosen columns of a book's tables, joined by time into a Recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import time_column
from mfioc_ros.readers.tables.columns import Columns, leave_gaps, read_columns
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.times import run_forward
from mfioc_ros.signals.assemble import recording_from_series
from mfioc_ros.signals.fields import ABSENT, is_marked
from mfioc_ros.signals.formulas import Selector, name_of
from mfioc_ros.signals.quaternions import Quaternion, euler_angle
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import parse_selector, select, signals_of
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.timing import jumps_back
from mfioc_ros.support.arrays import Array


def read_book(book: Book, options: Options, progress: bool) -> Recording:
    """Read the selected columns, and only those. Time 0 is the first state or command."""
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
    roles = signals_of(selection.state), signals_of(selection.command)
    chosen: dict[Table, dict[str, list[str]]] = {}  # the columns behind each signal
    for signal in selection.signals:
        found = [book.find(name) for name in book.quaternion(signal) or [name_of(signal)]]
        if name_of(signal) != signal:
            found[0][0].textual.add(found[0][1])
        chosen.setdefault(found[0][0], {})[signal] = [name for _, name in found]
    # A column that is selected as it stands is no clock, though a formula may use the time.
    selected = (*selection.state, *selection.command, *selection.inputs)
    plain = {each.signal for each in selected if isinstance(each, Selector)}
    parts = []
    for table, names in chosen.items():
        taken = [own[0] for signal, own in names.items() if signal in plain]
        time = time_column(book, table, options, taken)
        parts.append(read_columns(book, table, [*chain(*names.values())], time, options, progress))
    leading = sum(not names.keys().isdisjoint(roles[0] + roles[1]) for names in chosen.values())
    sources = []
    for part, t in zip(parts, _one_time_line(parts, leading, options), strict=True):
        signals = tuple(chosen[part.table])
        names = [own[0] for own in chosen[part.table].values()]
        part = replace(part, names=names, values=_signals(part.values, chosen[part.table]))
        leave_gaps(part, *([signals.index(s) for s in r if s in signals] for r in roles))
        sources.append(Series(t, part.values, signals))
    several = len({table.source for table in chosen}) > 1
    warnings = [
        f"{table.source}: {text}" if several else text
        for table in chosen
        for text in dict.fromkeys(table.warnings)
    ]
    return recording_from_series(sources, options, book.source, [*book.warnings, *warnings])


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


def _one_time_line(parts: Sequence[Columns], leading: int, options: Options) -> list[Array]:
    """Each part's times. The first `leading` parts hold the state and the command."""
    if len(parts) == 1:
        return [run_forward(parts[0].t, parts[0].table.warnings)]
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
    times = [part.t + float(part.first_time - parts[0].first_time) for part in parts]
    starts, ends = np.array([(t.min(), t.max()) for t in times[:leading]]).T
    if starts.max() > ends.min():
        raise InputError(
            f"{_name(parts[ends.argmin()])} ends {starts.max() - ends.min():.6g} s before "
            f"{_name(parts[starts.argmax()])} begins. Give signals of one run, on one clock."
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
