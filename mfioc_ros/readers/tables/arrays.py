"""Tables whose columns are arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.support.arrays import Array

_EPOCH = np.datetime64(0, "s")


class ArrayTable(Table):
    """`load` gives a column by its name, so that only those chosen need be read."""

    def __init__(
        self, source: str, names: Iterable[str], rows: int, load: Callable[[str], Array]
    ) -> None:
        super().__init__(source)
        self.names, self.rows_expected, self._load = list(names), rows, load

    def matches(self, wanted: str) -> list[str]:
        found = super().matches(wanted)
        # MATLAB cannot tell a vector from a matrix of one column.
        return found or (super().matches(wanted[:-3]) if wanted.endswith("[0]") else [])

    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        arrays = {name: self._load(name) for name in [*([time] if time else []), *columns]}
        lengths = [len(array) for array in arrays.values()]
        rows = lengths[0] if time else max(lengths)
        # Simulations often log one more state than commands.
        if not lenient and not all(abs(length - rows) <= 1 for length in lengths):
            sizes = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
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
        times = self._times(time, arrays[time])[:rows] if time else None
        yield Batch(np.arange(1, rows + 1), values, times)

    def _times(self, name: str, column: Array) -> Array:
        if column.dtype.kind in "mM":
            self.known_units[name] = "s"
            column = column - _EPOCH if column.dtype.kind == "M" else column
            first, t = (x / np.timedelta64(1, "s") for x in (column[0], column - column[0]))
        else:
            column = column.astype(float if column.dtype.kind == "f" else np.int64)
            first, t = column[0], (column - column[0]).astype(float)
        if not np.isfinite(t).all():
            row = int(np.argmin(np.isfinite(t))) + 1
            raise InputError(f"{self.source}, row {row}: {name!r} is not a time. Remove the row.")
        self.first_time = Decimal(first.item())
        return np.asarray(t)


def topic_table(
    source: str, topic: str, fields: Mapping[str, Array], clock: str, unit: str
) -> Table:
    """The messages of one topic in an autopilot's log, with columns named `topic.field`."""
    columns = {f"{topic}.{name}": column for name, column in fields.items()}
    table = ArrayTable(source, columns, len(fields[clock]), columns.__getitem__)
    table.prefix, table.clock = f"{topic}.", f"{topic}.{clock}"
    table.known_units = {name: unit for name in columns if name.startswith(table.clock)}
    return table
