"""The rows of an SQLite file that was cut off, read from its leaf pages.

SQLite itself reaches rows through inner pages, which may lie beyond the cut, and then finds none.
"""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_TABLE_LEAF = b"\x0d"
_FIXED_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # of the values with type codes 0 to 11


def rows_in_pages(path: Path) -> Iterator[list[Any]]:
    """The whole rows of all tables, each table's in the order of insertion."""
    with path.open("rb") as file:
        size = int.from_bytes(file.read(18)[16:], "big")
        size = 65_536 if size == 1 else max(size, 512)

        def page(number: int) -> bytes:
            file.seek(max(number - 1, 0) * size)
            return file.read(size)

        leaves = []
        for number in range(2, path.stat().st_size // size + 1):
            if (data := page(number)).startswith(_TABLE_LEAF):
                with contextlib.suppress(IndexError, struct.error):
                    first_row, _ = _varint(data, _varint(data, _cells(data)[0])[1])
                    leaves.append((first_row, number))
        for _, number in sorted(leaves):
            data = page(number)
            for cell in _cells(data):
                try:
                    row = _values(_payload(data, cell, page))
                except (IndexError, struct.error):
                    continue
                yield row


def _cells(leaf: bytes) -> tuple[int, ...]:
    (count,) = struct.unpack_from(">H", leaf, 3)
    return struct.unpack_from(f">{count}H", leaf, 8)


def _payload(leaf: bytes, cell: int, page: Callable[[int], bytes]) -> bytes:
    length, at = _varint(leaf, cell)
    _, at = _varint(leaf, at)
    size = len(leaf)
    if length <= size - 35:
        return leaf[at : at + length]
    least = (size - 12) * 32 // 255 - 23
    local = least + (length - least) % (size - 4)
    local = local if local <= size - 35 else least
    payload = bytearray(leaf[at : at + local])
    (following,) = struct.unpack_from(">I", leaf, at + local)
    visited = {0}
    while len(payload) < length and following not in visited:
        visited.add(following)
        overflow = page(following)
        (following,) = struct.unpack_from(">I", overflow)
        payload += overflow[4:]
    return bytes(payload[:length])


def _values(payload: bytes) -> list[Any]:
    start, at = _varint(payload, 0)
    end_of_types = start
    values: list[Any] = []
    while at < end_of_types:
        code, at = _varint(payload, at)
        length = _FIXED_SIZES[code] if code < 12 else (code - 12) // 2
        (data,) = struct.unpack_from(f"{length}s", payload, start)
        start += length
        if code >= 12:
            values.append(data.decode(errors="replace") if code % 2 else data)
        elif code in (8, 9):
            values.append(code - 8)
        else:
            values.append(int.from_bytes(data, "big", signed=True) if 0 < code < 7 else None)
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
