"""MATLAB's objects, through mat-io: timeseries, tables, timetables and Simulink's outputs."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.readers.extras import library, reading
from mfioc_ros.readers.stored import Stored
from mfioc_ros.support.arrays import Array

MATLAB_OBJECTS = (
    "MATLAB objects other than timeseries and tables, such as an ss model, were not loaded. Save "
    "their contents as arrays."
)
_KIND = "a MAT file with objects, such as a timeseries or a table"
_DEEPEST = 12  # handle objects may refer to each other in a circle

Variables = dict[str, Any]


def objects_in(path: Path, source: str, names: list[str] | None) -> list[Variables]:
    """The contents of each object that holds samples, under its path among these variables."""
    matio = library("matio", source, _KIND, package="mat-io, on Python 3.11 or later")
    with reading(source, _KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that hold no samples
        variables = matio.load_from_mat(path, variable_names=names)
        return [found for name, value in variables.items() for found in _search(value, name, 0)]


def _search(value: Any, name: str, depth: int) -> Iterator[Variables]:
    kind, fields = getattr(value, "classname", None) or "", _fields(value)
    if hasattr(value, "columns"):
        yield {name: _table(value)}
    elif kind == "timeseries" and fields:
        yield from _timeseries(fields, name)
    elif kind == "Simulink.SimulationOutput" and fields:
        logged = _fields(fields.get("Data"))
        yield {name: {key: _plain(inner) for key, inner in logged.items()}}
        yield from _search(logged, name, depth + 1)
    elif depth < _DEEPEST and (not kind or kind.startswith("Simulink.SimulationData.")):
        if "Values" in fields and np.size(fields.get("Name", ())):  # a signal of a Dataset
            name = f"{name.rpartition('[')[0] or name}.{np.ravel(fields['Name'])[0]}"
        for key, inner in fields.items():
            own = key not in ("any", "Storage", "Storage_", "Elements", "Values")
            yield from _search(inner, f"{name}.{key}" if own else name, depth + 1)
        for index, inner in enumerate(() if fields else _elements(value)):
            yield from _search(inner, f"{name}[{index}]", depth + 1)


def _fields(value: Any) -> Mapping[str, Any]:
    """Those of an object, or of a single structure."""
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and value.size == 1:
        return {name: np.ravel(value)[0][name] for name in value.dtype.names}
    fields = getattr(value, "properties", value)
    return fields if isinstance(fields, Mapping) else {}


def _elements(value: Any) -> list[Any]:
    """Those of a cell array, or of an array of structures or objects."""
    nested = isinstance(value, np.ndarray) and (value.dtype == object or value.dtype.names)
    return list(value.ravel(order="F")) if nested else []


def _plain(value: Any) -> Any:
    """Arrays and structures as SciPy gives them, without any object."""
    if not isinstance(value, np.ndarray | np.void):
        return None
    if fields := _fields(value):
        return {key: _plain(inner) for key, inner in fields.items()}
    if value.dtype.kind == "U":
        return "".join(np.ravel(value))
    return [_plain(inner) for inner in _elements(value)] or value


def _table(frame: Any) -> dict[str, Array]:
    if frame.index.dtype.kind in "mM":  # a timetable
        frame = frame.rename_axis("Time").reset_index()
    columns = {str(name): np.asarray(column) for name, column in frame.items()}
    return {
        name: values.astype(str) if all(isinstance(v, str) for v in values[:1]) else values
        for name, values in columns.items()
    }


def _timeseries(fields: Mapping[str, Any], name: str) -> Iterator[Variables]:
    clock, storage = _fields(fields.get("TimeInfo")), _fields(fields.get("Storage_"))
    t = np.ravel(
        clock.get("Time_", ()) if np.size(clock.get("Time_", ())) else fields.get("Time_", ())
    )
    if not len(t) and np.size(clock.get("Increment_", ())):
        start, step, count = (clock[key].item() for key in ("Start_", "Increment_", "Length"))
        t = start + step * np.arange(count)
    data = np.asarray(storage["Data"] if "Data" in storage else fields.get("Data_", ()))
    first = np.all(storage.get("IsTimeStorageFirst", fields.get("IsTimeFirst_", True)))
    if len(t) > 1 and len(t) in (data.shape[0], data.shape[-1]):
        in_rows = data.shape[0] == len(t) and (first or data.shape[-1] != len(t))
        data = data if in_rows else np.moveaxis(data, -1, 0)
        unit = "".join(np.ravel(clock.get("Units", "seconds")))
        yield {
            name: data.reshape(len(t), -1, order="F"),
            f"{name}.Time": replace(Stored.of(t), unit=unit),
        }
