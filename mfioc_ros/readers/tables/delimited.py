"""CSV, TSV and their relatives."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.tables.cells import (
    decimal_mark,
    list_items,
    number_text,
    plain_numbers,
    tidy,
)
from mfioc_ros.readers.tables.layout import Row, find_layout, is_comment, is_value, split_rows
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.readers.tables.times import DateTimes, is_clock_time
from mfioc_ros.readers.text import open_text
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.support.arrays import Array

_HEAD_LINES = 400
_HEAD_CHARACTERS = 4_000_000
_CELLS_IN_A_BATCH = 100_000
_EXACT_AS_FLOAT = 1e6  # a larger time loses nanoseconds as a float
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


class DelimitedTable(Table):
    row_word = "line"

    def __init__(self, path: Path, source: str, options: Options, wanted: Collection[str]) -> None:
        super().__init__(source)
        self._path, self._encoding = path, options.encoding
        with open_text(path, self._encoding) as file:
            head = file.read(_HEAD_CHARACTERS)
        lines = head.split("\n")[: -1 if len(head) == _HEAD_CHARACTERS else None]
        self.rows_expected = len(lines) * max(path.stat().st_size, len(head)) // max(len(head), 1)
        self._layout = layout = find_layout([f"{x}\n" for x in lines[:_HEAD_LINES]], source, wanted)
        self._places: dict[str, tuple[int, int | None]] = {}
        for index, name in enumerate(layout.header):
            cells = [cells[index] for _, cells in layout.sample if index < len(cells)]
            lengths = [len(items) for items in map(list_items, cells) if items]
            name = name or f"column{index + 1}"
            for item in range(max(lengths)) if lengths else [None]:
                self.names.append(name if item is None else f"{name}[{item}]")
                self._places[self.names[-1]] = index, item
        self.units = dict(zip(layout.header, layout.units, strict=False))
        self._mark = {"point": ".", "comma": ","}.get(options.decimal)
        self._origin: Decimal | None = None
        self._dates: DateTimes | None = None
        self._odd_lines: dict[str, list[int]] = {}

    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        self._origin, self._odd_lines = None, {}
        chosen = [*columns, *([time] if time else [])]
        self._mark = self._mark or decimal_mark(
            cells[index]
            for _, cells in self._layout.sample
            for index in {self._places[name][0] for name in chosen}
            if index < len(cells)
        )
        rows = self._rows()
        while batch := list(islice(rows, 1 + _CELLS_IN_A_BATCH // len(self._layout.header))):
            values = np.empty((len(batch), len(columns)))
            lists: dict[int, list[list[str]]] = {}
            for target, name in zip(values.T, columns, strict=True):
                target[:] = self._numbers(name, batch, lists, lenient)
            lines = np.array([line for line, _ in batch])
            yield Batch(lines, values, self._times(time, batch, lists) if time else None)
        for remark, odd in self._odd_lines.items():
            others = f" So with {len(odd) - 1} more." if len(odd) > 1 else ""
            self.warnings.append(f"Line {odd[0]} {remark}.{others}")

    def _rows(self) -> Iterator[Row]:
        """The rows of data, each as wide as the header."""
        layout = self._layout
        width, first, line = len(layout.header), layout.sample[0][0], 0
        with open_text(self._path, self._encoding) as file:
            try:
                for row in split_rows(file, layout.delimiter, layout.bare_lists):
                    line, cells = row
                    if line < first:
                        continue
                    if len(cells) == width and cells[0][:1].isdigit():
                        yield row
                    elif self._is_sample(line, cells):
                        yield line, self._fit_to_header(line, cells)
            except csv.Error as error:
                raise InputError(
                    f"{self.source}, line {line + 1}: {error}. Look for a quote left open."
                ) from error

    def _is_sample(self, line: int, cells: list[str]) -> bool:
        if is_comment(cells):
            return False
        if cells and _SUMMARY.fullmatch(cells[0].strip()):
            self._odd_lines.setdefault("is a summary and was skipped", []).append(line)
            return False
        if any(map(is_value, cells)):
            return True
        names = [cell.strip("\ufeff ") for cell in cells]
        if names not in (self._layout.header, self._layout.units) and any(map(tidy, cells)):
            if sorted(names) == sorted(self._layout.header):
                raise InputError(
                    f"{self.source}, line {line}: the header comes again in another order. "
                    "Put each table in a file of its own."
                )
            self._odd_lines.setdefault("has no numbers and was skipped", []).append(line)
        return False

    def _fit_to_header(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._layout.header)
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{self.source}, line {line} has {len(cells)} cells, but the header has {width}. "
                "Name every column, and put in quotes a cell that holds the delimiter."
            )
        if any(self._layout.header[len(cells) :]):
            self._odd_lines.setdefault("has fewer cells than the header", []).append(line)
        return cells[:width] + [""] * (width - len(cells))

    def _cells(self, name: str, rows: list[Row], lists: dict[int, list[list[str]]]) -> list[str]:
        index, item = self._places[name]
        if item is None:
            return [cells[index] for _, cells in rows]
        if index not in lists:
            lists[index] = [
                [cells[index]] * (item + 1)
                if (items := list_items(cells[index])) is None
                else items
                for _, cells in rows
            ]
        return [items[item] if item < len(items) else "" for items in lists[index]]

    def _numbers(
        self, name: str, rows: list[Row], lists: dict[int, list[list[str]]], lenient: bool
    ) -> Array:
        cells = self._cells(name, rows, lists)
        mark = self._mark if self._places[name][1] is None else "."
        plain = plain_numbers(cells, mark)
        if plain is not None:
            return plain
        mark = mark or decimal_mark(cells)

        def number(cell: str) -> float:
            text = number_text(cell, mark)
            return float(text) if text else ABSENT

        return self._each(number, name, rows, cells, lenient)

    def _times(self, name: str, rows: list[Row], lists: dict[int, list[list[str]]]) -> Array:
        cells = self._cells(name, rows, lists)
        if self._origin is not None and not self._dates and abs(self._origin) < _EXACT_AS_FLOAT:
            plain = plain_numbers(cells, self._mark)
            if plain is not None:
                return plain - self.first_time

        def offset(cell: str) -> float:
            if self._origin is None and is_clock_time(cell):
                self._dates, self.units[name] = DateTimes(), "s"
            if not (text := tidy(cell) if self._dates else number_text(cell, self._mark)):
                return ABSENT
            time = self._dates.seconds(cell) if self._dates else Decimal(text)
            if not time.is_finite() or time.adjusted() > 30:
                raise ValueError("is not a time. Correct the cell, or remove the row.")
            if self._origin is None:
                self._origin, self.first_time = time, float(time)
            return float(time - self._origin)

        return self._each(offset, name, rows, cells, lenient=False)

    def _each(
        self,
        read: Callable[[str], float],
        name: str,
        rows: list[Row],
        cells: list[str],
        lenient: bool,
    ) -> Array:
        numbers = np.full(len(cells), ABSENT)
        for index, cell in enumerate(cells):
            try:
                numbers[index] = read(cell)
            except ValueError as error:
                if not lenient:
                    where = f"{self.source}, line {rows[index][0]}, column {name!r}"
                    raise InputError(f"{where}: {cell[:60]!r} {error}") from None
        return numbers
