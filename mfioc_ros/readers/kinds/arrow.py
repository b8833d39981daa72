"""Parquet and Feather, through pyarrow."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import library, reading
from mfioc_ros.readers.limits import MAX_ELEMENTS, check_size
from mfioc_ros.readers.stored import Stored
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import is_time_name, time_names
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.names import long_form
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.support.arrays import Array

_FEATHER = b"ARROW1\0"


def recognises(file: File) -> bool:
    return file.head.startswith((b"PAR1", _FEATHER)) and b"\0" in file.head


def read(file: File) -> Book:
    """One table, with lists as `x[0]` and structures as `pose.x`. A null is an empty cell."""
    source = _Source(file)
    if not source.rows:
        raise InputError(f"{file.source} has no rows. Name a table of samples, or a bag.")
    columns: dict[str, Stored] = {}
    unread = []
    for path, kind in _fields(source.arrow, source.schema):
        name = ".".join(path)
        if not _is_list(source.arrow, kind):
            empty = source.arrow.nulls(0, kind)
            columns |= {n: source.column(path, n, a) for n, a in _leaves(source.arrow, name, empty)}
        elif file.mentions_any(name, *_inner_names(kind)) and not source.is_image(name, kind):
            columns |= {leaf: Stored.of(values) for leaf, values in source.leaves(path).items()}
        else:
            unread.append(name)
    for index in (source.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") and index["name"] not in columns:
            steps = index["start"] + index["step"] * np.arange(source.rows)  # a RangeIndex
            columns[str(index["name"])] = Stored.of(steps)
    places = long_form([name for name in columns if not name.startswith("__index")])
    if places and columns[places[0]].dtype.kind == "U":
        return Book(file.source, _series(file, columns, *places))
    return Book(file.source, [ArrayTable(file.source, columns, source.rows)], unread=unread)


class _Source:
    """Reads one field at a time."""

    def __init__(self, file: File) -> None:
        self._file, self._feather = file, file.head.startswith(_FEATHER)
        self._kind = "a Feather file" if self._feather else "a Parquet file"
        self.arrow = library("pyarrow", file.source, self._kind)
        module = f"pyarrow.{'feather' if self._feather else 'parquet'}"
        self._module = library(module, file.source, self._kind)
        with reading(file.source, self._kind):
            if self._feather:
                self.schema = self.arrow.ipc.open_file(self.arrow.memory_map(str(file.path))).schema
                flat = [f.name for f in self.schema if not f.type.num_fields] or self.schema.names
                self.rows = self._read((flat[0],)).num_rows
            else:
                self._parquet = self._module.ParquetFile(file.path)
                self.schema, self.rows = self._parquet.schema_arrow, self._parquet.metadata.num_rows
        check_size(file.source, self.rows, 0)
        self.leaves = functools.lru_cache(maxsize=1)(self._leaves)

    def column(self, path: tuple[str, ...], name: str, empty: Array) -> Stored:
        dtype = np.dtype("U") if empty.dtype == object else empty.dtype
        return Stored((self.rows,), dtype, lambda index: self.leaves(path)[name][index])

    def is_image(self, name: str, kind: Any) -> bool:
        """Whether a list of lists holds more than can be chosen from, as its type or index says."""
        if not _is_list(self.arrow, kind.value_type):
            return False
        count = 1
        while _is_list(self.arrow, kind):
            count, kind = count * getattr(kind, "list_size", 1), kind.value_type
        if not self._feather:
            group = self._parquet.metadata.row_group(0)
            chunks = map(group.column, range(group.num_columns))
            values = (c.num_values for c in chunks if c.path_in_schema.startswith(f"{name}."))
            count = max(count, sum(values) // max(group.num_rows, 1))
        return count > MAX_ELEMENTS

    def _read(self, path: tuple[str, ...]) -> Any:
        if self._feather:
            return self._module.read_table(self._file.path, [path[0]], memory_map=True)
        return self._parquet.read([".".join(path)])

    def _leaves(self, path: tuple[str, ...]) -> dict[str, Array]:
        with reading(self._file.source, self._kind):
            values = self._read(path)[path[0]].combine_chunks()
            for name in path[1:]:
                values = values.flatten()[values.type.get_field_index(name)]
            return dict(_leaves(self.arrow, ".".join(path), values))


def _is_list(arrow: Any, kind: Any) -> bool:
    types = arrow.types
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _fields(arrow: Any, fields: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The path and type of each field, looking into structures."""
    for field in fields:
        if arrow.types.is_struct(field.type):
            yield from (((field.name, *path), kind) for path, kind in _fields(arrow, field.type))
        else:
            yield (field.name,), field.type


def _inner_names(kind: Any) -> list[str]:
    fields = [kind.field(index) for index in range(kind.num_fields)]
    return [name for field in fields for name in (field.name, *_inner_names(field.type))]


def _leaves(arrow: Any, name: str, values: Any) -> Iterator[tuple[str, Array]]:
    kind, types = values.type, arrow.types
    if types.is_struct(kind):
        for field, inner in zip(kind, values.flatten(), strict=True):
            yield from _leaves(arrow, f"{name}.{field.name}", inner)
    elif _is_list(arrow, kind):
        lists = values.cast(arrow.large_list(kind.value_type))
        starts = lists.offsets.to_numpy()[:-1]
        lengths = lists.value_lengths().fill_null(0).to_numpy()
        for index in range(min(lengths.max(initial=0), MAX_ELEMENTS)):
            places = arrow.array(starts + index, mask=lengths <= index)
            yield from _leaves(arrow, f"{name}[{index}]", lists.values.take(places))
    elif types.is_dictionary(kind):
        yield from _leaves(arrow, name, values.dictionary_decode())
    elif types.is_timestamp(kind) or types.is_duration(kind):
        yield name, values.to_numpy(zero_copy_only=False)
    elif "string" in str(kind):
        texts = values.cast(arrow.large_string())
        for zone in (None, "UTC") if is_time_name(name) and len(values) else ():
            with contextlib.suppress(arrow.ArrowInvalid):  # unless it is in ISO 8601
                yield from _leaves(arrow, name, texts.cast(arrow.timestamp("ns", zone)))
                return
        yield name, texts.fill_null("").to_numpy(zero_copy_only=False)
    elif types.is_integer(kind) and not values.null_count:
        yield name, values.to_numpy()  # nanoseconds of Unix time do not fit a float
    elif any(
        test(kind)
        for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    ):
        numbers = values.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        yield name, np.where(values.is_null().to_numpy(zero_copy_only=False), ABSENT, numbers)


def _series(file: File, columns: dict[str, Stored], series: str, value: str) -> list[Table]:
    """A table for each series of the long form, whose value column takes the series' name."""
    arrays = {name: np.asarray(columns[name]) for name in (series, value, *time_names(columns)[:1])}
    names, values = arrays.pop(series), arrays.pop(value)
    tables: list[Table] = []
    for name in list(dict.fromkeys(names))[:MAX_ELEMENTS]:
        rows = np.flatnonzero(names == name)
        own = {key: array[rows] for key, array in {**arrays, str(name): values}.items()}
        tables.append(ArrayTable(file.source, own, len(rows)))
    return tables
