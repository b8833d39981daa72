"""CSV, TSV and their relatives, with the habits of some programs that write them."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.layout import TableLayout
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.long import series_tables
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.splitting import text_layout
from mfioc_ros.signals.clocks import SECOND


def recognises(file: File) -> bool:
    """Any other text is tried as a table."""
    return True


def read(file: File) -> Book:
    warnings: list[str] = []
    expected = file.lines_expected
    splitter, layout = text_layout(file.first_lines, file, warnings)

    def rows() -> Iterator[Row]:
        return splitter.rows(file.lines())

    if series := series_tables(file, layout, rows):
        return Book(file.source, series, warnings)
    table = RowTable(file, layout, rows, expected)
    if {"timestamp", "timestamp_sample"} <= set(layout.header):  # PX4's, through ulog2csv
        table.known_units = {"timestamp": "us", "timestamp_sample": "us"}
    if not layout.header_line and _begins_with_stamp(layout):  # `ros2 topic echo --csv`
        seconds, nanoseconds = layout.header[:2]
        table.clock, table.nanoseconds = seconds, {seconds: nanoseconds}
    return Book(file.source, [table], warnings)


def _begins_with_stamp(layout: TableLayout) -> bool:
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
