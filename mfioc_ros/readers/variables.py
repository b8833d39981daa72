"""The named arrays in NumPy's .npz and .npy files, MATLAB's .mat files and HDF5 files."""

from __future__ import annotations

import contextlib
import functools
import math
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers import hdf5
from mfioc_ros.readers.extras import reading
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.matlab import MATLAB_OBJECTS
from mfioc_ros.readers.stored import Stored, resolved
from mfioc_ros.readers.text import first_bytes
from mfioc_ros.support.arrays import Array

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_KIND = "NumPy, MATLAB or HDF5 arrays"
_LARGE = 1_000_000  # values of a MATLAB variable that is worth a pass of its own over the file
_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
_PICKLED = (
    "was not loaded: it holds pickled objects, which can run code. Save it as an array of numbers."
)


def has_variables(path: Path, head: bytes) -> bool:
    """Whether the file that begins so holds named arrays."""
    marked = head.startswith((_ZIP, _NPY, b"MATLAB ")) or hdf5.is_hdf5(head)
    text = head and b"\0" not in head  # MATLAB's `save -ascii` and Octave write text as .mat
    return marked or (path.suffix.lower() in _SUFFIXES and not text)


def load_variables(path: Path, source: str, warnings: list[str]) -> dict[str, Any]:
    """Arrays by name. A structure is a dict, and an array of structures a list."""
    return dict(resolved(stored_variables(path, source, warnings, lambda _: True)))


def stored_variables(
    path: Path, source: str, warnings: list[str], mentions: Callable[[str], bool]
) -> dict[str, Any]:
    """The same, with arrays as `Stored` where the format lets them stay in the file."""
    head = first_bytes(path)
    with reading(source, _KIND):
        if hdf5.is_hdf5(head):
            return hdf5.load(path, source, warnings, mentions)
        if head.startswith(_NPY):
            if b"'|O'" in head.partition(b"\n")[0]:
                raise InputError(f"{source} {_PICKLED}")
            array = np.load(path, mmap_mode="r")
            return {"" if array.dtype.names else "data": array}
        if head.startswith(_ZIP):
            return _load_npz(path, source, warnings)
        return _load_mat(path, source, warnings)


def _when_chosen(
    source: str, shape: tuple[int, ...], dtype: Any, load: Callable[[], Array]
) -> Stored:
    @functools.cache
    def whole() -> Array:
        check_size(source, 0, math.prod(shape))
        with reading(source, _KIND):
            return load()

    return Stored(shape, np.dtype(dtype), lambda index: whole()[index])


def _load_npz(path: Path, source: str, warnings: list[str]) -> dict[str, Any]:
    def load(member: str) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file)

    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise InputError(f"{source} is a zip file with no arrays. Unpack it, or save as CSV.")
        for member in members:
            name, npy = member.removesuffix(".npy"), np.lib.format
            with archive.open(member) as file:
                first = npy.read_magic(file) == (1, 0)
                header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                shape, _, dtype = header(file)
            if dtype.hasobject:
                warnings.append(f"The array {name!r} {_PICKLED}")
            else:
                arrays[name] = _when_chosen(source, shape, dtype, functools.partial(load, member))
    return arrays


def _load_mat(path: Path, source: str, warnings: list[str]) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    def load(names: list[str] | None) -> Any:
        return loadmat(path, appendmat=False, simplify_cells=True, variable_names=names)

    def stored(name: str, shape: tuple[int, ...]) -> Stored:
        return _when_chosen(source, shape, float, lambda: load([name])[name].reshape(shape))

    listed = []
    with contextlib.suppress(Exception):  # SciPy cannot list objects; loading names any damage
        listed = whosmat(path, appendmat=False)
    large = {
        name: stored(name, shape).squeezed()
        for name, shape, kind in listed
        if re.fullmatch(r"double|single|u?int\d+", kind) and math.prod(shape) > _LARGE
    }
    variables = load([name for name, *_ in listed if name not in large] if large else None) | large
    if "__function_workspace__" in variables:  # where MATLAB keeps the contents of objects
        warnings.append(MATLAB_OBJECTS)
    return {name: value for name, value in variables.items() if not name.startswith("__")}
