"""Every numeric channel of a recording, read once, for a search among them."""

from __future__ import annotations

import array
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import is_bag, open_bag
from mfioc_ros.readers.bags.storage import absolute
from mfioc_ros.readers.kinds import open_book
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.progress import counted
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import time_column
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.survey import _possible_times
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.times import in_seconds, run_forward, strays
from mfioc_ros.readers.text import FilePath, regular_file
from mfioc_ros.signals.assemble import recording_from_channels, recording_from_series
from mfioc_ros.signals.channels import Channel, ChannelBuffer
from mfioc_ros.signals.clocks import on_one_clock
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import select
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.stamps import Stamp
from mfioc_ros.support.arrays import Array

# Pictures and maps: large, and never the input of a linear law.
BULKY = (
    "Image",
    "CompressedImage",
    "DisparityImage",
    "CameraInfo",
    "PointCloud",
    "PointCloud2",
    "LaserScan",
    "MultiEchoLaserScan",
    "OccupancyGrid",
    "OccupancyGridUpdate",
    "Costmap",
    "GridMap",
    "Octomap",
    "Marker",
    "MarkerArray",
    "Path",
)
_HOUSEKEEPING = ("rcl_interfaces", "rosgraph_msgs", "diagnostic_msgs", "mfioc_ros")

Wanted = Callable[[str], bool]


@dataclass(frozen=True)
class WholeLog:
    """All the channels of one run, as a series for each topic or column, on one clock."""

    source: str
    series: Sequence[Series]
    warnings: Sequence[str] = ()
    gains: Mapping[str, float] = field(default_factory=dict)  # parameters that the log records
    topics: Sequence[Channel] = ()  # the messages behind the series, if they came from ROS
    began: int | None = None
    time: str | None = None  # the column that was taken for the time, though nothing named it

    @classmethod
    def of_topics(
        cls,
        source: str,
        topics: Sequence[Channel],
        options: Options,
        warnings: Sequence[str] = (),
        began: int | None = None,
    ) -> WholeLog:
        """From messages. The stamps of the busiest topic that has some are the clock."""
        topics = sorted((each for each in topics if len(each)), key=len, reverse=True)
        series = on_one_clock(topics, options.clock, leading=len(topics))[0] if topics else []
        return cls(source, series, warnings, {}, topics, began)

    def recording(self, options: Options) -> Recording:
        """What reading the file with these selectors gives."""
        if not self.topics:
            return recording_from_series(self._tables(options), options, self.source)
        by_name, chosen = {each.topic: each for each in self.topics}, []
        for topic, signals in select(options).by_topic().items():
            whole = by_name.get(topic)
            if whole is None or not set(signals) <= set(whole.signals):
                raise InputError(f"{self.source} has no numbers for {', '.join(signals)}.")
            columns = [whole.signals.index(signal) for signal in signals]
            chosen.append(replace(whole, signals=tuple(signals), values=whole.values[:, columns]))
        return recording_from_channels(chosen, options, source=self.source, began=self.began)[0]

    def _tables(self, options: Options) -> list[Series]:
        """The selected columns, side by side again where they share their rows."""
        known = {name: each for each in self.series for name in each.signals}
        tables: dict[int, list[Series]] = {}
        for name in select(options, known.__contains__).signals:
            if name not in known:
                raise InputError(f"{self.source} has no column {name!r}.")
            tables.setdefault(id(known[name].t), []).append(known[name].columns([name]))
        return [
            Series(
                each[0].t, np.hstack([c.values for c in each]), tuple(c.signals[0] for c in each)
            )
            for each in tables.values()
        ]


def matching(patterns: Sequence[str]) -> Wanted:
    """A test of topics' names against shell patterns such as `/arm/*`. No pattern passes all."""
    bare = [pattern.lstrip("/") for pattern in patterns] or ["*"]
    return lambda topic: any(fnmatchcase(topic.lstrip("/"), pattern) for pattern in bare)


def carries_signals(msgtype: str) -> bool:
    """Whether messages of this type may hold a loop's signals."""
    return msgtype.rpartition("/")[2] not in BULKY and not msgtype.startswith(_HOUSEKEEPING)


def read_whole(path: FilePath, options: Options, wanted: Wanted, progress: bool) -> WholeLog:
    """The numbers of all the `wanted` topics of a bag or a log, or of all a table's columns."""
    source = os.fspath(path)
    with regular_file(path) as file:
        if is_bag(file):
            return _read_bag(file, options, source, wanted, progress)
        book = open_book(File(file, source, options))
        time = _unnamed_time(book, options)
        whole = _read_book(book, replace(options, time=time) if time else options, wanted, progress)
        return replace(whole, time=time)


def _unnamed_time(book: Book, options: Options) -> str | None:
    """Where no column is named like a time, the first that advances like one."""
    if options.dt or any(time_column(book, table, options, ()) for table in book.tables):
        return None
    longest = sorted(book.tables, key=lambda table: table.rows_expected)[-1:]
    return next((name for each in longest for name in _possible_times(each, each.names)), None)


def _read_book(book: Book, options: Options, wanted: Wanted, progress: bool) -> WholeLog:
    parts, faults = [], []
    for table in book.tables:
        try:
            if len(book.tables) == 1 or wanted(table.prefix.rstrip(".") or table.label):
                parts += _read_table(book, table, options, progress)
        except InputError as error:
            faults.append(error)
    if faults and not parts:
        raise faults[0]
    origin = min((start for _, start in parts), default=0.0)
    clocks = {id(part.t): (part.t, start) for part, start in parts}
    shifted = {key: (t + (start - origin)).round(9) for key, (t, start) in clocks.items()}
    series = [replace(part, t=shifted[id(part.t)]) for part, _ in parts]
    own = book.tables[0].warnings if len(book.tables) == 1 else []
    left_out = [f"Left out: {fault}" for fault in faults]
    warnings = list(dict.fromkeys([*book.warnings, *own, *left_out]))
    return WholeLog(book.source, series, warnings, book.gains)


def _read_table(
    book: Book, table: Table, options: Options, progress: bool
) -> list[tuple[Series, float]]:
    """A series for each column that has values, with the table's first time."""
    time = time_column(book, table, options, ())
    names = [name for name in dict.fromkeys(table.names) if name != time]
    if names and time is None and not options.dt:
        raise InputError(
            f"{table.source} has no column named like a time. Name one with --time, or give the "
            "step between rows with --dt."
        )
    check_size(table.source, table.rows_expected, table.rows_expected * len(names))
    columns, stamps = _collect(table, names, time, progress)
    if not len(stamps):
        return []
    t, start, timed = stamps * (options.dt or 0.0), 0.0, np.isfinite(stamps)
    if time is not None:
        if not timed.any():
            raise InputError(f"the column {time!r} of {table.source} is empty. Set time or dt.")
        timed[timed] = ~strays(stamps[timed])
        t, first = in_seconds(stamps[timed], book, table, time, options.time_unit)
        t, start = run_forward(t, table.warnings), float(first)
    found = []
    for name in names:
        with np.errstate(invalid="ignore"):  # a log may hold signalling NaNs
            values = np.asarray(columns.pop(name), dtype=float)[: len(timed)]
        values = values if timed.all() else values[timed[: len(values)]]
        own = t if len(values) == len(t) else t[: len(values)]
        found.append((Series(own, values[:, None], (_selector(book, table, name),)), start))
    return found


def _collect(
    table: Table, names: list[str], time: str | None, progress: bool
) -> tuple[dict[str, Any], Array]:
    """The columns, and their times or else their rows' numbers. No value is held twice."""
    columns: dict[str, Any] = {name: array.array("d") for name in names}  # these grow in place
    times, read = array.array("d"), names
    if isinstance(table, ArrayTable):
        columns, read = {name: table._numbers(name, lenient=True) for name in names}, []
    batches = table.batches(read, time, lenient=True) if read or time else ()
    for batch in counted(batches, lambda b: len(b.lines), table.rows_expected, "rows", progress):
        for name, column in zip(read, batch.values.T, strict=True):
            columns[name].frombytes(column.tobytes())
            check_size(table.source, len(columns[name]), len(columns[name]) * len(names))
        times.frombytes(b"" if batch.time is None else batch.time.tobytes())
    rows = max(map(len, columns.values()), default=0)
    return columns, np.asarray(times) if time else np.arange(rows, dtype=float)


def _selector(book: Book, table: Table, name: str) -> str:
    """As a reference, a name of digits would be taken for a constant."""
    numbered = f"column{table.names.index(name) + 1}"
    return numbered if name.isdigit() and book.has(numbered) else book.selector(table, name)


def _read_bag(path: Path, options: Options, source: str, wanted: Wanted, bar: bool) -> WholeLog:
    # A robot need not have rosbags.
    from mfioc_ros.readers.bags.decoding import Decoder
    from mfioc_ros.readers.bags.definitions import Definitions
    from mfioc_ros.readers.bags.extraction import Route
    from mfioc_ros.readers.bags.survey import survey_bag
    from mfioc_ros.readers.bags.topics import _fill

    offered = [
        entry
        for entry in survey_bag(path, options, source).channels
        if wanted(entry.name) and carries_signals(entry.type)
    ]
    unread = [each for each in offered if each.note and not each.selectors]
    warnings = [f"Left out {each.name}: {each.note}" for each in unread]
    offered = [each for each in offered if each.selectors]
    kinds = Counter(each.name for each in offered)
    buffers = {
        each.name: ChannelBuffer(each.name, each.selectors, Stamp.of(options))
        for each in offered
        if kinds[each.name] == 1
    }
    samples = [each.count for each in offered]
    check_size(source, max(samples, default=0), sum(e.count * len(e.selectors) for e in offered))
    definitions = Definitions(options.msg_path)
    with open_bag(path) as bag:
        routes = {
            stream: Route(Decoder(stream, definitions), [buffers[absolute(stream.topic)]])
            for stream in +bag.counts()
            if absolute(stream.topic) in buffers
        }
        _fill(bag, routes, sum(samples), bar)
        warnings, began = [*bag.warnings(), *warnings], bag.span()[0]
    topics = [buffer.take() for buffer in buffers.values()]
    return WholeLog.of_topics(source, topics, options, warnings, began)
