"""Where the numbers lie in a serialised message.

Messages that agree in their strings and in the lengths of their arrays have their numbers in the
same places. One of them is traced, and the numbers of all are then read as columns.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from rosbags.typesys.store import Typestore

from mfioc_ros.readers.bags.syntax import WIDE_STRING
from mfioc_ros.support.arrays import Array

_CODES = {"bool": "?", "byte": "i1", "char": "u1"}  # as rosbags has them; the rest are NumPy's
_PLACEHOLDER = "structure_needs_at_least_one_member"
_PADDING = 4  # a CDR message may be filled up to a multiple of this


@dataclass(frozen=True)
class Encoding:
    order: str  # of bytes, as NumPy writes it
    alignment: int  # the most that any number gets
    start: int = 4  # of the fields, after the bytes that name the encoding
    wide: int = 4  # bytes for each count of a wstring's length, on which middlewares differ


ROS1 = Encoding("<", 1, start=0)
# By the first two bytes: CDR, and plain XCDR2.
ENCODINGS = {
    b"\0\0": Encoding(">", 8),
    b"\0\1": Encoding("<", 8),
    b"\0\6": Encoding(">", 4),
    b"\0\7": Encoding("<", 4),
}


class MessageLayout:
    """One message, traced. Raises ValueError unless its bytes are those of the type and no more.

    With `rows`, the bytes of messages laid out alike, each number of `message` is a column.
    """

    def __init__(
        self,
        payload: bytes,
        store: Typestore,
        msgtype: str,
        encoding: Encoding,
        rows: Array | None = None,
    ) -> None:
        self._payload, self._store, self._encoding, self._rows = payload, store, encoding, rows
        self._at = encoding.start
        # Fast CDR sizes its buffer as though empty arrays were aligned, which leaves bytes over.
        self._reserved = encoding.start
        self.structure = list(range(encoding.start // 2))  # the bytes that decide the layout
        self.message = self._message(msgtype)
        room = self._at if encoding is ROS1 else self._reserved + _PADDING - 1
        aimless = len(payload) % _PADDING and len(payload) != self._reserved
        if len(payload) > room or (aimless and any(payload[self._at :])):
            raise ValueError("bytes are left over")

    def _message(self, msgtype: str) -> Any:
        if msgtype == WIDE_STRING:
            self._skip(self._length() * self._encoding.wide, 1)
            return self._store.types[msgtype](np.empty(0, np.uint32))
        fields = [node for name, node in self._store.fielddefs[msgtype][1] if name != _PLACEHOLDER]
        if not fields and self._encoding is not ROS1:
            self._skip(1, 1)
        return self._store.types[msgtype](*map(self._field, fields))

    def _field(self, node: Any) -> Any:
        kind, details = node
        if kind.name == "NAME":
            return self._message(details)
        if kind.name == "BASE":
            return self._string() if details[0] == "string" else self._numbers(details[0], None)
        element, count = details
        plain = element[0].name == "BASE" and element[1][0] != "string"
        if not plain and self._encoding.alignment == 4:
            self._length()  # XCDR2 gives the size of such a collection in bytes first
        if kind.name == "SEQUENCE":
            count = self._length()
        if plain:
            return self._numbers(element[1][0], count)
        if count > len(self._payload):
            raise ValueError("an array is longer than the message")
        return [self._field(element) for _ in range(count)]

    def _length(self) -> int:
        at = self._skip(4, 4)
        self.structure += range(at, at + 4)
        return int(struct.unpack_from(f"{self._encoding.order}I", self._payload, at)[0])

    def _string(self) -> str:
        length = self._length()
        at = self._skip(length, 1)
        self.structure += range(at, at + length)
        text = self._payload[at : at + length]
        if self._encoding is not ROS1 and text[-1:] not in (b"\0", b""):
            raise ValueError("a string has no end")
        return (text if self._encoding is ROS1 else text[:-1]).decode(errors="replace")

    def _numbers(self, name: str, count: int | None) -> Any:
        dtype = np.dtype(_CODES.get(name, name)).newbyteorder(self._encoding.order)  # type: ignore[arg-type]
        size, length = dtype.itemsize, 1 if count is None else count
        at = self._skip(size * length, size)
        if self._rows is None:
            numbers = np.frombuffer(self._payload, dtype, length, at)
            return numbers if count is not None else numbers.item()
        rows = self._rows
        columns = np.ndarray(
            (length, len(rows)), dtype, rows, at * bool(length), (size, rows.shape[1])
        )
        if count is not None:
            return columns
        # Wide enough for arithmetic, such as from a stamp's seconds to its nanoseconds.
        return columns[0].astype(np.int64 if np.can_cast(dtype, np.int64) else float)

    def _skip(self, size: int, alignment: int) -> int:
        """Pass over a part of the message, and say where it begins."""
        start, alignment = self._encoding.start, min(alignment, self._encoding.alignment)
        at = self._at + (start - self._at) % alignment * (size > 0)
        self._reserved += (start - self._reserved) % alignment + size
        self._at = at + size
        if self._at > len(self._payload):
            raise ValueError("the message ends early")
        return at
