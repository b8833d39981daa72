"""NumPy's .npz and .npy files and MATLAB's .mat files."""

from __future__ import annotations

import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.readers.tables.times import is_time_name
from mfioc_ros.support.arrays import Array

_MAX_ELEMENTS = 4096  # of one sample; a wider array is an image or the like


def is_archive(path: Path, magic: bytes) -> bool:
    """Whether the file holds named arrays."""
    marked = magic.startswith((b"PK\x03\x04", b"\x93NUMPY", b"MATLAB "))
    return marked or path.suffix.lower() in (".npz", ".npy", ".mat")


class ArchiveTable(Table):
    """Each vector is a column, and each matrix one that holds lists."""

    def __init__(self, path: Path, source: str, magic: bytes) -> None:
        super().__init__(source)
        arrays = dict(_flatten(_load(path, source, magic), ""))
        clocks = [len(a) for name, a in arrays.items() if a.ndim == 1 and is_time_name(name)]
        lengths = clocks or [max(array.shape) for array in arrays.values()]
        if not lengths:
            raise InputError(f"{source} has no arrays of numbers. Save t, x and u as plain arrays.")
        counts = Counter(lengths)
        self.rows_expected = max(counts, key=lambda length: (counts[length], length))
        self._columns: dict[str, Array] = {}
        for name, array in arrays.items():
            if array.ndim == 1:
                self._columns[name] = array
                continue
            shape, rows = array.shape, self.rows_expected
            in_rows = shape[0] == rows or (shape[1] != rows and shape[0] >= shape[1])
            for index, column in enumerate((array.T if in_rows else array)[:_MAX_ELEMENTS]):
                self._columns[f"{name}[{index}]"] = column
        self.names = list(self._columns)

    def matches(self, wanted: str) -> list[str]:
        found = super().matches(wanted)
        # MATLAB cannot tell a vector from a matrix of one column.
        return found or (super().matches(wanted[:-3]) if wanted.endswith("[0]") else [])

    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        lengths = {name: len(self._columns[name]) for name in [*([time] if time else []), *columns]}
        rows = next(iter(lengths.values())) if time else max(lengths.values())
        # Simulations often log one more state than commands.
        if not lenient and not all(abs(length - rows) <= 1 for length in lengths.values()):
            sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(
                f"the arrays in {self.source} differ in their number of samples: {sizes}. "
                "Choose arrays that were sampled together."
            )
        rows = rows if lenient else min(lengths.values())
        values = np.full((rows, len(columns)), np.nan)
        for target, name in zip(values.T, columns, strict=True):
            column = self._columns[name][:rows]
            target[: len(column)] = column
        yield Batch(np.arange(1, rows + 1), values, self._times(time)[:rows] if time else None)

    def _times(self, name: str) -> Array:
        column = self._columns[name]
        if column.dtype.kind in "mM":
            self.units[name] = "s"
            t = (column - column[0]) / np.timedelta64(1, "s")
        else:
            column = column.astype(float if column.dtype.kind == "f" else np.int64)
            self.first_time = float(column[0])
            t = (column - column[0]).astype(float)
        if not np.isfinite(t).all():
            row = int(np.argmin(np.isfinite(t))) + 1
            raise InputError(f"{self.source}, row {row}: {name!r} is not a time. Remove the row.")
        return np.asarray(t)


def _load(path: Path, source: str, magic: bytes) -> Mapping[str, Any]:
    if magic.startswith(b"MATLAB 7.3"):
        raise InputError(f"{source} is a MAT file of version 7.3. Save it with `save -v7`.")
    try:
        if magic.startswith(b"\x93NUMPY"):
            array = np.load(path, mmap_mode="r")
            return {"" if array.dtype.names else "data": array}
        if magic.startswith(b"PK"):
            return _load_npz(path, source)
        from scipy.io import loadmat

        variables = loadmat(path, appendmat=False, simplify_cells=True)
        return {name: value for name, value in variables.items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception as error:  # both readers raise all manner of errors for a damaged file
        raise InputError(
            f"{source} cannot be read as NumPy or MATLAB arrays ({error}). Save it again."
        ) from error


def _load_npz(path: Path, source: str) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{source} is a workbook or a zip file. Save the table as CSV.")
        check_size(source, 0, sum(member.file_size for member in members) // 8)
        arrays = {}
        for member in members:
            with archive.open(member) as file:
                try:
                    arrays[member.filename[:-4]] = np.lib.format.read_array(file)
                except ValueError as error:
                    if "pickle" not in str(error):  # pickled objects can run code: never loaded
                        raise
        return arrays


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    """The numeric vectors and matrices, with the fields of structures named `log.x`."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        for field, inner in value.items():
            yield from _flatten(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
        array = value.squeeze()
        if array.ndim in (1, 2) and array.size:
            yield name, array
