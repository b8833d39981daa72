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
from mfioc_ros.readers.tables.layout import TableLayout, numbered
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.table import Table

_TITLE, _TIME = "LabVIEW Measurement", "X_Value"

Rows = Callable[[], Iterator[Row]]


def recognises(file: File) -> bool:
    return bool(file.first_lines) and file.first_lines[0].startswith(_TITLE)


def read(file: File) -> Book:
    """A table for each set of channels that share their times."""
    separator = file.first_lines[0][len(_TITLE) :][:1].strip() or "\t"
    head = [line.rstrip().split(separator) for line in file.first_lines]
    tags = {cells[0]: cells[1:] for cells in reversed(head) if cells[1:]}
    header = [_TIME, *(tags.get(_TIME) or numbered(max(map(len, head)))[1:])]
    steps = [_TIME, *tags.get("Delta_X", [])]
    # Old writers do not state their decimal mark.
    comma = tags.get("Decimal_Separator", ["," if "," in "".join(steps) else "."]) == [","]
    file = replace(file, options=replace(file.options, decimal="comma" if comma else "point"))
    rows = partial(_rows, file, separator, header)
    # One X column is that of the first channel. A channel at another rate has only its Delta_X.
    sets: dict[int | str, list[int]] = {}
    clock, has_x = 0, tags.get("X_Columns") != ["No"]
    for index, name in enumerate(header[: len(header) - (header[-1] == "Comment")]):
        step = steps[index] if index < len(steps) and is_number(steps[index]) else ""
        if name == _TIME:
            clock = index
        elif step and not (has_x and step == steps[clock + 1]):
            sets.setdefault(step, []).append(index)
        else:
            sets.setdefault(clock, []).append(index)
    if not sets:
        raise InputError(f"{file.source} has no channels. Name a table of samples.")
    return Book(file.source, [_table(file, header, rows, *item) for item in sets.items()])


def _table(file: File, header: list[str], rows: Rows, clock: int | str, own: list[int]) -> Table:
    """The channels `own`, timed by the column `clock`, or counted in steps of `clock`."""
    mark = "," if file.options.decimal == "comma" else "."

    def timed() -> Iterator[Row]:
        filled = (row for row in rows() if any(row[1][index] for index in own))
        for count, (line, cells) in enumerate(filled):
            if isinstance(clock, int):
                time = cells[clock]
            else:
                time = str(count * Decimal(clock.replace(",", "."))).replace(".", mark)
            yield line, [time, *(cells[index] for index in own)]

    names = [_TIME, *(header[index] for index in own)]
    layout = TableLayout(names, [], list(islice(timed(), HEAD_LINES)), 0)
    table = RowTable(file, layout, timed, file.lines_expected)
    # A step of 1 is also what LabVIEW writes when it knows none, so that one gets its warning.
    table.clock, table.known_units = _TIME, {_TIME: "s"} if isinstance(clock, int) else {}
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
