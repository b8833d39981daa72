"""The named arrays in NumPy's .npz and .npy files, MATLAB's .mat files and HDF5 files."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers import hdf5
from mfioc_ros.readers.extras import reading
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.text import first_bytes

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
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
    head = first_bytes(path)
    with reading(source, "NumPy, MATLAB or HDF5 arrays"):
        if hdf5.is_hdf5(head):
            return hdf5.load(path, source, warnings)
        if head.startswith(_NPY):
            if b"'|O'" in head.partition(b"\n")[0]:
                raise InputError(f"{source} {_PICKLED}")
            array = np.load(path, mmap_mode="r")
            return {"" if array.dtype.names else "data": array}
        if head.startswith(_ZIP):
            return _load_npz(path, source, warnings)
        return _load_mat(path, warnings)


def _load_npz(path: Path, source: str, warnings: list[str]) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{source} is a zip file with no arrays. Unpack it, or save as CSV.")
        check_size(source, 0, sum(member.file_size for member in members) // 8)
        arrays = {}
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                try:
                    arrays[name] = np.lib.format.read_array(file)
                except ValueError as error:
                    if "pickle" not in str(error):
                        raise
                    warnings.append(f"The array {name!r} {_PICKLED}")
        return arrays


def _load_mat(path: Path, warnings: list[str]) -> dict[str, Any]:
    from scipy.io import loadmat

    variables = loadmat(path, appendmat=False, simplify_cells=True)
    if "__function_workspace__" in variables:  # where MATLAB keeps the contents of objects
        warnings.append(hdf5.MATLAB_OBJECTS)
    return {name: value for name, value in variables.items() if not name.startswith("__")}
