"""The long form of a table, in which each row is one value of the series that it names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.cells import is_number
from mfioc_ros.readers.tables.clock import time_names
from mfioc_ros.readers.tables.file import HEAD_LINES, File
from mfioc_ros.readers.tables.layout import TableLayout
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.names import long_form
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.table import Table


def series_tables(
    file: File, layout: TableLayout, rows: Callable[[], Iterator[Row]]
) -> list[Table]:
    """A table for each series, whose value column takes its name; none if the form is not long."""
    if not (names := long_form(layout.header)):
        return []
    topic, value = map(layout.header.index, names)
    if any(map(is_number, layout.sample[0][1][topic:][:1])):
        return []
    clocks = time_names(layout.header) or [n for n in layout.header if n == "receive time"]

    def samples() -> Iterator[Row]:
        return (row for row in rows() if row[0] >= layout.first_line and len(row[1]) > topic)

    def table(name: str, count: int) -> Table:
        def own() -> Iterator[Row]:
            return (row for row in samples() if row[1][topic] == name)

        header = [name if index == value else old for index, old in enumerate(layout.header)]
        made = RowTable(
            file, TableLayout(header, [], list(islice(own(), HEAD_LINES)), 0), own, count
        )
        made.clock = next(iter(clocks), None)
        made.names = [column for column in made.names if column not in layout.header]
        made.names += [made.clock] if made.clock else []
        return made

    counts = Counter(cells[topic] for _, cells in samples())
    del counts[layout.header[topic]], counts[""]
    return [table(name, count) for name, count in islice(counts.items(), MAX_ELEMENTS)]
