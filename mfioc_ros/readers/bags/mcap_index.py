"""An MCAP file's index, which lets a few channels be read without the images between them."""

from __future__ import annotations

import struct
from collections.abc import Collection
from dataclasses import dataclass
from typing import BinaryIO

from mfioc_ros.readers.bags.storage import decompress_start

_CHUNK_HEAD = 49  # bytes before a chunk's records, but for the name of its compression
_INDEX_HEAD = struct.Struct("<9xHI")  # a message index's channel, and the bytes of its entries
_WORTH_SKIPPING = 4096  # bytes


@dataclass(frozen=True)
class ChunkIndex:
    """Where a chunk's records are in the file, and the indexes of its messages."""

    start: int
    packed: int
    unpacked: int
    compression: str
    channels: dict[int, int]  # where the index of each begins
    index_size: int

    @classmethod
    def of(cls, record: bytes, file_size: int) -> ChunkIndex:
        """Raises struct.error if the record is damaged."""
        chunk, size = struct.unpack_from("<16xQ8xI", record)
        channels = dict(struct.iter_unpack("<HQ", record[36 : 36 + size]))
        index_size, length = struct.unpack_from("<QI", record, 36 + size)
        name, packed, unpacked = struct.unpack_from(f"<{length}sQQ", record, 48 + size)
        if max(chunk + packed, index_size, *channels.values()) > file_size:
            raise struct.error
        start, compression = chunk + _CHUNK_HEAD + length, name.decode(errors="replace")
        return cls(start, packed, unpacked, compression, channels, index_size)

    def spans(self, file: BinaryIO, ids: Collection[int]) -> ChunkSpans | None:
        """The stretches of its records that hold these channels, if it has any."""
        if self.channels.keys().isdisjoint(ids):
            return None
        file.seek(first := min(self.channels.values()))
        data, messages = file.read(self.index_size), []
        try:
            for at in self.channels.values():
                channel, size = _INDEX_HEAD.unpack_from(data, at - first)
                entries = struct.unpack_from(f"<{size // 8}Q", data, at - first + _INDEX_HEAD.size)
                messages += [(offset, channel in ids) for offset in entries[1::2]]
        except struct.error:
            return None
        messages.sort()
        ends = [offset for offset, _ in messages[1:]] + [self.unpacked]
        wanted = [(start, end) for (start, own), end in zip(messages, ends, strict=False) if own]
        spans: list[tuple[int, int]] = []
        for start, end in wanted:
            near = spans and start - spans[-1][1] < _WORTH_SKIPPING
            spans.append((spans.pop()[0] if near else start, end))
        room = self.unpacked if self.compression else self.packed
        return ChunkSpans(self, spans, len(wanted)) if spans and spans[-1][1] <= room else None


@dataclass(frozen=True)
class ChunkSpans:
    chunk: ChunkIndex
    spans: list[tuple[int, int]]
    messages: int

    def read(self, file: BinaryIO, source: object) -> list[bytes]:
        """The records of each span; none if the chunk is corrupt."""
        chunk, pieces, end = self.chunk, [], self.spans[-1][1]
        if chunk.compression:
            file.seek(chunk.start)
            records = decompress_start(file.read(chunk.packed), chunk.compression, end, source)
            return [records[a:b] for a, b in self.spans] if records and len(records) >= end else []
        for start, end in self.spans:
            file.seek(chunk.start + start)
            pieces.append(file.read(end - start))
        return pieces
