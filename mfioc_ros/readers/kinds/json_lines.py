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
from mfioc_ros.readers.tables.clock import is_time_name
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.lines import is_comment
from mfioc_ros.readers.tables.records import Record, record_tables
from mfioc_ros.readers.text import open_text

# Numbers stay text, so that a time keeps all of its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_MAX_DOCUMENT = 50_000_000  # characters; parsed, they take twenty times as many bytes
_SHORT = 16  # elements; of a longer list that no selector mentions, only the first are named
_MAX_DEPTH = 10  # of objects around a list; far from the limit of recursion
_OBJECT = re.compile(r'\s*(\[\s*)?\{\s*"')


def recognises(file: File) -> bool:
    lines = [line for line in file.first_lines if line.strip() and not is_comment([line])]
    objects = sum(bool(_OBJECT.match(line)) for line in lines)
    return 2 * objects > len(lines) or bool(_OBJECT.match("".join(lines)))


def read(file: File) -> Book:
    """One table, with lists as `x[0]` and nested objects as `pose.x`."""
    objects = sum(_parse(line) is not None for line in file.first_lines if _OBJECT.match(line))
    warnings: list[str] = []
    records = partial(_lines, file) if objects > 1 else _document(file, warnings).__iter__
    tables = record_tables(file, records)
    for table in tables:
        table.row_word = "line" if objects > 1 else "record"
    return Book(file.source, tables, warnings)


def _lines(file: File) -> Iterator[Record]:
    for number, line in enumerate(file.lines(), 1):
        if line.strip("\0\x1a \t\n[]") and not is_comment([line]):
            yield number, _record(_parse(line), file)


def _document(file: File, warnings: list[str]) -> list[Record]:
    with open_text(file.path, file.options.encoding) as text:
        lines = text.read(_MAX_DOCUMENT).split("\n")
    content = _listed(_parse("\n".join(line for line in lines if not is_comment([line]))))
    if isinstance(content, dict):
        content = _samples(content, warnings)
    if not content or not isinstance(content, list):
        raise InputError(
            f"{file.source} is not JSON Lines, nor a whole JSON list of samples. Write one object "
            "on each line, as pandas does with to_json(orient='records', lines=True)."
        )
    return [(number, _record(value, file)) for number, value in enumerate(content, 1)]


def _listed(value: Any) -> Any:
    """pandas writes a list as an object with the keys 0, 1, 2 and so on."""
    counting = isinstance(value, dict) and all(key == str(k) for k, key in enumerate(value))
    return list(value.values()) if counting else value


def _samples(document: dict[str, Any], warnings: list[str]) -> list[dict[str, Any]]:
    """The rows of an object of lists. Only those that are equally long were sampled together."""
    lists = dict(_lists(document, ""))
    names, table = lists.get("columns", []), lists.get("data", [])
    if table and all(isinstance(row, list) and len(row) == len(names) for row in table):
        return [dict(zip(map(str, names), row, strict=True)) for row in table]  # pandas' "split"
    *others, longest = sorted([[], *lists.values()], key=len)
    alone = all(len(other) < len(longest) - 1 for other in others)
    if alone and all(isinstance(row, dict) for row in longest):
        return longest  # records beside a header, as in pandas' "table"
    clocks = [name for name in lists if is_time_name(name.rpartition(".")[2])]
    count = max((len(lists[name]) for name in clocks or lists), default=0)
    columns = {}
    for name, values in lists.items():
        if abs(len(values) - count) <= 1:  # simulations often log one more state than commands
            columns[name] = values
        elif all(isinstance(row, list) and abs(len(row) - count) <= 1 for row in values):
            columns |= {f"{name}[{index}]": row for index, row in enumerate(values)}
        else:
            warnings.append(f"{name!r} was left out: it has {len(values)} values, not {count}.")
    return [dict(zip(columns, row, strict=True)) for row in zip_longest(*columns.values())]


def _lists(document: dict[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for key, inner in document.items():
        if isinstance(value := _listed(inner), dict) and prefix.count(".") < _MAX_DEPTH:
            yield from _lists(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value:
            yield prefix + key, value


def _parse(text: str) -> Any:
    text = text.strip("\ufeff\0\x1a \t\n,")
    with contextlib.suppress(ValueError, RecursionError):
        return _DECODER.decode(text)
    with contextlib.suppress(ValueError, RecursionError):
        return _DECODER.decode(re.sub(r",\s*(?=[]}])", "", text))
    return None


def _record(value: Any, file: File) -> dict[str, str] | None:
    with contextlib.suppress(RecursionError):
        return dict(_cells(value, "", file)) if isinstance(value, dict) else None
    return None


def _cells(value: Any, name: str, file: File) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _cells(inner, f"{name}.{key}" if name else key, file)
    elif isinstance(value, list):
        skipped = len(value) > _SHORT and not isinstance(value[0], dict) and not file.mentions(name)
        for index, inner in enumerate(value[: 2 if skipped else MAX_ELEMENTS]):
            column_vector = isinstance(inner, list) and len(inner) == 1
            yield from _cells(inner[0] if column_vector else inner, f"{name}[{index}]", file)
    elif value is not None:
        yield name, str(value)
