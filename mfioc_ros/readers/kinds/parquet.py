"""Parquet, through pyarrow."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import library, reading
from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import is_time_name
from mfioc_ros.readers.tables.file import HEAD_LINES, File
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.support.arrays import Array

_KIND = "a Parquet file"


def recognises(file: File) -> bool:
    return file.head.startswith(b"PAR1") and b"\0" in file.head


def read(file: File) -> Book:
    """One table, with lists as `x[0]` and structures as `pose.x`. A null is an empty cell."""
    arrow, parquet = (library(name, file.source, _KIND) for name in ("pyarrow", "pyarrow.parquet"))
    with reading(file.source, _KIND):
        opened = parquet.ParquetFile(file.path)
        first = next(opened.iter_batches(HEAD_LINES), None)
        if first is None:
            raise InputError(f"{file.source} has no rows. Name a table of samples, or a bag.")
        leaves = {
            name: (top, column.dtype.kind)
            for top, values in zip(first.schema.names, first.columns, strict=True)
            for name, column in _leaves(arrow, top, values)
        }

    @functools.lru_cache(maxsize=1)
    def load(top: str) -> dict[str, Array]:
        with reading(file.source, _KIND):
            return dict(_leaves(arrow, top, opened.read([top])[top].combine_chunks()))

    rows = opened.metadata.num_rows
    table = ArrayTable(file.source, leaves, rows, lambda name: load(leaves[name][0])[name])
    table.dates = [name for name, (_, kind) in leaves.items() if kind in "mM"]
    return Book(file.source, [table])


def _leaves(arrow: Any, name: str, values: Any) -> Iterator[tuple[str, Array]]:
    kind, types = values.type, arrow.types
    if types.is_struct(kind):
        for field, inner in zip(kind, values.flatten(), strict=True):
            yield from _leaves(arrow, f"{name}.{field.name}", inner)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lists = values.cast(arrow.large_list(kind.value_type))
        starts = lists.offsets.to_numpy()[:-1]
        lengths = lists.value_lengths().fill_null(0).to_numpy()
        for index in range(min(lengths.max(initial=0), MAX_ELEMENTS)):
            places = arrow.array(starts + index, mask=lengths <= index)
            yield from _leaves(arrow, f"{name}[{index}]", lists.values.take(places))
    elif types.is_timestamp(kind) or types.is_duration(kind):
        yield name, values.to_numpy(zero_copy_only=False)
    elif (types.is_string(kind) or types.is_large_string(kind)) and is_time_name(name):
        for zone in (None, "UTC"):
            with contextlib.suppress(arrow.ArrowInvalid):  # unless it is in ISO 8601
                yield from _leaves(arrow, name, values.cast(arrow.timestamp("ns", zone)))
                return
    elif types.is_integer(kind) and not values.null_count:
        yield name, values.to_numpy()  # nanoseconds of Unix time do not fit a float
    elif any(
        test(kind)
        for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    ):
        numbers = values.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        yield name, np.where(values.is_null().to_numpy(zero_copy_only=False), ABSENT, numbers)
