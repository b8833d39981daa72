"""ArduPilot's onboard logs, binary (.bin) or as text (.log), through pymavlink."""

from __future__ import annotations

import array
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import library, reading
from mfioc_ros.readers.tables.arrays import topic_table
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.gains import gains_among
from mfioc_ros.readers.tables.table import Table

_KIND = "an ArduPilot log"
_BINARY = b"\xa3\x95\x80"
_TEXT = re.compile(rb"(?m)^FMT, ?128, ?89, ?FMT,")
_CLOCKS = {"TimeUS": "us", "TimeMS": "ms"}
_NOT_NUMBERS = "nNZaM"  # codes of texts, of arrays, and of the flight mode, which may be a word
_BOOKKEEPING = ("FMT", "FMTU", "UNIT", "MULT", "PARM")


def recognises(file: File) -> bool:
    return file.head.startswith(_BINARY) or bool(_TEXT.search(file.head))


def read(file: File) -> Book:
    """A table for each type of message, and for each instance of one, as in `IMU[0]`."""
    module = library("pymavlink.DFReader", file.source, _KIND)
    reader = module.DFReader_binary if file.head.startswith(_BINARY) else module.DFReader_text
    warnings: list[str] = []
    with reading(file.source, _KIND, warnings), reader(str(file.path)) as log:
        fields = {form.name: names for form in log.formats.values() if (names := _fields(form))}
        # Decoding is slow, so only the types that the selectors mention are decoded.
        words = {word.upper() for name in file.wanted for word in re.findall(r"\w+", name)}
        chosen = [kind for kind in fields if kind.upper() in words or not words]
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
    if not fields:
        raise InputError(f"{file.source} is an ArduPilot log with no messages. Copy it again.")
    tables = [_table(file, topic, fields[kind], rows[topic, kind]) for topic, kind in sorted(rows)]
    # The others lend their names to the suggestions for a misspelt selector.
    tables += [_table(file, kind, fields[kind], []) for kind in fields if kind not in chosen]
    gains, changes = gains_among(parameters)
    return Book(file.source, tables, warnings + changes, gains)


def _fields(form: Any) -> list[str]:
    """The numeric fields of a type of message, its clock first; none if it has no clock."""
    codes = zip(form.columns, form.format, strict=False)
    names = [name for name, code in codes if code not in _NOT_NUMBERS]
    # In old GPS messages TimeMS is the time of the week, and it is not their first field.
    timed = names and names[0] in _CLOCKS and form.name not in _BOOKKEEPING
    return names if timed else []


def _messages(log: Any, kinds: set[str]) -> Iterator[Any]:
    while (message := log.recv_match(type=kinds)) is not None:
        yield message


def _table(file: File, topic: str, names: list[str], values: Any) -> Table:
    columns = dict(zip(names, np.reshape(values, (-1, len(names))).T, strict=True))
    return topic_table(file.source, topic, columns, names[0], _CLOCKS[names[0]])
