"""What the three container formats have in common."""

from __future__ import annotations

import abc
import bz2
import contextlib
import importlib
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfioc_ros.errors import InputError
from mfioc_ros.support.arrays import Array

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

RawMessage = tuple[int, int, bytes]  # the stream's id, receive time in nanoseconds, payload

BLOCK_BYTES = 2_000_000  # large enough to spread the cost of NumPy's calls, and small for a cache
SPARSE = 2000  # bytes for each wanted message, above which it pays to seek past the rest
_MAX_UNPACKED = 500_000_000  # bytes of one chunk or message; recorders write about a million


@dataclass(frozen=True)
class BagStream:
    """A topic as one file declares it. ROS 1 has one for each publisher."""

    topic: str
    msgtype: str
    serialization: str
    definition: str = ""


@dataclass(frozen=True)
class Block:
    """Many messages, as places in one run of bytes."""

    data: bytes
    ids: Array  # of their streams
    times: Array
    starts: Array
    sizes: Array

    def take(self, which: Array) -> Block:
        parts = (self.ids, self.times, self.starts, self.sizes)
        return Block(self.data, *(part[which] for part in parts))

    def payload(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.starts[index] + self.sizes[index]]

    def messages(self) -> Iterator[RawMessage]:
        parts = (self.ids, self.times, self.starts, self.starts + self.sizes)
        for stream, time, start, end in zip(*(part.tolist() for part in parts), strict=True):
            yield stream, time, self.data[start:end]


def byte_rows(data: bytes, starts: Array, size: int) -> Array:
    """A row of `size` bytes from each of these places."""
    if not len(starts):
        return np.empty((0, size), np.uint8)
    return np.asarray(sliding_window_view(np.frombuffer(data, np.uint8), size)[starts])


def in_blocks(messages: Iterable[RawMessage]) -> Iterator[Block]:
    """The messages, in blocks of about BLOCK_BYTES. If reading fails, what came before is given."""
    rest, size = iter(messages), BLOCK_BYTES
    while size >= BLOCK_BYTES:
        ids, times, payloads, size = [], [], [], 0
        try:
            for stream, time, payload in rest:
                ids.append(stream)
                times.append(time)
                payloads.append(payload)
                if (size := size + len(payload)) >= BLOCK_BYTES:
                    break
        finally:
            if payloads:
                sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
                streams, received = np.array(ids, np.int64), np.array(times, np.int64)
                yield Block(b"".join(payloads), streams, received, sizes.cumsum() - sizes, sizes)


class Storage(abc.ABC):
    """One file of a bag, only ever read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[int, BagStream] = {}
        self.counts: Counter[int] = Counter()
        self.span: tuple[int, int] | None = None  # earliest and latest receive time
        self.damaged = False
        self.checksum_fails = False

    @abc.abstractmethod
    def open(self) -> None:
        """Fill in the streams, their counts and the span."""

    @abc.abstractmethod
    def blocks(self, ids: Collection[int] | None) -> Iterator[Block]:
        """The readable messages of some streams, or of all, in the order they were recorded."""

    def messages(self, ids: Collection[int] | None) -> Iterator[RawMessage]:
        """The same, one by one."""
        for block in self.blocks(ids):
            yield from block.messages()

    def count_by_reading(self) -> None:
        """Do without the file's index."""
        self.counts.clear()
        for block in self.blocks(None):
            self.counts.update(block.ids.tolist())
            self.extend_span(int(block.times.min()), int(block.times.max()))

    def extend_span(self, first: int, last: int) -> None:
        earliest, latest = self.span or (first, last)
        self.span = min(earliest, first), max(latest, last)


def absolute(topic: str) -> str:
    """The topic with its leading slash, which some bags leave out."""
    return "/" + topic.lstrip("/")


def zstd() -> Any:
    """The zstd module, which the standard library has from Python 3.14."""
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return importlib.import_module(f"{package}.zstd")


def decompress(
    data: bytes, compression: str, declared: int = _MAX_UNPACKED, source: object = "the bag"
) -> bytes | None:
    """As much as can be had from data that may be cut off; None if it is corrupt."""
    if compression in ("", "none"):
        return data
    if compression not in _DECOMPRESSORS:
        if not re.fullmatch(r"[\w+-]{1,20}", compression, re.ASCII):  # no name, but damage
            return None
        raise InputError(
            f"{source} is compressed with {compression!r}, which cannot be unpacked here. Write "
            f"it with {', '.join(_DECOMPRESSORS)} or none."
        )
    most = min(declared, _MAX_UNPACKED)
    decompressor, parts, size = _DECOMPRESSORS[compression](), [b""], 0
    try:
        while size <= most and not decompressor.eof and (data or len(parts[-1]) == BLOCK_BYTES):
            parts.append(decompressor.decompress(data, BLOCK_BYTES))
            data, size = b"", size + len(parts[-1])
            if decompressor.eof and (decompressor.unused_data or b"").startswith(ZSTD_MAGIC):
                data, decompressor = decompressor.unused_data, _DECOMPRESSORS[compression]()
    except (OSError, RuntimeError, zstd().ZstdError):
        return None
    if size > most:
        raise InputError(
            f"a chunk of {source} inflates past its limit of {most:,} bytes, so the file is "
            "damaged. Copy it again."
        )
    return b"".join(parts)


def decompress_start(data: bytes, compression: str, size: int, source: object) -> bytes | None:
    """At least the first `size` bytes, at no cost for the rest where that is possible."""
    if compression in _DECOMPRESSORS and size <= _MAX_UNPACKED:
        with contextlib.suppress(OSError, RuntimeError, zstd().ZstdError):
            start: bytes = _DECOMPRESSORS[compression]().decompress(data, size)
            if len(start) == size:
                return start
    return decompress(data, compression, source=source)


_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": lambda: zstd().ZstdDecompressor(),
    "lz4": lambda: importlib.import_module("lz4.frame").LZ4FrameDecompressor(),
    "bz2": bz2.BZ2Decompressor,
}
