"""Finding the delimiter of a text table from its first lines, and splitting lines at it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.layout import TableLayout, find_layout
from mfioc_ros.readers.tables.lines import Row, is_comment, is_value

_DELIMITERS = ("\t", ";", "|", ",", " ")
# One that is never closed is matched too, or the search would start over at each of its brackets.
_BARE_LIST = re.compile(r"(?<![\w)\]])\[[^\]\"]*(\]*)")


@dataclass(frozen=True)
class CellSplitter:
    source: str
    delimiter: str
    bare_lists: bool  # lists with delimiters in them, yet not in quotes

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        """The cells of each row."""
        if self.bare_lists:
            lines = (_BARE_LIST.sub(lambda m: f'"{m[0]}"' if m[1] else m[0], x) for x in lines)
        if self.delimiter == " ":
            lines = (line.strip().replace("\t", " ") for line in lines)
        lines = map(_cleaned, lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        ended = 0
        try:
            for cells in reader:
                ended = reader.line_num
                yield ended, cells
        except csv.Error as error:
            raise InputError(
                f"{self.source}, line {ended + 1}: a cell does not end ({error}). Look for a "
                "quote or a bracket left open."
            ) from error

    def cells(self, line: str) -> list[str]:
        return next(self.rows([line]), (0, []))[1]


def _cleaned(line: str) -> str:
    """A comment may hold a stray quote, and a file that was cut off may end in zeros."""
    if line[:1] in "#%/" and is_comment([line]):
        line = line.replace('"', "")
    return line.replace("\0", "").rstrip("\x1a")


def text_layout(
    lines: list[str], file: File, warnings: list[str]
) -> tuple[CellSplitter, TableLayout]:
    """How to read a text that begins with these lines."""
    bare_lists = any("[" in line and '"' not in line and "," in line for line in lines[-3:])
    splits, faults = {}, []
    for splitter in (CellSplitter(file.source, each, bare_lists) for each in _DELIMITERS):
        try:
            splits[splitter] = [row for row in splitter.rows(lines) if any(map(str.strip, row[1]))]
        except InputError as error:
            faults.append(error)
    if faults and not any(_plausibility(rows)[0] for rows in splits.values()):
        raise faults[0]
    splitter = max(splits, key=lambda splitter: _plausibility(splits[splitter]))
    return splitter, find_layout(splits[splitter], file, warnings, lines)


def _plausibility(rows: list[Row]) -> tuple[bool, float]:
    """Whether the rows have several cells, and the share of those that make sense."""
    cells = [cells for _, cells in rows if not is_comment(cells)][-30:]
    several = sum(len(row) > 1 for row in cells) > len(cells) / 2
    filled = [cell for row in cells for cell in row[:50] if cell.strip()]
    # A cell split at the wrong mark keeps the right one inside it.
    sound = sum(is_value(cell) or not re.search(r"\d[\t;|,]|[\t;|,]-?\d", cell) for cell in filled)
    return several and any(map(is_value, filled)), sound / max(len(filled), 1)
