"""ROS 1 bags, format 2.0: records of a header and data, some of them chunks of further records."""

from __future__ import annotations

import io
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from mfioc_ros.errors import InputError
from mfioc_ros.readers.bags.storage import (
    SPARSE,
    BagStream,
    Block,
    RawMessage,
    Storage,
    decompress,
    in_blocks,
)

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I")
_TIME = struct.Struct("<II")

Fields = dict[bytes, bytes]


class Ros1Storage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        self._chunks_indexed = 0
        self._connections: dict[int, dict[int, int]] = {}  # the counts in the chunk at each place

    def open(self) -> None:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            header, _ = next(self._records(file, self._size), ({}, 0))
            if header.get(b"encryptor"):
                raise InputError(f"{self.path} is encrypted. Run `rosbag decrypt` on a copy first.")
            index, chunks = (
                int.from_bytes(header.get(name, b""), "little")
                for name in (b"index_pos", b"chunk_count")
            )
            if 0 < index <= self._size:
                file.seek(index)
                list(self._read(file, self._size, ()))
        if self.damaged or not 0 < index <= self._size or self._chunks_indexed != chunks:
            self.damaged, self._chunks_indexed, self._connections = True, 0, {}
            self.count_by_reading()

    def blocks(self, ids: Collection[int] | None) -> Iterator[Block]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from in_blocks(self._read(file, self._size, ids, self._chunks_indexed))

    def _read(
        self,
        file: BinaryIO,
        end: int,
        ids: Collection[int] | None,
        chunks: int = 0,
        inner: bool = False,
    ) -> Iterator[RawMessage]:
        """With the number of `chunks`, it ends at the last: a writer may leave zeros behind it."""
        try:
            for header, length in self._records(file, end):
                kind = header[b"op"]
                if kind == _MESSAGE:
                    (connection,) = _LENGTH.unpack(header[b"conn"])
                    if ids is None or connection in ids:
                        yield connection, _time(header[b"time"]), file.read(length)
                elif kind == _CHUNK and not inner:
                    yield from self._in_chunk(file, header, length, ids)
                    if not (chunks := chunks - 1):
                        return
                elif kind == _CONNECTION:
                    self._note_connection(header, _fields(file.read(length)))
                elif kind == _CHUNK_INFO and ids == ():
                    self._note_chunk(header, file.read(length))
        except (struct.error, KeyError):
            self.damaged = True

    def _in_chunk(
        self, file: BinaryIO, header: Fields, length: int, ids: Collection[int] | None
    ) -> Iterator[RawMessage]:
        framing = sum(5 + len(name) + len(value) for name, value in header.items()) + 8
        held = self._connections.get(file.tell() - framing)
        if ids and held is not None and held.keys().isdisjoint(ids):
            return
        compression = header[b"compression"].decode(errors="replace")
        if compression == "none" and held and length > SPARSE * sum(held.values()):
            yield from self._read(file, file.tell() + length, ids, inner=True)
            return
        (declared,) = _LENGTH.unpack(header[b"size"])
        records = decompress(file.read(length), compression, declared, self.path)
        self.damaged |= records is None
        yield from self._read(io.BytesIO(records or b""), len(records or b""), ids, inner=True)

    def _records(self, file: BinaryIO, end: int) -> Iterator[tuple[Fields, int]]:
        """Each header and the length of its data, which is next in the file and may be left."""
        try:
            at = file.tell()
            while at < end:
                file.seek(at)
                size = min(_LENGTH.unpack(file.read(4))[0], end - at)
                header, (length,) = _fields(file.read(size)), _LENGTH.unpack(file.read(4))
                start = at + 8 + size
                at = start + length
                self.damaged |= at > end
                if at <= end or header.get(b"op") == _CHUNK:
                    yield header, max(min(at, end) - start, 0)
        except struct.error:
            self.damaged = True

    def _note_connection(self, header: Fields, details: Fields) -> None:
        topic, msgtype, definition = (
            text.decode(errors="replace")
            for text in (header[b"topic"], details[b"type"], details[b"message_definition"])
        )
        self.streams[_LENGTH.unpack(header[b"conn"])[0]] = BagStream(
            topic, msgtype, "ros1", definition
        )

    def _note_chunk(self, header: Fields, counts: bytes) -> None:
        self._chunks_indexed += 1
        self.counts.update(own := dict(struct.iter_unpack("<II", counts)))
        self._connections[int.from_bytes(header.get(b"chunk_pos", b""), "little")] = own
        if counts:
            self.extend_span(_time(header[b"start_time"]), _time(header[b"end_time"]))


def _fields(data: bytes) -> Fields:
    fields, end = {}, 0
    while end < len(data):
        start = end + 4
        end = start + _LENGTH.unpack_from(data, end)[0]
        name, _, value = data[start:end].partition(b"=")
        fields[name] = value
    return fields


def _time(data: bytes) -> int:
    seconds, nanoseconds = _TIME.unpack(data)
    return int(seconds * 1_000_000_000 + nanoseconds)
