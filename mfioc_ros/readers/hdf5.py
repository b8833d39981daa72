"""HDF5 files, with the conventions of MAT 7.3, netCDF and pandas."""

from __future__ import annotations

import functools
import math
import posixpath
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import library, reading
from mfioc_ros.readers.hdf5_frames import attribute, frame_columns
from mfioc_ros.readers.limits import MAX_ELEMENTS, check_size
from mfioc_ros.readers.matlab import MATLAB_OBJECTS
from mfioc_ros.readers.stored import Index, Stored, resolved
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.support.arrays import Array

_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER = 512  # bytes in front of the HDF5 file proper
_BLOCK_BYTES = (
    32_000_000  # of the columns that are read at once, as their neighbours are often next
)
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")

Block = tuple[tuple[int, int], ...]  # where it begins and ends along each axis


def is_hdf5(head: bytes) -> bool:
    return head.startswith((_MAGIC, b"MATLAB 7.3")) or head.startswith(_MAGIC, _MATLAB_HEADER)


def load(
    path: Path, source: str, warnings: list[str], mentions: Callable[[str], bool]
) -> dict[str, Any]:
    """The arrays as `Stored`, with groups as dicts. Links are followed if they are mentioned."""
    h5py = library("h5py", source, "an HDF5 or MAT 7.3 file")
    with h5py.File(path, "r") as file:
        if "#sigstream#" in file:
            warnings.append(
                "Only MATLAB reads the signals that Simulink logs straight to a file. Load them "
                "there, and save each as a timeseries or a timetable."
            )
        return _Loader(h5py, file.filename, source, warnings, mentions).members(file)


class _Loader:
    def __init__(
        self,
        h5py: Any,
        path: str,
        source: str,
        warnings: list[str],
        mentions: Callable[[str], bool],
    ) -> None:
        self._h5py, self._path, self._source = h5py, path, source
        self._warnings, self._mentions = warnings, mentions
        self._groups: set[Any] = set()
        self._in_link = False
        self._cached = functools.lru_cache(maxsize=4)(self._read)

    def members(self, group: Any) -> dict[str, Any]:
        if group.id in self._groups:  # links may lead in a circle
            return {}
        self._groups.add(group.id)
        members = {}
        for name in (name for name in group if not name.startswith("#")):  # MATLAB's own
            link = group.get(name, getlink=True)
            if isinstance(link, self._h5py.HardLink):
                members[name] = self._value(group[name])
            elif not self._in_link and self._is_meant(group, name, link):
                members[name] = self._linked(group, name, link)
        return members

    def _is_meant(self, group: Any, name: str, link: Any) -> bool:
        """Whether a selector may mean the link, and not just its target of the same name."""
        twin = isinstance(link, self._h5py.SoftLink) and posixpath.basename(link.path) == name
        if twin and group.name != "/":
            return self._mentions(group.name)
        return self._mentions(name)

    def _linked(self, group: Any, name: str, link: Any) -> Any:
        if (node := group.get(name)) is None:
            target = getattr(link, "filename", link.path)
            self._warnings.append(f"{name!r} is a link to {target}, which is missing.")
            return None
        seen, self._groups, self._in_link = self._groups, set(), True
        value = self._value(node)
        self._groups, self._in_link = seen, False
        return value

    def _value(self, node: Any) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            self._warnings.append(MATLAB_OBJECTS)
            return None
        if isinstance(node, self._h5py.Dataset):
            return self._array(node)
        if not isinstance(node, self._h5py.Group):
            return None
        members = self.members(node)
        if "pandas_type" in node.attrs and (columns := frame_columns(node, resolved(members))):
            return columns
        # MATLAB stores an array of structures as one list, of no class, for each field.
        lists = [isinstance(v, list) and not node[k].attrs for k, v in members.items()]
        if lists and all(lists):
            rows = zip(*members.values(), strict=True)
            return [dict(zip(members, row, strict=True)) for row in rows]
        return members

    def _array(self, dataset: Any) -> Any:
        if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
            return None
        if self._h5py.check_ref_dtype(dataset.dtype):
            check_size(self._source, dataset.size, 0)
            return [
                self._value(dataset.file[each]) for each in np.ravel(dataset[()])[:MAX_ELEMENTS]
            ]
        stored, kind = self._stored(dataset), attribute(dataset, "MATLAB_class")
        if kind == "char":
            return "".join(map(chr, np.ravel(stored)))
        stored = stored.transposed().squeezed() if kind else stored  # MATLAB's are in column order
        return stored if stored.ndim or stored.dtype.kind in "SO" else np.asarray(stored)

    def _stored(self, dataset: Any) -> Stored:
        shape, dtype, place = dataset.shape, dataset.dtype, (dataset.file.filename, dataset.ref)
        packing = {key: np.ravel(dataset.attrs[key]) for key in _PACKING if key in dataset.attrs}
        unit = attribute(dataset, "units") or attribute(dataset, "unit")
        if self._h5py.check_string_dtype(dtype):
            dtype = np.dtype("S")

        def read(index: Index) -> Array:
            block, within = _block(index, shape, size, self._source)
            values = self._cached(*place, block)[within]
            return _unpacked(values, packing) if packing and dtype.kind in "iuf" else values

        size = dataset.dtype.itemsize
        others = [place[0]] * (place[0] != self._path) + [*_other_files(dataset)]
        listed = ", ".join(list(dict.fromkeys(others))[:5])
        remarks = (f"The values of {dataset.name} are read from {listed}.",) if others else ()
        return Stored(shape, dtype, read, unit, remarks)

    def _read(self, path: str, reference: Any, block: Block) -> Array:
        # The file is opened anew, since one that is left open cannot be written again.
        with reading(self._source, "an HDF5 file"), self._h5py.File(path, "r") as file:
            dataset = file[reference]
            if dataset.is_virtual:
                self._check_sources(dataset)
            return np.asarray(dataset[tuple(slice(*ends) for ends in block)])

    def _check_sources(self, dataset: Any) -> None:
        """HDF5 gives zeros for any part of a virtual dataset that it cannot find."""
        own, covered = Path(dataset.file.filename), 0
        for part in dataset.virtual_sources():
            places = [own] if part.file_name == "." else [own.parent / part.file_name]
            places += [Path(part.file_name), own.parent / Path(part.file_name).name]
            if path := next(filter(Path.is_file, places), None):
                with self._h5py.File(path, "r") as file:
                    path = path if part.dset_name in file else None
            if path is None:
                raise InputError(
                    f"{dataset.name} in {self._source} takes its values from {part.dset_name} in "
                    f"{part.file_name}, which is missing. Put that file beside this one."
                )
            covered += part.vspace.get_select_npoints()
        if covered < dataset.size and not np.isnan(dataset.fillvalue):
            raise InputError(
                f"{dataset.name} in {self._source} is a virtual dataset with parts that no file "
                "supplies. Map them all, or give it the fill value NaN."
            )


def _block(index: Index, shape: tuple[int, ...], size: int, source: str) -> tuple[Block, Index]:
    """A part of an array, of elements of this size, around an index; and the index within it."""
    size *= math.prod(n for n, i in zip(shape, index, strict=True) if isinstance(i, slice))
    check_size(source, 0, size // 8)
    block, within = [(0, n) for n in shape], list(index)
    for axis, position in reversed(list(enumerate(index))):
        if not isinstance(position, slice):
            width = min(max(_BLOCK_BYTES // max(size, 1), 1), shape[axis])
            start, size = position - position % width, size * width
            block[axis], within[axis] = (start, start + width), position - start
    return tuple(block), tuple(within)


def _other_files(dataset: Any) -> list[str]:
    names = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
    return [name for name in [*names, *(part[0] for part in dataset.external or ())] if name != "."]


def _unpacked(raw: Array, packing: dict[str, Array]) -> Array:
    """The CF conventions: value = raw * scale_factor + add_offset, and a mark for no value."""
    unset = np.isin(raw, [*packing.get("_FillValue", ()), *packing.get("missing_value", ())])
    if not (unset.any() or packing.keys() & _PACKING[:2]):
        return raw  # whole nanoseconds stay exact
    scale, offset = packing.get("scale_factor", [1])[0], packing.get("add_offset", [0])[0]
    return np.where(unset, ABSENT, raw.astype(float) * float(scale) + float(offset))
