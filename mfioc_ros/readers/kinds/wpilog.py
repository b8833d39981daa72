"""WPILib's data logs (.wpilog), through robotpy-wpiutil."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import damaged, library, reading
from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.support.arrays import Array

_KIND = "a WPILib data log"
_SCALARS = {"double": "Double", "float": "Float", "int64": "Integer", "boolean": "Boolean"}
_GETTERS = {kind: f"get{name}" for kind, name in {**_SCALARS, "string": "String"}.items()}
_GETTERS |= {f"{kind}[]": f"get{name}Array" for kind, name in _SCALARS.items()}
_SCHEMA = ".schema/struct:"
_MEMBER = re.compile(r"\s*(?:enum\s*)?(?:\{.*\}\s*)?(\w+)\s+(\w+)\s*(?:\[\s*(\d+)\s*\])?\s*")
_CODES = {"bool": "b1", "char": "S1", "float": "f4", "double": "f8"}  # the rest are NumPy's
_CLOCK = "timestamp"


@dataclass
class _Entry:
    name: str
    kind: str
    times: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)


def recognises(file: File) -> bool:
    return file.head.startswith(b"WPILOG") and b"\0" in file.head[:12]


def read(file: File) -> Book:
    """A table for each entry, with arrays as `speeds[0]` and structs as `pose.translation.x`."""
    module = library("wpiutil.log", file.source, _KIND, package="robotpy-wpiutil")
    entries: dict[str, _Entry] = {}
    active: dict[int, tuple[_Entry, str]] = {}  # with the record's method that gives its value
    unread, warnings = [], list[str]()
    with reading(file.source, _KIND, warnings):
        log, record = module.DataLogReader(str(file.path)), None
        for record in log:
            if chosen := active.get(record.getEntry()):
                chosen[0].values.append(getattr(record, chosen[1])())
                chosen[0].times.append(record.getTimestamp())
            elif record.isStart():
                start = record.getStartData()
                active.pop(start.entry, None)
                getter = "getRaw" if start.type.startswith("struct") else _GETTERS.get(start.type)
                if getter and (_SCHEMA in start.name or file.mentions(start.name)):
                    entry = entries.setdefault(start.name, _Entry(start.name, start.type))
                    active[start.entry] = entry, getter
                elif getter:
                    unread.append(start.name)
        if record is not None and not _ends_with(file, record.getRaw()):
            warnings.append(damaged(file.source, "cut off"))
        schemas = {
            name.partition(_SCHEMA)[2]: entry.values[-1].decode()
            for name, entry in entries.items()
            if _SCHEMA in name and entry.values
        }
        logged = [e for e in entries.values() if e.values and _SCHEMA not in e.name]
        tables = [_table(file, entry, schemas) for entry in logged]
    if not tables and not unread:
        raise InputError(f"{file.source} is {_KIND} with no values. Copy it again.")
    return Book(file.source, tables, warnings, unread=unread)


def _ends_with(file: File, payload: bytes) -> bool:
    with file.path.open("rb") as data:
        data.seek(-len(payload), os.SEEK_END)
        return data.read() == payload


def _table(file: File, entry: _Entry, schemas: dict[str, str]) -> Table:
    clock = f"{entry.name}.{_CLOCK}"
    columns = {**_columns(entry, schemas), clock: np.array(entry.times)}
    table = ArrayTable(file.source, columns, len(entry.times))
    table.prefix, table.clock, table.known_units = f"{entry.name}.", clock, {clock: "us"}
    table.nested = table.holds = True
    return table


def _columns(entry: _Entry, schemas: dict[str, str]) -> dict[str, Array]:
    kind, listed = entry.kind.removesuffix("[]"), entry.kind.endswith("[]")
    if not kind.startswith("struct:"):
        if not listed:
            return {entry.name: np.array(entry.values)}
        width = min(max(map(len, entry.values)), MAX_ELEMENTS)
        rows = np.array([[*row, *[ABSENT] * (width - len(row))][:width] for row in entry.values])
        return {f"{entry.name}[{index}]": column for index, column in enumerate(rows.T)}
    if not (members := _members(kind.removeprefix("struct:"), schemas)):
        return {}
    dtype = np.dtype(members)
    counts = np.array([len(raw) // dtype.itemsize for raw in entry.values])
    most = min(counts.max(), max(MAX_ELEMENTS // len(members), 1) if listed else 1)
    size = most * dtype.itemsize
    data = np.frombuffer(b"".join(raw[:size].ljust(size, b"\0") for raw in entry.values), dtype)
    return {
        f"{entry.name}{f'[{index}]' * listed}.{name}": np.where(
            counts > index, data[index::most][name], ABSENT
        )
        for index in range(most)
        for name, code in members
        if code != "<S1"
    }


def _members(struct: str, schemas: dict[str, str]) -> list[tuple[str, str]]:
    """The packed, little-endian fields of a struct; none if it has bit fields or no schema."""
    members = []
    others = {name: text for name, text in schemas.items() if name != struct}
    for declaration in filter(str.strip, schemas.get(struct, "?").split(";")):
        if not (match := _MEMBER.fullmatch(declaration)):
            return []
        kind, name, count = match.groups()
        if kind in _CODES or re.fullmatch(r"(u?int|float)(8|16|32|64)", kind):
            inner = [("", "<" + _CODES.get(kind, np.dtype(_CODES.get(kind, kind)).str[1:]))]
        elif not (inner := [(f".{path}", code) for path, code in _members(kind, others)]):
            return []
        indices = [f"[{index}]" for index in range(int(count))] if count else [""]
        members += [(f"{name}{index}{path}", code) for index in indices for path, code in inner]
    return members
