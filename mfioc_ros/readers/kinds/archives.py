"""Files of named arrays: NumPy's, MATLAB's and HDF5."""

from __future__ import annotations

from mfioc_ros.errors import InputError
from mfioc_ros.readers.hdf5 import is_hdf5
from mfioc_ros.readers.matlab import MATLAB_OBJECTS, objects_in
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.controldesk import capture_tables
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.groups import runs_among
from mfioc_ros.readers.tables.nested import flatten, tables_of
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.variables import has_variables, stored_variables


def recognises(file: File) -> bool:
    return has_variables(file.path, file.head)


def read(file: File) -> Book:
    warnings: list[str] = []
    variables = stored_variables(file.path, file.source, warnings, file.mentions)
    tables = [t for item in variables.items() for t in capture_tables(file.source, *item)]
    captured = {name for table in tables for name in table.names}
    arrays = {name: array for name, array in flatten(variables) if name not in captured}
    if MATLAB_OBJECTS in warnings:
        tables += _objects(file, list(variables) if is_hdf5(file.head) else None, warnings)
    warnings = list(dict.fromkeys(warnings))
    if runs := runs_among(file, arrays):
        return Book.of_runs(file.source, {k: tables_of(file, v) for k, v in runs.items()}, warnings)
    tables += tables_of(file, arrays)
    cubes = {name: array.shape for name, array in arrays.items() if array.ndim == 3}
    if cubes and not file.wanted:
        shapes = ", ".join(f"{name} {shape}" for name, shape in list(cubes.items())[:10])
        warnings.append(f"Arrays with three axes are read as runs once they are chosen: {shapes}.")
    if not tables and not cubes:
        lack = f"{file.source} has no arrays of numbers. Save t, x and u as plain arrays."
        raise InputError(" ".join([lack, *warnings]))
    return Book(file.source, tables, warnings, unread=list(cubes))


def _objects(file: File, names: list[str] | None, warnings: list[str]) -> list[Table]:
    """The tables in MATLAB's objects. The file's plain arrays are read even if those fail."""
    try:
        found = objects_in(file.path, file.source, names)
    except InputError as error:
        found, warnings[:] = [], [str(error) if w == MATLAB_OBJECTS else w for w in warnings]
    if found:
        warnings[:] = [text for text in warnings if text != MATLAB_OBJECTS]
    return [table for each in found for table in tables_of(file, dict(flatten(each)))]
