"""The kinds of file that hold tables. Each is a module with `recognises(file)` and `read(file)`."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol

from mfioc_ros.readers.kinds import (
    archives,
    ardupilot,
    arrow,
    blackbox,
    delimited,
    foreign,
    json_lines,
    labview,
    serial,
    telemetry,
    ulog,
    workbook,
    wpilog,
)
from mfioc_ros.readers.limits import check_bytes
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File


class Kind(Protocol):
    def recognises(self, file: File) -> bool: ...

    def read(self, file: File) -> Book: ...


# The first that recognises a file reads it. Binary kinds come first, as the rest decode text.
KINDS: tuple[Kind, ...] = (
    ulog,
    ardupilot,
    telemetry,
    wpilog,
    blackbox,
    arrow,
    workbook,
    foreign,
    archives,
    json_lines,
    labview,
    serial,
    delimited,
)


def open_book(file: File) -> Book:
    """The tables in a file, whatever its name ends in."""
    check_bytes(file.source, file.path.stat().st_size)
    book = next(kind for kind in KINDS if kind.recognises(file)).read(file)
    for table in book.tables:
        table.label = table.label or Path(file.source.removesuffix(".gz")).stem
    return book
