"""CSV, TSV and their relatives, with the habits of some programs that write them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.cells import is_number
from mfioc_ros.readers.tables.clock import time_names
from mfioc_ros.readers.tables.file import HEAD_LINES, File
from mfioc_ros.readers.tables.layout import Layout
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.names import long_form
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.splitting import text_layout
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.signals.clocks import SECOND

Rows = Callable[[], Iterator[Row]]


def recognises(file: File) -> bool:
    """Any other text is tried as a table."""
    return True


def read(file: File) -> Book:
    warnings: list[str] = []
    expected = file.lines_expected
    splitter, layout = text_layout(file.first_lines, file, warnings)

    def rows() -> Iterator[Row]:
        return splitter.rows(file.lines())

    if places := _long_form(layout):
        return Book(file.source, _series(file, layout, rows, *places), warnings)
    table = RowTable(file, layout, rows, expected)
    if {"timestamp", "timestamp_sample"} <= set(layout.header):  # PX4's, through ulog2csv
        table.known_units = {"timestamp": "us", "timestamp_sample": "us"}
    if not layout.header_line and _begins_with_stamp(layout):  # `ros2 topic echo --csv`
        seconds, nanoseconds = layout.header[:2]
        table.clock, table.nanoseconds = seconds, {seconds: nanoseconds}
    return Book(file.source, [table], warnings)


def _begins_with_stamp(layout: Layout) -> bool:
    """Whether the first columns are whole seconds, and nanoseconds that start over with each."""
    pairs = [cells[:2] for _, cells in layout.sample]
    if not all(
        len(pair) == 2 and re.fullmatch(r"\d{1,10},\d{1,9}", ",".join(pair)) for pair in pairs
    ):
        return False
    seconds, nanoseconds = np.array(pairs, dtype=np.int64).T
    steps = np.diff(seconds * SECOND + nanoseconds)
    repeated = np.diff(seconds) == 0
    fine = nanoseconds.max() >= SECOND // 1000  # or they might be microseconds
    return bool(fine and repeated.any() and np.mean(steps > 0) > 0.9)


def _long_form(layout: Layout) -> tuple[int, int] | None:
    """Where the name and the value are, in a table of the long form."""
    if not (names := long_form(layout.header)):
        return None
    topic, value = map(layout.header.index, names)
    return None if any(map(is_number, layout.sample[0][1][topic:][:1])) else (topic, value)


def _series(file: File, layout: Layout, rows: Rows, topic: int, value: int) -> list[Table]:
    """A table for each series of the long form, whose value column takes the series' name."""
    clocks = time_names(layout.header) or [n for n in layout.header if n == "receive time"]

    def samples() -> Iterator[Row]:
        return (row for row in rows() if row[0] >= layout.first_line and len(row[1]) > topic)

    def table(name: str, count: int) -> Table:
        def own() -> Iterator[Row]:
            return (row for row in samples() if row[1][topic] == name)

        header = [name if index == value else old for index, old in enumerate(layout.header)]
        made = RowTable(file, Layout(header, [], list(islice(own(), HEAD_LINES)), 0), own, count)
        made.clock = next(iter(clocks), None)
        made.names = [column for column in made.names if column not in layout.header]
        made.names += [made.clock] if made.clock else []
        return made

    counts = Counter(cells[topic] for _, cells in samples())
    del counts[layout.header[topic]], counts[""]
    return [table(name, count) for name, count in islice(counts.items(), MAX_ELEMENTS)]
