"""A ground station's log of MAVLink telemetry (.tlog), through pymavlink."""

from __future__ import annotations

import array
import contextlib
import re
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

_KIND = "a MAVLink telemetry log"
# Microseconds of Unix time, and the first byte of a packet of MAVLink 1 or 2.
_BEGINNING = re.compile(rb"\x00[\x04-\x07].{6}[\xfd\xfe]", re.DOTALL)
_CLOCK = "received"  # many types of message have no time of their own


def recognises(file: File) -> bool:
    return bool(_BEGINNING.match(file.head))


def read(file: File) -> Book:
    """A table for each type of message, and for each instance of one, as in `PID_TUNING[1]`."""
    mavutil = library("pymavlink.mavutil", file.source, _KIND)
    rows: dict[tuple[str, int, int], dict[str, array.array[float]]] = defaultdict(dict)
    parameters, warnings = [], list[str]()
    with reading(file.source, _KIND, warnings):
        log = mavutil.mavlogfile(str(file.path))
        with contextlib.closing(log):
            end = 0
            while (message := log.recv_msg()) is not None:
                end = log.f.tell()
                if message.get_type() == "PARAM_VALUE":
                    parameters.append((message.param_id, message.param_value))
                elif message.get_type() != "BAD_DATA":
                    sender = message.get_srcSystem(), message.get_srcComponent()
                    columns = rows[(_topic(message), *sender)]
                    for name, value in _numbers(message):
                        columns.setdefault(name, array.array("d")).append(value)
    if not rows:
        raise InputError(f"{file.source} is {_KIND} with no messages. Copy it again.")
    if not warnings and end < file.path.stat().st_size:
        warnings.append(damaged(file.source, "cut off"))
    tables: list[Table] = []
    firsts: dict[tuple[str, int], Table] = {}  # of the lowest component: the autopilot is 1
    for (topic, system, component), columns in sorted(rows.items()):
        if first := firsts.get((topic, system)):
            topic = f"component{component}.{topic}"
            first.warnings.append(f"Another component sends this message too: see {topic}.")
        fields = {name: np.asarray(values) for name, values in columns.items()}
        tables.append(topic_table(file.source, topic, fields, _CLOCK, "s"))
        tables[-1].label = f"system{system}"  # tells two vehicles apart
        firsts.setdefault((topic, system), tables[-1])
    gains, changes = gains_among(parameters)
    return Book(file.source, tables, warnings + changes, gains)


def _topic(message: Any) -> str:
    instance = message._instance_field
    return str(message.get_type() + (f"[{getattr(message, instance)}]" if instance else ""))


def _numbers(message: Any) -> Iterator[tuple[str, float]]:
    yield _CLOCK, message._timestamp
    for name in message.get_fieldnames():
        value = getattr(message, name)
        if isinstance(value, int | float):
            yield name, value
        elif isinstance(value, list) and isinstance(value[0], float):  # others are raw bytes
            yield from ((f"{name}[{index}]", each) for index, each in enumerate(value))
