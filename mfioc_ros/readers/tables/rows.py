"""Tables whose cells are text, read row by row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.cells import (
    decimal_mark,
    is_garbled,
    list_items,
    number_text,
    plain_numbers,
    tidy,
)
from mfioc_ros.readers.tables.dates import DateTimes, is_clock_time, is_duration
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.layout import TableLayout, numbered
from mfioc_ros.readers.tables.lines import Row
from mfioc_ros.readers.tables.screen import RowScreen
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.signals.formulas import text_code
from mfioc_ros.support.arrays import Array

_CELLS_IN_A_BATCH = 100_000
_EXACT_AS_FLOAT = 1e6  # a larger time loses nanoseconds as a float


class RowTable(Table):
    """`rows` gives the file's rows from its beginning each time that it is called."""

    row_word = "line"

    def __init__(
        self, file: File, layout: TableLayout, rows: Callable[[], Iterable[Row]], expected: int
    ) -> None:
        super().__init__(file.source)
        self._layout, self._rows, self.rows_expected = layout, rows, expected
        self._places: dict[str, tuple[int, int | None]] = {}
        for index, name in enumerate(layout.header):
            cells = [cells[index] for _, cells in layout.sample if index < len(cells)]
            lengths = [len(items) for items in map(list_items, cells) if items]
            name = name or f"column{index + 1}"
            if cells and is_clock_time(cells[-1]):
                self.dates.append(name)
            for item in range(max(lengths)) if lengths else [None]:
                self.names.append(name if item is None else f"{name}[{item}]")
                self._places[self.names[-1]] = index, item
        self.units = dict(zip(layout.header, layout.units, strict=False))
        self._mark = {"point": ".", "comma": ","}.get(file.options.decimal)
        self._origin: Decimal | None = None
        self._dates: DateTimes | None = None
        self._screen = RowScreen(self, layout)

    def matches(self, wanted: str) -> list[str]:
        """`column3` is the third, whatever name the header gives it."""
        header = self._layout.header
        by_number = dict(zip(numbered(len(header)), header, strict=True)).get(wanted)
        return super().matches(wanted) or [name for name in self.names if name == by_number]

    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        self._origin, self._dates, self._screen = None, None, RowScreen(self, self._layout)
        chosen = [*columns, *([time] if time else [])]
        self._mark = self._mark or decimal_mark(
            cells[index]
            for _, cells in self._layout.sample
            for index in {self._places[name][0] for name in chosen}
            if index < len(cells)
        )
        rows = self._screen.samples(self._rows())
        while batch := list(islice(rows, 1 + _CELLS_IN_A_BATCH // len(self._layout.header))):
            values = np.empty((len(batch), len(columns)))
            lists: dict[int, list[list[str]]] = {}
            for target, name in zip(values.T, columns, strict=True):
                target[:] = self._numbers(name, batch, lists, lenient)
            lines = np.array([line for line, _ in batch])
            times = self._times(time, batch, lists) if time else None
            kept = ~np.isin(lines, self._screen.garbled)
            if kept.any():
                yield Batch(lines[kept], values[kept], None if times is None else times[kept])
        self.warnings += self._screen.warnings()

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
        if name in self.textual:
            return np.array([text_code(cell) if cell.strip() else ABSENT for cell in cells])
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
                return plain - float(self.first_time)

        def offset(cell: str) -> float:
            if self._origin is None and (is_clock_time(cell) or is_duration(cell)):
                self._dates, self.known_units[name] = DateTimes(), "s"
            if not (text := tidy(cell) if self._dates else number_text(cell, self._mark)):
                return ABSENT
            time = self._dates.seconds(cell) if self._dates else Decimal(text)
            if not time.is_finite():
                return ABSENT
            if time.adjusted() > 30:
                raise ValueError("is not a time. Correct the cell, or remove the row.")
            if self._origin is None:
                self._origin = self.first_time = time
                self.first_day = self._dates.first_day if self._dates else None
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
                if lenient:
                    continue
                line = rows[index][0]
                where = f"{self.source}, {self.row_word} {line}, column {name!r}"
                fault = f"{where}: {cell[:60]!r} {error}"
                if not is_garbled(cell):
                    raise InputError(fault) from None
                self._screen.skip(line, fault)
        return numbers
