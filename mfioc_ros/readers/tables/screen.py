"""Which rows of a text table are samples, and what to say about the others."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.cells import tidy
from mfioc_ros.readers.tables.layout import TableLayout
from mfioc_ros.readers.tables.lines import Row, is_comment, is_value
from mfioc_ros.readers.tables.table import Table

GARBLED: list[str] = []  # this very list stands for the cells of a line that made no sense

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
# A serial link garbles a line now and then. More than this is a table that was misunderstood.
_RARE = 0.02
_FEW_ROWS = 20  # in so few, no bad line can be called rare


class RowScreen:
    """One pass over a table's rows."""

    def __init__(self, table: Table, layout: TableLayout) -> None:
        self._source, self._word, self._layout = table.source, table.row_word, layout
        self._allowed = math.ceil(_RARE * (table.rows_expected - _FEW_ROWS))
        short = sum(any(layout.header[len(cells) :]) for _, cells in layout.sample)
        self._ragged = short > 1 + _RARE * len(layout.sample)
        self._first_fault = ""
        self.garbled: list[int] = []
        self._odd = {"is garbled and was skipped": self.garbled}

    def samples(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of data, each as wide as the header."""
        width, first = len(self._layout.header), self._layout.first_line
        for row in rows:
            line, cells = row
            if line < first:
                continue
            if len(cells) == width and cells[0][:1].isdigit():
                yield row
            elif self._is_sample(line, cells) and self._fits(line, cells):
                yield line, cells[:width] + [""] * (width - len(cells))

    def skip(self, line: int, fault: str) -> None:
        """Leave out a garbled line, unless there are too many."""
        self._first_fault = self._first_fault or fault
        if line not in self.garbled[-1:]:
            self.garbled.append(line)
        if len(self.garbled) > self._allowed:
            raise InputError(self._first_fault)

    def warnings(self) -> list[str]:
        return [
            f"{self._word.capitalize()} {min(lines)} {remark}."
            + (f" So with {len(set(lines)) - 1} more." if len(set(lines)) > 1 else "")
            for remark, lines in self._odd.items()
            if lines
        ]

    def _is_sample(self, line: int, cells: list[str]) -> bool:
        if cells is GARBLED:
            self.skip(line, f"{self._where(line)} is garbled. Correct it, or remove it.")
        if is_comment(cells):
            return False
        if cells and _SUMMARY.fullmatch(cells[0].strip()):
            self._odd.setdefault("is a summary and was skipped", []).append(line)
            return False
        if any(map(is_value, cells)):
            return True
        names = [cell.strip("\ufeff ") for cell in cells]
        if names not in (self._layout.header, self._layout.units) and any(map(tidy, cells)):
            if sorted(names) == sorted(self._layout.header):
                raise InputError(
                    f"{self._where(line)}: the header comes again in another order. "
                    "Put each table in a file of its own."
                )
            self._odd.setdefault("has no numbers and was skipped", []).append(line)
        return False

    def _fits(self, line: int, cells: list[str]) -> bool:
        width = len(self._layout.header)
        fault = f"{self._where(line)} has {len(cells)} cells, but the header has {width}."
        if any(map(str.strip, cells[width:])):
            remedy = "Name every column, and put in quotes a cell that holds the delimiter."
            self.skip(line, f"{fault} {remedy}")
            return False
        if any(self._layout.header[len(cells) :]):
            # A line that is short by accident may have lost its beginning, which shifts the rest.
            if not self._ragged and len(self.garbled) < self._allowed:
                self.skip(line, f"{fault} Remove it.")
                return False
            self._odd.setdefault("has fewer cells than the header", []).append(line)
        return True

    def _where(self, line: int) -> str:
        return f"{self._source}, {self._word} {line}"
