"""JSON Lines, with an object on each line; and a JSON list of objects, or object of lists."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import MAX_ELEMENTS
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.layout import is_comment
from mfioc_ros.readers.tables.records import Record, record_table
from mfioc_ros.readers.text import open_text

# Numbers stay text, so that a time keeps all of its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_MAX_DOCUMENT = 50_000_000  # characters; parsed, they take twenty times as many bytes
_OBJECT = re.compile(r'\s*(\[\s*)?\{\s*"')


def recognises(file: File) -> bool:
    lines = [line for line in file.first_lines if line.strip()]
    objects = sum(bool(_OBJECT.match(line)) for line in lines)
    return 2 * objects > len(lines) or bool(_OBJECT.match("".join(lines)))


def read(file: File) -> Book:
    """One table, with lists as `x[0]` and nested objects as `pose.x`."""
    objects = sum(_parse(line) is not None for line in file.first_lines if _OBJECT.match(line))
    records = partial(_lines, file) if objects > 1 else _document(file).__iter__
    table = record_table(file, records)
    table.row_word = "line" if objects > 1 else "record"
    return Book(file.source, [table])


def _lines(file: File) -> Iterator[Record]:
    for number, line in enumerate(file.lines(), 1):
        if line.strip("\0\x1a \t\n[]") and not is_comment([line]):
            yield number, _record(_parse(line))


def _document(file: File) -> list[Record]:
    with open_text(file.path, file.options.encoding) as text:
        content = _parse(text.read(_MAX_DOCUMENT))
    if isinstance(content, dict):
        lists = {name: each for name, each in content.items() if isinstance(each, list)}
        rows = zip_longest(*lists.values())
        content = [dict(zip(lists, row, strict=True)) for row in rows]
    if not content or not isinstance(content, list):
        raise InputError(
            f"{file.source} is not JSON Lines, nor a whole JSON list of samples. Write one object "
            "on each line, as pandas does with to_json(orient='records', lines=True)."
        )
    return list(enumerate(map(_record, content), 1))


def _parse(text: str) -> Any:
    text = text.strip("\ufeff\0\x1a \t\n,")
    with contextlib.suppress(ValueError, RecursionError):
        return _DECODER.decode(text)
    with contextlib.suppress(ValueError, RecursionError):
        return _DECODER.decode(re.sub(r",\s*(?=[]}])", "", text))
    return None


def _record(value: Any) -> dict[str, str] | None:
    with contextlib.suppress(RecursionError):
        return dict(_cells(value, "")) if isinstance(value, dict) else None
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
