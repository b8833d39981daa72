"""Named arrays, with structures and groups around them, as tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.stored import Stored
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.clock import is_time_name
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.table import Table

Arrays = Mapping[str, Stored]


def flatten(value: Any, name: str = "") -> Iterator[tuple[str, Stored]]:
    """The arrays of up to three axes, named like `log.x` and `scope.signals[0].values`."""
    if type(value).__name__ == "MatlabOpaque":  # its numbers only point to an object's contents
        return
    array = Stored.of(value) if isinstance(value, np.ndarray | Stored) else None
    if array is not None and array.dtype.names:
        value = {field: _field(array, field) for field in array.dtype.names}
    if isinstance(value, Mapping):
        for field, inner in [*_labelled(value).items(), *value.items()]:
            yield from flatten(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        elements = value if isinstance(value, list) else value.ravel()
        for index, inner in enumerate(elements[:MAX_ELEMENTS]):
            yield from flatten(inner, f"{name}[{index}]")
    elif array is not None and 0 not in array.shape:
        array, kind = array.squeezed(), array.dtype.kind
        if (kind in "biufmM" and 1 <= array.ndim <= 3) or (kind in "SU" and array.ndim == 1):
            yield name, array


def _field(records: Stored, name: str) -> Any:
    kind, axes = records.dtype[name], records.ndim
    if kind.base == np.dtype(object):
        return np.asarray(records)[name]

    def read(index: tuple[Any, ...]) -> Any:
        return records.read(index[:axes])[name][(..., *index[axes:])]

    return replace(records, shape=records.shape + kind.shape, dtype=kind.base, read=read)


def _labelled(structure: Mapping[str, Any]) -> dict[str, Any]:
    """Simulink's `signals(k).values`, under the labels that their lines have in the model."""
    signals = structure.get("signals")
    return {
        signal["label"]: signal.get("values")
        for signal in (signals if isinstance(signals, list) else [signals])
        if isinstance(signal, Mapping) and isinstance(signal.get("label"), str) and signal["label"]
    }


def tables_of(file: File, arrays: Arrays) -> list[Table]:
    """A table for each structure or group that has a time of its own, and one for the rest."""
    if not (arrays := {name: array for name, array in arrays.items() if array.ndim < 3}):
        return []
    # Of a workspace's T, t and tout, the one that is as long as the most arrays counts.
    lengths = Counter(max(array.shape) for array in arrays.values())
    ranked = sorted(arrays.items(), key=lambda item: -lengths[len(item[1])])
    clocks = {
        prefix: len(array)
        for name, array in reversed(ranked)
        if array.ndim == 1 and (prefix := clock_of(name)) is not None
    }
    if len(clocks) < 2 or file.options.dt or file.options.time in arrays:
        prefix = min(clocks, key=len, default="")
        rows = len(arrays[file.options.time]) if file.options.time in arrays else clocks.get(prefix)
        return [_table(file, arrays, prefix, rows)]
    parts: dict[str, dict[str, Stored]] = {}
    for name, array in arrays.items():
        nearest = max((prefix for prefix in clocks if name.startswith(prefix)), key=len, default="")
        parts.setdefault(nearest, {})[name] = array
    return [_table(file, part, prefix, clocks.get(prefix)) for prefix, part in parts.items()]


def clock_of(name: str) -> str | None:
    """The structure that an array of this name is the time of: `log.` for `log.t`."""
    structure, dot, field = name.rpartition(".")
    return "" if is_time_name(name) else structure + dot if is_time_name(field) else None


def _table(file: File, arrays: Arrays, prefix: str, rows: int | None) -> Table:
    """Each vector is a column, and each matrix one that holds lists."""
    counts = Counter(max(array.shape) for array in arrays.values())
    rows = rows or max(counts, key=lambda length: (counts[length], length))
    columns = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            columns[name] = array
            continue
        shape = array.shape
        across = int(shape[0] == rows or (shape[1] != rows and shape[0] >= shape[1]))
        width = min(shape[across], MAX_ELEMENTS if file.mentions(name) else 2)
        columns |= {f"{name}[{index}]": array.take(across, index) for index in range(width)}
    table = ArrayTable(file.source, columns, rows)
    table.prefix, table.nested = prefix, True
    return table
