"""JSON Lines: an object on each line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.records import Record, record_table

# Numbers stay text, so that a time keeps all of its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_OBJECT = re.compile(r'\s*(\[\s*)?\{\s*"')


def recognises(file: File) -> bool:
    lines = [line for line in file.first_lines if line.strip()]
    objects = sum(bool(_OBJECT.match(line)) for line in lines)
    return 2 * objects > len(lines) or bool(_OBJECT.match("".join(lines)))


def read(file: File) -> Book:
    """One table, with lists as `x[0]` and nested objects as `pose.x`."""
    if sum(_record(line) is not None for line in file.first_lines) < 2:
        raise InputError(
            f"{file.source} is not JSON Lines. Write one object on each line, as pandas does with "
            "to_json(orient='records', lines=True)."
        )
    return Book(file.source, [record_table(file, partial(_records, file))])


def _records(file: File) -> Iterator[Record]:
    for number, line in enumerate(file.lines(), 1):
        if line.strip("\0\x1a \t\n[]"):
            yield number, _record(line)


def _record(line: str) -> dict[str, str] | None:
    try:
        value = _DECODER.decode(line.strip("\ufeff\0\x1a \t\n,"))
        return dict(_cells(value, "")) if isinstance(value, dict) else None
    except (ValueError, RecursionError):
        return None


def _cells(value: Any, name: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _cells(inner, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        for index, inner in enumerate(value[:MAX_ELEMENTS]):
            yield from _cells(inner, f"{name}[{index}]")
    elif value is not None:
        yield name, str(value)
