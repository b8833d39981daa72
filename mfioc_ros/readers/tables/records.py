"""Tables whose lines each name their own values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import MAX_COLUMNS, check_size
from mfioc_ros.readers.tables.file import HEAD_LINES, File
from mfioc_ros.readers.tables.layout import TableLayout
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.long import series_tables
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.screen import GARBLED
from mfioc_ros.readers.tables.table import Table

Record = tuple[int, Mapping[str, str] | None]  # a line's number, and None if it is garbled


def record_tables(file: File, records: Callable[[], Iterator[Record]]) -> list[Table]:
    """A column for each name that any record has. A record that lacks it has an empty cell."""
    check_size(file.source, file.lines_expected, 0)
    names: dict[str, object] = {}
    for _, record in records():
        if record and len(names) < MAX_COLUMNS:
            names |= record
    header = list(names)

    def rows() -> Iterator[Row]:
        for line, record in records():
            yield line, GARBLED if record is None else [record.get(name, "") for name in header]

    sample = list(islice((row for row in rows() if row[1]), HEAD_LINES))
    if not sample:
        raise InputError(f"{file.source} has no rows of numbers. Name a table of samples.")
    layout = TableLayout(header, [], sample, 0)
    return series_tables(file, layout, rows) or [RowTable(file, layout, rows, file.lines_expected)]
