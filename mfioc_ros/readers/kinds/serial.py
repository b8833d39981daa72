"""What a console saves: `label:value` pairs, and a monitor's or ROS's time before each line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.cells import is_number
from mfioc_ros.readers.tables.clock import ARRIVAL
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.layout import Layout
from mfioc_ros.readers.tables.lines import is_data
from mfioc_ros.readers.tables.records import Record, record_table
from mfioc_ros.readers.tables.splitting import Splitter, text_layout

_PREFIX = re.compile(
    r"(\d\d:\d\d:\d\d\.\d{3}) (?:->|>) ?"
    # ROS's log, perhaps through a launch file. ROS 1 puts simulation time after the wall's.
    r"|(?:\[[\w.-]+\] )?\[ ?[A-Z]+\] \[(?:[\d.]+, )?(\d+\.\d+)\](?: \[[^\]]*\])?: "
)
_PAIR = re.compile(r"\b([^\W\d][^,;|\t:=]{0,60}?) *[:=][ \t]*(\d+:\d\d:[\d.]+|[^\s,;|:=]+)")
_LINES_JUDGED = 30  # the last of the first lines, which are past any greeting

Cells = Mapping[str, str] | None  # empty for a line of prose, and None for a garbled one


def recognises(file: File) -> bool:
    return _mostly(file, lambda arrival, text: bool(arrival) or _is_labelled(arrival, text))


def read(file: File) -> Book:
    cells: Callable[[str], Cells] = _pairs
    warnings: list[str] = []
    if not _mostly(file, _is_labelled):
        lines = [_split(line)[1] for line in file.first_lines]
        cells = partial(_columns, *text_layout(lines, file, warnings))
    table = record_table(file, partial(_records, file, cells))
    table.usual_unit = "ms"  # from millis(); no serial line is sent every few microseconds
    return Book(file.source, [table], warnings)


def _mostly(file: File, test: Callable[[str, str], bool]) -> bool:
    lines = [line for line in file.first_lines if line.strip()][-_LINES_JUDGED:]
    return 2 * sum(test(*_split(line)) for line in lines) > len(lines)


def _is_labelled(arrival: str, text: str) -> bool:
    return sum(map(is_number, (_pairs(text) or {}).values())) > 1


def _split(line: str) -> tuple[str, str]:
    prefix = _PREFIX.match(line)
    return (prefix[1] or prefix[2], line[prefix.end() :]) if prefix else ("", line)


def _records(file: File, cells: Callable[[str], Cells]) -> Iterator[Record]:
    for number, line in enumerate(file.lines(), 1):
        arrival, text = _split(line)
        if (record := cells(text)) != {}:
            yield number, {**record, ARRIVAL: arrival} if record and arrival else record


def _pairs(text: str) -> Cells:
    if text.lstrip().startswith("#") or not re.search("[:=]", text):
        return {}
    parts = _PAIR.split(text)
    pairs = dict(zip(parts[1::3], parts[2::3], strict=True))
    if not any(map(is_number, pairs.values())):
        return {}
    # Where two lines have run together, a label comes twice or a value has none.
    whole = len(pairs) == len(parts) // 3 and not re.search(r"[\d:=]", "".join(parts[::3]))
    return pairs if whole else None


def _columns(splitter: Splitter, layout: Layout, text: str) -> Cells:
    cells = splitter.cells(text)
    if not is_data(cells):
        return {}
    fits = len(cells) == len(layout.header)
    return dict(zip(layout.header, cells, strict=True)) if fits else None
