"""Files of named arrays: NumPy's, MATLAB's and HDF5."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import is_time_name
from mfioc_ros.readers.tables.controldesk import capture_tables
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.variables import has_variables, load_variables
from mfioc_ros.support.arrays import Array


def recognises(file: File) -> bool:
    return has_variables(file.path, file.head)


def read(file: File) -> Book:
    warnings: list[str] = []
    variables = load_variables(file.path, file.source, warnings)
    warnings = list(dict.fromkeys(warnings))
    tables = [t for item in variables.items() for t in capture_tables(file.source, *item)]
    captured = {name for table in tables for name in table.names}
    if arrays := {name: array for name, array in _flatten(variables, "") if name not in captured}:
        tables += _tables(file, arrays)
    if not tables:
        lack = f"{file.source} has no arrays of numbers. Save t, x and u as plain arrays."
        raise InputError(" ".join([lack, *warnings]))
    return Book(file.source, tables, warnings)


def _tables(file: File, arrays: dict[str, Array]) -> list[Table]:
    """A table for each structure or group that has a time of its own, and one for the rest."""
    # Of a workspace's T, t and tout, the one that is as long as the most arrays counts.
    lengths = Counter(max(array.shape) for array in arrays.values())
    ranked = sorted(arrays.items(), key=lambda item: -lengths[len(item[1])])
    clocks = {
        prefix: len(array)
        for name, array in reversed(ranked)
        if array.ndim == 1 and (prefix := _clock_of(name)) is not None
    }
    if len(clocks) < 2 or file.options.dt or file.options.time in arrays:
        prefix = min(clocks, key=len, default="")
        rows = len(arrays[file.options.time]) if file.options.time in arrays else clocks.get(prefix)
        return [_table(file, arrays, prefix, rows)]
    parts: dict[str, dict[str, Array]] = {}
    for name, array in arrays.items():
        nearest = max((prefix for prefix in clocks if name.startswith(prefix)), key=len, default="")
        parts.setdefault(nearest, {})[name] = array
    return [_table(file, part, prefix, clocks.get(prefix)) for prefix, part in parts.items()]


def _clock_of(name: str) -> str | None:
    """The structure that an array of this name is the time of: `log.` for `log.t`."""
    structure, dot, field = name.rpartition(".")
    return "" if is_time_name(name) else structure + dot if is_time_name(field) else None


def _table(file: File, arrays: Mapping[str, Array], prefix: str, rows: int | None) -> Table:
    """Each vector is a column, and each matrix one that holds lists."""
    counts = Counter(max(array.shape) for array in arrays.values())
    rows = rows or max(counts, key=lambda length: (counts[length], length))
    columns = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            columns[name] = array
            continue
        shape = array.shape
        in_rows = shape[0] == rows or (shape[1] != rows and shape[0] >= shape[1])
        for index, column in enumerate((array.T if in_rows else array)[:MAX_ELEMENTS]):
            columns[f"{name}[{index}]"] = column
    table = ArrayTable(file.source, columns, rows, columns.__getitem__)
    table.prefix, table.nested = prefix, True
    return table


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    """The numeric vectors and matrices, named like `log.x` and `scope.signals[0].values`."""
    if type(value).__name__ == "MatlabOpaque":  # its numbers only point to an object's contents
        return
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        for field, inner in [*_labelled(value).items(), *value.items()]:
            yield from _flatten(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        elements = value if isinstance(value, list) else value.ravel()
        for index, inner in enumerate(elements[:MAX_ELEMENTS]):
            yield from _flatten(inner, f"{name}[{index}]")
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
        array = value.squeeze()
        if array.ndim in (1, 2) and array.size:
            yield name, array


def _labelled(structure: Mapping[str, Any]) -> dict[str, Any]:
    """Simulink's `signals(k).values`, under the labels that their lines have in the model."""
    signals = structure.get("signals")
    return {
        signal["label"]: signal.get("values")
        for signal in (signals if isinstance(signals, list) else [signals])
        if isinstance(signal, Mapping) and isinstance(signal.get("label"), str) and signal["label"]
    }
