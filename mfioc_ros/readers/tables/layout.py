"""Finding the delimiter and the header of a text table from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.cells import is_number, list_items
from mfioc_ros.readers.tables.table import folded
from mfioc_ros.readers.tables.times import is_clock_time, is_time_name

Row = tuple[int, list[str]]  # the line on which it ends, and its cells

_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(#+(?![A-Z/0]+[!?]$|N/A$)|//+|%+(?!time))\s*")
_BARE_LIST = re.compile(r"\[[^\]\"]*\]+")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    bare_lists: bool  # lists with delimiters in them, yet not in quotes
    header: list[str]
    units: list[str]
    sample: list[Row]  # the first rows of data


def split_rows(lines: Iterable[str], delimiter: str, bare_lists: bool = False) -> Iterator[Row]:
    """The cells of each row. Raises csv.Error for a cell without an end."""
    if bare_lists:
        lines = (_BARE_LIST.sub(r'"\g<0>"', line) for line in lines)
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    # A comment may hold a stray quote, and a file that was cut off may end in zeros.
    lines = (
        line.replace('"', "") if line[:1] == "#" else line.replace("\0", "").rstrip("\x1a")
        for line in lines
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells and _COMMENT.match(cells[0]))


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, a time or a list of numbers."""
    return is_number(cell) or is_clock_time(cell) or any(map(is_number, list_items(cell) or ()))


def find_layout(lines: list[str], source: str, wanted: Collection[str]) -> Layout:
    """The layout of a file that begins with these lines. `wanted` names help find the header."""
    bare_lists = any("[" in line and '"' not in line and "," in line for line in lines[-3:])
    splits = {delimiter: _try_split(lines, delimiter, bare_lists) for delimiter in _DELIMITERS}
    delimiter = max(splits, key=lambda delimiter: _plausibility(splits[delimiter]))
    rows = splits[delimiter]
    data = [row for row in rows if _is_data(row[1])]
    if not data:
        what = "has no rows of numbers" if rows else "is empty"
        raise InputError(f"{source} {what}. Name a table of samples, or a bag.")
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    known = {folded(name).partition("[")[0] for name in wanted}
    candidates = [
        (line, names)
        for line, cells in rows
        if line < data[-1][0] and _may_be_header(names := _uncommented(cells, width), width, known)
    ]
    if not candidates:
        header = [f"column{number + 1}" for number in range(width)]
        return Layout(delimiter, bare_lists, header, [], [r for r in data if len(r[1]) == width])
    line, header = max(
        candidates,
        key=lambda row: (
            len(known & set(map(folded, row[1]))),
            any(map(is_time_name, row[1])),
            len({name for name in row[1] if name}),
        ),
    )
    below = [row for row in rows if row[0] > line and not is_comment(row[1])]
    units = next(takewhile(lambda cells: not _is_data(cells), (cells for _, cells in below)), [])
    return Layout(delimiter, bare_lists, header, units, [row for row in data if row[0] > line])


def _try_split(lines: list[str], delimiter: str, bare_lists: bool) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(split_rows(lines, delimiter, bare_lists))
    except csv.Error:
        return []
    return [row for row in rows if any(map(str.strip, row[1]))]


def _plausibility(rows: list[Row]) -> tuple[bool, float]:
    """Whether the rows have several cells, and the share of those that make sense."""
    cells = [cells for _, cells in rows if not is_comment(cells)][-30:]
    several = sum(len(row) > 1 for row in cells) > len(cells) / 2
    filled = [cell for row in cells for cell in row[:50] if cell.strip()]
    # A cell split at the wrong mark keeps the right one inside it.
    sound = sum(is_value(cell) or not re.search(r"\d[\t;|,]|[\t;|,]-?\d", cell) for cell in filled)
    return several and any(map(is_value, filled)), sound / max(len(filled), 1)


def _is_data(cells: Sequence[str]) -> bool:
    return not is_comment(cells) and any(map(is_value, cells))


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
