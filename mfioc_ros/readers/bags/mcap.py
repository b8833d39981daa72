"""MCAP files: a sequence of records, some of them compressed chunks of further records."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Collection, Iterator
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mfioc_ros.readers.bags.mcap_index import ChunkIndex, ChunkSpans
from mfioc_ros.readers.bags.storage import (
    BLOCK_BYTES,
    SPARSE,
    BagStream,
    Block,
    Storage,
    byte_rows,
    decompress,
)

MAGIC = b"\x89MCAP0\r\n"

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS, _DATA_END = 3, 4, 5, 6, 8, 11, 15
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = np.dtype(
    {
        "names": ["length", "channel", "time"],
        "formats": ["<i8", "<u2", "<i8"],
        "offsets": [1, 9, 15],
        "itemsize": 31,
    }
)
_FOOTER = struct.Struct("<9xQ12x8s")  # start of the summary, magic


class McapStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        self._chunks: list[ChunkIndex] = []
        self._schemas: dict[int, tuple[str, str]] = {}

    def open(self) -> None:
        with self.path.open("rb") as file:
            file.seek(max(0, self._size - _FOOTER.size))
            summary, magic = _FOOTER.unpack(file.read().rjust(_FOOTER.size, b"\0"))
            self.damaged = magic != MAGIC
            if not self.damaged and 0 < summary < self._size:
                file.seek(summary)
                list(map(self._block, self._batches(file)))
        self._chunks.sort(key=lambda chunk: chunk.start)
        if self.damaged or not self.counts or not set(self.counts) <= set(self.streams):
            self.count_by_reading()

    def blocks(self, ids: Collection[int] | None) -> Iterator[Block]:
        with self.path.open("rb") as file:
            spans = None if ids is None else self._sparse_spans(file, ids)
            file.seek(len(MAGIC))
            batches = self._batches(file) if spans is None else self._picked(file, spans)
            for block in map(self._block, batches):
                block = block if ids is None else block.take(np.isin(block.ids, list(ids)))
                if len(block.ids):
                    yield block

    def _sparse_spans(self, file: BinaryIO, ids: Collection[int]) -> list[ChunkSpans] | None:
        """Where these channels are, if the index tells and they are a small part of the file."""
        count = sum(self.counts[key] for key in ids)
        size = sum(chunk.unpacked for chunk in self._chunks)
        if self.damaged or count == self.counts.total() or size < SPARSE * count:
            return None
        found = [spans for chunk in self._chunks if (spans := chunk.spans(file, ids))]
        return found if sum(spans.messages for spans in found) == count else None

    def _picked(self, file: BinaryIO, chunks: list[ChunkSpans]) -> Iterator[list[bytes]]:
        """The records in these spans. No checksum is tested, as that would cost the whole file."""
        pieces, size = list[bytes](), 0
        for chunk in chunks:
            own = chunk.read(file, self.path)
            self.damaged |= not own
            pieces, size = pieces + own, size + sum(map(len, own))
            if size > BLOCK_BYTES:
                yield pieces
                pieces, size = [], 0
        yield pieces

    def _batches(self, file: BinaryIO) -> Iterator[list[bytes]]:
        """The records up to the end of their section, many at a time, with chunks unpacked."""
        pieces, size, checksum = [], 0, zlib.crc32(MAGIC)
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            body = file.read(min(length, self._size))
            self.damaged |= len(body) < length or not opcode
            if opcode == _DATA_END:  # a checksum of 0 means that there is none
                self.checksum_fails = int.from_bytes(body[:4], "little") not in (0, checksum)
            if opcode in (0, _DATA_END):
                break
            checksum = zlib.crc32(body, zlib.crc32(head, checksum))
            pieces.append(
                self._unpack(body, len(body) == length) if opcode == _CHUNK else head + body
            )
            if (size := size + len(pieces[-1])) > BLOCK_BYTES:
                yield pieces
                pieces, size = [], 0
        yield pieces

    def _unpack(self, chunk: bytes, whole: bool) -> bytes:
        try:
            declared, checksum = struct.unpack_from("<QI", chunk, 16)
            (compression,), at = _strings(chunk, 28, 1)
            (length,) = struct.unpack_from("<Q", chunk, at)  # further fields may follow the records
            records = decompress(chunk[at + 8 : at + 8 + length], compression, declared, self.path)
        except struct.error:
            records = None
        if records is None or (whole and checksum and zlib.crc32(records) != checksum):
            self.damaged = True
            return b""
        return records

    def _block(self, pieces: list[bytes]) -> Block:
        """The messages among these records. The others are noted."""
        records, end, unpack = b"".join(pieces), 0, _RECORD.unpack_from
        framing, head, starts = _RECORD.size, _MESSAGE_HEAD.itemsize, []
        for limit in accumulate(map(len, pieces)):  # damage in one chunk must not cost the next
            try:
                while end < limit:
                    opcode, length = unpack(records, end)
                    start, end = end, end + framing + length
                    if end > limit or not opcode:
                        raise struct.error
                    if opcode == _MESSAGE and end - start >= head:
                        starts.append(start)
                    else:
                        self._note(opcode, records[start + framing : end])
            except struct.error:
                self.damaged, end = True, limit
        at = np.array(starts, np.int64)
        heads = byte_rows(records, at, head).view(_MESSAGE_HEAD)[:, 0]
        sizes = heads["length"] + framing - head
        return Block(records, heads["channel"], heads["time"], at + head, sizes)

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
                self.streams[channel] = BagStream(topic, msgtype, serialization, definition)
        elif opcode == _CHUNK_INDEX:
            self._chunks.append(ChunkIndex.of(body, self._size))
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
