"""Tables whose columns are arrays."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.stored import Stored
from mfioc_ros.readers.tables.dates import DateTimes
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.signals.formulas import text_code
from mfioc_ros.support.arrays import Array

_EPOCH = np.datetime64(0, "s")
_TEXTS = "SUO"


class ArrayTable(Table):
    """Columns that are `Stored` are read only if they are chosen."""

    def __init__(self, source: str, columns: Mapping[str, Array | Stored], rows: int) -> None:
        super().__init__(source)
        self._columns = {name: Stored.of(column) for name, column in columns.items()}
        self.names, self.rows_expected = list(columns), rows
        for name, column in self._columns.items():
            if column.unit:
                self.units[name] = column.unit.partition(" since ")[0]
            if column.dtype.kind in "mM":
                self.dates.append(name)

    def matches(self, wanted: str) -> list[str]:
        found = super().matches(wanted)
        # MATLAB cannot tell a vector from a matrix of one column.
        return found or (super().matches(wanted[:-3]) if wanted.endswith("[0]") else [])

    def is_sampled_with(self, name: str, other: str) -> bool:
        return abs(len(self._columns[name]) - len(self._columns[other])) <= 1

    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        arrays = {name: self._numbers(name, lenient) for name in columns}
        clock = {time: np.asarray(self._columns[time])} if time else {}
        lengths = [len(array) for array in (clock | arrays).values()]
        rows = lengths[0] if time else max(lengths)
        # Simulations often log one more state than commands.
        if not lenient and not all(abs(length - rows) <= 1 for length in lengths):
            sizes = ", ".join(
                f"{name} has {len(array)}" for name, array in (clock | arrays).items()
            )
            raise InputError(
                f"the arrays in {self.source} differ in their number of samples: {sizes}. "
                "Choose arrays that were sampled together."
            )
        if not (rows := rows if lenient else min(lengths)):
            return
        values = np.full((rows, len(columns)), np.nan)
        for target, name in zip(values.T, columns, strict=True):
            column = arrays[name][:rows]
            with np.errstate(invalid="ignore"):  # a log may hold signalling NaNs
                target[: len(column)] = column
        times = self._times(time, clock[time])[:rows] if time else None
        yield Batch(np.arange(1, rows + 1), values, times)

    def _numbers(self, name: str, lenient: bool) -> Array:
        stored = self._columns[name]
        self.warnings += stored.remarks
        if stored.dtype.kind not in _TEXTS:
            return np.asarray(stored)
        if name in self.textual:
            return np.array([text_code(text) if text else ABSENT for text in _texts(stored)])
        if lenient:
            return np.broadcast_to(ABSENT, stored.shape)
        raise InputError(f"the column {name!r} of {self.source} holds text. Choose another.")

    def _times(self, name: str, column: Array) -> Array:
        if column.dtype.kind in _TEXTS:
            column = self._dates(name, _texts(column))
        start = column[np.isfinite(column).argmax()]  # a row without a time is a gap
        if not np.isfinite(start):
            return np.full(len(column), ABSENT)
        if column.dtype.kind in "mM":
            self.known_units[name] = "s"
            origin = start - _EPOCH if column.dtype.kind == "M" else start
            first, t = (x / np.timedelta64(1, "s") for x in (origin, column - start))
        else:
            kind = np.float64 if column.dtype.kind == "f" else np.int64
            first = np.array(start).astype(kind)
            t = (column.astype(kind) - first).astype(float)
        self.first_time = Decimal(first.item())
        if since := self._columns[name].unit.partition(" since ")[2]:  # as netCDF has it
            with contextlib.suppress(ValueError):
                start = np.datetime64(since.removesuffix("Z").removesuffix(" UTC"), "s") - _EPOCH
                self.epoch = Decimal(int(start / np.timedelta64(1, "s")))
        return np.asarray(t)

    def _dates(self, name: str, texts: list[str]) -> Array:
        reader, times = DateTimes(), []
        for row, text in enumerate(texts, 1):
            try:
                times.append(int(reader.seconds(text) * 10**9))
            except ValueError as error:
                where = f"{self.source}, row {row}, column {name!r}"
                raise InputError(f"{where}: {text[:60]!r} {error}") from None
        self.first_day = reader.first_day
        return np.array(times, "timedelta64[ns]")


def _texts(column: Array | Stored) -> list[str]:
    cells = np.asarray(column).tolist()
    return [
        cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells
    ]


def topic_table(
    source: str, topic: str, fields: Mapping[str, Array], clock: str, unit: str
) -> Table:
    """The messages of one topic in an autopilot's log, with columns named `topic.field`."""
    columns = {f"{topic}.{name}": column for name, column in fields.items()}
    table = ArrayTable(source, columns, len(fields[clock]))
    table.prefix, table.clock = f"{topic}.", f"{topic}.{clock}"
    table.known_units = {name: unit for name in columns if name.startswith(table.clock)}
    return table
