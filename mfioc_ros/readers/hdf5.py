"""HDF5 files, with the conventions of MAT 7.3 and of pandas."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.readers.extras import library
from mfioc_ros.readers.hdf5_frames import attribute, frame_columns
from mfioc_ros.readers.limits import check_size

MATLAB_OBJECTS = (
    "MATLAB objects, such as a timeseries, a table or an ss model, were not loaded: only MATLAB "
    "reads them. Save their contents as arrays."
)

_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER = 512  # bytes in front of the HDF5 file proper


def is_hdf5(head: bytes) -> bool:
    return head.startswith((_MAGIC, b"MATLAB 7.3")) or head.startswith(_MAGIC, _MATLAB_HEADER)


def load(path: Path, source: str, warnings: list[str]) -> dict[str, Any]:
    """The vectors and matrices, with groups as dicts. Images and the like stay on the disk."""
    h5py = library("h5py", source, "an HDF5 or MAT 7.3 file")
    with h5py.File(path, "r") as file:
        return _Loader(h5py, source, warnings).members(file)


class _Loader:
    def __init__(self, h5py: Any, source: str, warnings: list[str]) -> None:
        self._h5py, self._source, self._warnings = h5py, source, warnings
        self._values = 0
        self._groups: set[Any] = set()

    def members(self, group: Any) -> dict[str, Any]:
        if group.id in self._groups:  # links may lead in a circle
            return {}
        self._groups.add(group.id)
        return {
            name: self._value(group[name])
            for name in group
            if not name.startswith("#")  # MATLAB's own
            and isinstance(group.get(name, getlink=True), self._h5py.HardLink)
        }

    def _value(self, node: Any) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            self._warnings.append(MATLAB_OBJECTS)
            return None
        if isinstance(node, self._h5py.Dataset):
            return self._array(node)
        if not isinstance(node, self._h5py.Group):
            return None
        members = self.members(node)
        if columns := frame_columns(node, members):
            return columns
        # MATLAB stores an array of structures as one list, of no class, for each field.
        lists = [isinstance(v, list) and not node[k].attrs for k, v in members.items()]
        if lists and all(lists):
            rows = zip(*members.values(), strict=True)
            return [dict(zip(members, row, strict=True)) for row in rows]
        return members

    def _array(self, dataset: Any) -> Any:
        shape = dataset.shape
        if shape is None or sum(n > 1 for n in shape) > 2 or "MATLAB_empty" in dataset.attrs:
            return None
        self._values += math.prod(shape)
        check_size(self._source, 0, self._values)
        array = np.asarray(dataset[()])
        if self._h5py.check_ref_dtype(dataset.dtype):
            return [self._value(dataset.file[reference]) for reference in array.ravel()]
        kind = attribute(dataset, "MATLAB_class")
        if kind == "char":
            return "".join(map(chr, array.ravel()))
        return array.T.squeeze() if kind else array  # MATLAB's arrays are in column order
