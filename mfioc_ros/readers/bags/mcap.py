"""MCAP files: a sequence of records, some of them compressed chunks of further records."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from mfioc_ros.readers.bags.storage import RawMessage, Storage, Stream, decompress

MAGIC = b"\x89MCAP0\r\n"

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS, _DATA_END = 3, 4, 5, 6, 11, 15
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<H4xq8x")  # channel, log time
_FOOTER = struct.Struct("<9xQ12x8s")  # start of the summary, magic


class McapStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        self._schemas: dict[int, tuple[str, str]] = {}

    def open(self) -> None:
        with self.path.open("rb") as file:
            file.seek(max(0, self._size - _FOOTER.size))
            summary, magic = _FOOTER.unpack(file.read().rjust(_FOOTER.size, b"\0"))
            self.damaged = magic != MAGIC
            if not self.damaged and 0 < summary < self._size:
                file.seek(summary)
                list(self._read(file, ()))
        if self.damaged or not self.counts or not set(self.counts) <= set(self.streams):
            self.count_by_reading()

    def messages(self, ids: Collection[int] | None) -> Iterator[RawMessage]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from self._read(file, ids)

    def _read(self, file: BinaryIO, ids: Collection[int] | None) -> Iterator[RawMessage]:
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode in (0, _DATA_END):
                self.damaged |= not opcode
                return
            body = file.read(min(length, self._size - file.tell()))
            self.damaged |= len(body) < length
            try:
                records = (
                    self._unpack(body, len(body) == length) if opcode == _CHUNK else head + body
                )
                yield from self._messages_in(records, ids)
            except struct.error:
                self.damaged = True

    def _unpack(self, chunk: bytes, whole: bool) -> bytes:
        (checksum,) = struct.unpack_from("<I", chunk, 24)
        (compression,), at = _strings(chunk, 28, 1)
        records = decompress(chunk[at + 8 :], compression)
        if records is None or (whole and checksum and zlib.crc32(records) != checksum):
            self.damaged = True
            return b""
        return records

    def _messages_in(self, records: bytes, ids: Collection[int] | None) -> Iterator[RawMessage]:
        end = 0
        while end < len(records):
            opcode, length = _RECORD.unpack_from(records, end)
            start = end + _RECORD.size
            end = start + length
            if end > len(records):
                self.damaged = True
            elif opcode == _MESSAGE:
                channel, time = _MESSAGE_HEAD.unpack_from(records, start)
                if ids is None or channel in ids:
                    yield channel, time, records[start + _MESSAGE_HEAD.size : end]
            else:
                self._note(opcode, records[start:end])

    def _note(self, opcode: int, body: bytes) -> None:
        if opcode == _SCHEMA:
            (name, encoding, definition), _ = _strings(body, 2, 3)
            usable = encoding in ("ros2msg", "ros2idl", "omgidl", "ros1msg")
            self._schemas[struct.unpack_from("<H", body)[0]] = name, definition if usable else ""
        elif opcode == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            (topic, serialization), _ = _strings(body, 4, 2)
            if schema in self._schemas or not schema:
                msgtype, definition = self._schemas.get(schema, ("", ""))
                self.streams[channel] = Stream(topic, msgtype, serialization, definition)
        elif opcode == _STATISTICS and not self.counts:
            first, last, length = struct.unpack_from("<qqI", body, 26)
            self.counts.update(dict(struct.iter_unpack("<HQ", body[46 : 46 + length])))
            if self.counts.total():
                self.extend_span(first, last)


def _strings(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    strings = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", data, at)
        strings.append(data[at + 4 : at + 4 + length].decode(errors="replace"))
        at += 4 + length
    return strings, at
