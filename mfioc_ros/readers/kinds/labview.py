"""LabVIEW's measurement files (.lvm): a header of tags, then segments that may each have one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import islice

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.cells import is_number
from mfioc_ros.readers.tables.file import HEAD_LINES, File
from mfioc_ros.readers.tables.layout import Layout
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.table import Table

_TITLE, _TIME = "LabVIEW Measurement", "X_Value"


def recognises(file: File) -> bool:
    return bool(file.first_lines) and file.first_lines[0].startswith(_TITLE)


def read(file: File) -> Book:
    """One table, or one for each channel if each has its own X column."""
    separator = "," if file.first_lines[0].startswith(f"{_TITLE},") else "\t"
    head = [line.rstrip().split(separator) for line in file.first_lines]
    tags = {cells[0]: cells[1:] for cells in reversed(head) if cells[1:]}
    if _TIME not in tags:
        raise InputError(f"{file.source} names no channels. Write it with a segment header.")
    header = [_TIME, *tags[_TIME]]
    mark = "comma" if tags.get("Decimal_Separator") == [","] else "point"
    file = replace(file, options=replace(file.options, decimal=mark))
    rows: Callable[[], Iterator[Row]] = partial(_rows, file, separator, header)
    counted = tags.get("X_Columns") == ["No"] and is_number(tags.get("Delta_X", [""])[0])
    if counted:
        rows = partial(_counted, rows, tags["Delta_X"][0], mark)
    starts = [index for index, name in enumerate(header) if name == _TIME]
    ends = [*starts[1:], len(header) - (header[-1] == "Comment")]
    parts = map(slice, starts, ends)
    # A step of 1 is also what LabVIEW writes when it knows none, so that one gets its warning.
    return Book(file.source, [_table(file, header, rows, part, not counted) for part in parts])


def _table(
    file: File, header: list[str], rows: Callable[[], Iterator[Row]], part: slice, seconds: bool
) -> Table:
    def own() -> Iterator[Row]:
        return ((line, cells[part]) for line, cells in rows())

    layout = Layout(header[part], [], list(islice(own(), HEAD_LINES)), 0)
    table = RowTable(file, layout, own, file.lines_expected)
    table.clock, table.known_units = _TIME, {_TIME: "s"} if seconds else {}
    return table


def _rows(file: File, separator: str, header: Sequence[str]) -> Iterator[Row]:
    special = False
    for number, line in enumerate(file.lines(), 1):
        cells = line.rstrip().split(separator)
        special = cells[0] == "***Start_Special***" or (special and cells[0] != "***End_Special***")
        if cells[0] == _TIME and cells != header:
            raise InputError(
                f"{file.source}, line {number}: a segment has other channels than the first. "
                "Put each in a file of its own."
            )
        if not special and any(cells) and (not cells[0] or is_number(cells[0])):
            yield number, cells + [""] * (len(header) - len(cells))


def _counted(rows: Callable[[], Iterator[Row]], step: str, mark: str) -> Iterator[Row]:
    """The rows of a file without an X column, with times from its Delta_X."""
    for index, (line, cells) in enumerate(rows()):
        time = str(index * Decimal(step.replace(",", ".")))
        yield line, [time.replace(".", ",") if mark == "comma" else time, *cells[1:]]
