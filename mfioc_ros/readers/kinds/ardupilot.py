"""ArduPilot's onboard logs, binary (.bin) or as text (.log), through pymavlink."""

from __future__ import annotations

import array
import contextlib
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import damaged, library, reading
from mfioc_ros.readers.tables.arrays import topic_table
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.gains import gains_among
from mfioc_ros.readers.tables.table import Table

_KIND = "an ArduPilot log"
_BINARY = re.compile(rb"\A\xa3\x95\x80|\xa3\x95\x80\x80YFMT\0")  # a log may begin in a message
_TEXT = re.compile(rb"(?m)^FMT, ?128, ?89, ?FMT,")
_CLOCKS = {"TimeUS": "us", "TimeMS": "ms"}
_NOT_NUMBERS = "nNZaM"  # codes of texts, of arrays, and of the flight mode, which may be a word
_BOOKKEEPING = ("FMT", "FMTU", "UNIT", "MULT", "PARM")


def recognises(file: File) -> bool:
    return bool(_BINARY.search(file.head) or _TEXT.search(file.head))


def read(file: File) -> Book:
    """A table for each type of message, and for each instance of one, as in `IMU[0]`."""
    module = library("pymavlink.DFReader", file.source, _KIND)
    reader = module.DFReader_binary if _BINARY.search(file.head) else module.DFReader_text
    warnings: list[str] = []
    with (
        reading(file.source, _KIND, warnings),
        _from_first_format(file, warnings) as path,
        reader(path) as log,
    ):
        fields = {form.name: names for form in log.formats.values() if (names := _fields(form))}
        # Decoding is slow, so only the types that the selectors mention are decoded.
        chosen = [kind for kind, names in fields.items() if file.asks_for(kind, names)]
        rows: dict[tuple[str, str], array.array[float]] = defaultdict(lambda: array.array("d"))
        parameters = []
        for message in _messages(log, {"PARM", *chosen}):
            kind = message.get_type()
            if kind == "PARM":
                parameters.append((message.Name, message.Value))
                continue
            instance = message.fmt.instance_field
            topic = f"{kind}[{getattr(message, instance)}]" if instance else kind
            rows[topic, kind].fromlist([getattr(message, name) for name in fields[kind]])
        cut_off = reader is module.DFReader_binary and _is_cut_off(log)
    if cut_off and not warnings:
        warnings.append(damaged(file.source, "cut off"))
    if not fields:
        raise InputError(f"{file.source} is an ArduPilot log with no messages. Copy it again.")
    tables = [_table(file, topic, fields[kind], rows[topic, kind]) for topic, kind in sorted(rows)]
    unread = [f"{kind}.{name}" for kind in fields if kind not in chosen for name in fields[kind]]
    gains, changes = gains_among(parameters)
    return Book(file.source, tables, warnings + changes, gains, unread)


@contextlib.contextmanager
def _from_first_format(file: File, warnings: list[str]) -> Iterator[str]:
    """The log, or a copy without what precedes its definitions, where pymavlink loses its way."""
    first = _BINARY.search(file.head)
    if not (first and first.start()):
        yield str(file.path)
        return
    warnings.append(damaged(file.source, f"{first.start()} stray bytes at its beginning"))
    with file.path.open("rb") as data, tempfile.NamedTemporaryFile(suffix=".bin") as copy:
        data.seek(first.start())
        shutil.copyfileobj(data, copy)
        copy.flush()
        yield copy.name


def _fields(form: Any) -> list[str]:
    """The numeric fields of a type of message, its clock first; none if it has no clock."""
    codes = zip(form.columns, form.format, strict=False)
    names = [name for name, code in codes if code not in _NOT_NUMBERS]
    # In old GPS messages TimeMS is the time of the week, and it is not their first field.
    timed = names and names[0] in _CLOCKS and form.name not in _BOOKKEEPING
    return names if timed else []


def _is_cut_off(log: Any) -> bool:
    """Whether a binary log ends within a message."""
    ends = (log.offsets[k][-1] + form.len for k, form in log.formats.items() if len(log.offsets[k]))
    end = max(ends, default=0)
    return bool(end > log.data_len or log.data_map[end : end + 1] == b"\xa3")


def _messages(log: Any, kinds: set[str]) -> Iterator[Any]:
    while (message := log.recv_match(type=kinds)) is not None:
        yield message


def _table(file: File, topic: str, names: list[str], values: Any) -> Table:
    columns = dict(zip(names, np.reshape(values, (-1, len(names))).T, strict=True))
    return topic_table(file.source, topic, columns, names[0], _CLOCKS[names[0]])
