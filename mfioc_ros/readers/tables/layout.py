"""Finding the header of a table among its first rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import MAX_COLUMNS
from mfioc_ros.readers.tables.cells import is_number, list_items
from mfioc_ros.readers.tables.clock import is_time_name
from mfioc_ros.readers.tables.dates import is_clock_time
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.names import folded

Row = tuple[int, list[str]]  # the line on which it ends, and its cells

_COMMENT = re.compile(r"\s*(#+(?![A-Z/0]+[!?]$|N/A$)|//+|```|%+(?!time))\s*")


@dataclass(frozen=True)
class Layout:
    header: list[str]
    units: list[str]
    sample: list[Row]  # the first rows of data
    header_line: int  # 0 if there is none

    @property
    def first_line(self) -> int:
        return self.sample[0][0] if self.sample else 0


def numbered(width: int) -> list[str]:
    """Names for columns that have none."""
    return [f"column{number + 1}" for number in range(width)]


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells and _COMMENT.match(cells[0]))


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, a time or a list of numbers."""
    return is_number(cell) or is_clock_time(cell) or any(map(is_number, list_items(cell) or ()))


def is_data(cells: Sequence[str]) -> bool:
    return not is_comment(cells) and any(map(is_value, cells))


def find_layout(rows: list[Row], file: File) -> Layout:
    """The layout of a table that begins with these rows. The wanted names help find the header."""
    for line, cells in rows:
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"{file.source}, line {line} has {len(cells):,} cells; the limit is "
                f"{MAX_COLUMNS:,}. Put each sample in a row of its own."
            )
    data = [row for row in rows if is_data(row[1])]
    if not data:
        what = "has no rows of numbers" if rows else "is empty"
        raise InputError(f"{file.source} {what}. Name a table of samples, or a bag.")
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    known = {folded(name).partition("[")[0] for name in file.wanted}
    candidates = [
        (line, names)
        for line, cells in rows
        if line < data[-1][0] and _may_be_header(names := _uncommented(cells, width), width, known)
    ]
    if not candidates:
        return Layout(numbered(width), [], [row for row in data if len(row[1]) == width], 0)
    line, header = max(
        candidates,
        key=lambda row: (
            len(known & set(map(folded, row[1]))),
            any(map(is_time_name, row[1])),
            len({name for name in row[1] if name}),
        ),
    )
    below = [row for row in rows if row[0] > line and not is_comment(row[1])]
    units = next(takewhile(lambda cells: not is_data(cells), (cells for _, cells in below)), [])
    return Layout(header, units, [row for row in data if row[0] > line], line)


def _uncommented(cells: list[str], width: int) -> list[str]:
    if is_comment(cells):  # NumPy writes its header as a comment
        first = _COMMENT.sub("", cells[0], count=1)
        cells = [first, *cells[1:]] if first or len(cells) <= width else cells[1:]
    return [cell.strip().strip("\ufeff'").strip() for cell in cells]


def _may_be_header(names: list[str], width: int, known: set[str]) -> bool:
    filled = [name for name in names if name]
    counting = len(filled) > 2 and filled == [str(number) for number in range(len(filled))]
    words = [folded(name) for name in filled if not is_value(name)]
    wordy = len(words) == len(filled) or len(known.intersection(words)) > 1
    return counting or (2 * len(filled) >= width and wordy)
