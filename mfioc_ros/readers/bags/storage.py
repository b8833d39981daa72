"""What the three container formats have in common."""

from __future__ import annotations

import abc
import bz2
import importlib
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

RawMessage = tuple[int, int, bytes]  # the stream's id, receive time in nanoseconds, payload


@dataclass(frozen=True)
class Stream:
    """A topic as one file declares it. ROS 1 has one for each publisher."""

    topic: str
    msgtype: str
    serialization: str
    definition: str = ""


class Storage(abc.ABC):
    """One file of a bag, only ever read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[int, Stream] = {}
        self.counts: Counter[int] = Counter()
        self.span: tuple[int, int] | None = None  # earliest and latest receive time
        self.damaged = False

    @abc.abstractmethod
    def open(self) -> None:
        """Fill in the streams, their counts and the span."""

    @abc.abstractmethod
    def messages(self, ids: Collection[int] | None) -> Iterator[RawMessage]:
        """The readable messages of some streams, or of all, in the order they were recorded."""

    def count_by_reading(self) -> None:
        """Do without the file's index."""
        self.counts.clear()
        for stream, time, _ in self.messages(None):
            self.counts[stream] += 1
            self.extend_span(time, time)

    def extend_span(self, first: int, last: int) -> None:
        earliest, latest = self.span or (first, last)
        self.span = min(earliest, first), max(latest, last)


def zstd() -> Any:
    """The zstd module, which the standard library has from Python 3.14."""
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return importlib.import_module(f"{package}.zstd")


def decompress(data: bytes, compression: str) -> bytes | None:
    """As much as can be had from data that may be cut off; None if it is corrupt."""
    if compression in ("", "none"):
        return data
    try:
        if compression == "zstd":
            return bytes(zstd().ZstdDecompressor().decompress(data))
        if compression == "lz4":
            lz4 = importlib.import_module("lz4.frame")
            return bytes(lz4.LZ4FrameDecompressor().decompress(data))
        return bz2.BZ2Decompressor().decompress(data) if compression == "bz2" else None
    except (OSError, RuntimeError, zstd().ZstdError):
        return None
