"""What a console saves: `label:value` pairs, and a monitor's or ROS's time before each line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import ARRIVAL
from mfioc_ros.readers.tables.dates import is_duration
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.labels import samples
from mfioc_ros.readers.tables.layout import TableLayout
from mfioc_ros.readers.tables.lines import is_data, is_value
from mfioc_ros.readers.tables.records import Record, record_tables
from mfioc_ros.readers.tables.splitting import CellSplitter, text_layout

_TIME_OF_DAY = r"\d\d:\d\d:\d\d\.\d{3,9}"
_PREFIX = re.compile(
    rf"({_TIME_OF_DAY}) (?:->|>) ?"  # the Arduino IDE and PlatformIO
    rf"|\[((?:\d{{4}}-\d\d-\d\d[ T])?{_TIME_OF_DAY})\] ?"  # minicom, tio and Tera Term
    r"|(?:\x1b\[[\d;]*m)?[EWIDV] \((?P<ms>\d+)\) [\w.-]+: "  # ESP-IDF, perhaps in colour
    # ROS's log, perhaps through a launch file. ROS 1 puts simulation time after the wall's.
    r"|(?:\[[\w.-]+\] )?\[ ?[A-Z]+\] \[(?:[\d.]+, )?(\d+\.\d+)\](?: \[[^\]]*\])?: "
)
_PAIR = re.compile(
    r"\b([^\W\d][^,;|\t:=]{0,60}?) *[:=][ \t]*"
    r"(\d+:\d\d:[\d.]+|\[[^\[\]:=]*\]|[\d.]+ [mun]s\b(?! *[:=])|[^\s,;|:=]+)"
)
_WITH_UNIT = re.compile(r"([-+]?\d+\.\d+)(?:[^\W\d]|[°%])(?:[^\W\d]|/)*")
_LINES_JUDGED = 30  # the last of the first lines, which are past any greeting

Cells = Mapping[str, str] | None  # empty for a line of prose, and None for a garbled one


def recognises(file: File) -> bool:
    return _mostly(file, lambda arrival, text: bool(arrival) or _is_labelled(arrival, text))


def read(file: File) -> Book:
    warnings: list[str] = []
    if _mostly(file, _is_labelled):
        first = [record for _, record in _records(file, _pairs, file.first_lines) if record]
        records = samples(partial(_records, file, _pairs), first, warnings)
    else:
        lines = [_split(line)[1] for line in file.first_lines]
        cells = partial(_columns, *text_layout(lines, file, warnings))
        records = partial(_records, file, cells)
    tables = record_tables(file, records)
    for table in tables:
        table.usual_unit = "ms"  # from millis(); no serial line is sent every few microseconds
    return Book(file.source, tables, warnings)


def _mostly(file: File, test: Callable[[str, str], bool]) -> bool:
    lines = [line for line in file.first_lines if line.strip()][-_LINES_JUDGED:]
    return 2 * sum(test(*_split(line)) for line in lines) > len(lines)


def _is_labelled(arrival: str, text: str) -> bool:
    return bool(_pairs(text))


def _split(line: str) -> tuple[str, str]:
    prefix = _PREFIX.match(line)
    if not prefix:
        return "", line
    arrival = prefix[prefix.lastindex or 0] + " ms" * bool(prefix["ms"])
    return arrival, line[prefix.end() :].replace("\x1b[0m", "")


def _records(
    file: File, cells: Callable[[str], Cells], lines: Iterable[str] | None = None
) -> Iterator[Record]:
    prefixed = _mostly(file, lambda arrival, _: bool(arrival))
    for number, line in enumerate(file.lines() if lines is None else lines, 1):
        arrival, text = _split(line)
        if (record := cells(text)) == {}:
            continue
        if record and arrival:
            yield number, {**record, ARRIVAL: arrival}
        else:  # among lines that have a prefix, one without it has lost its beginning
            yield number, None if prefixed else record


def _pairs(text: str) -> Cells:
    if text.lstrip().startswith("#") or not re.search("[:=]", text):
        return {}
    parts = _PAIR.split(text)
    pairs = dict(zip(parts[1::3], map(_bare, parts[2::3]), strict=True))
    if not any(is_value(value) or is_duration(value) for value in pairs.values()):
        return {}
    # Where two lines have run together, a label comes twice or a value has none.
    whole = len(pairs) == len(parts) // 3 and not re.search(r"[\d:=]", "".join(parts[::3]))
    return pairs if whole else None


def _bare(value: str) -> str:
    """`0.25` for `0.25rad`. A time keeps its unit."""
    match = _WITH_UNIT.fullmatch(value)
    return match[1] if match and not is_duration(value) else value


def _columns(splitter: CellSplitter, layout: TableLayout, text: str) -> Cells:
    cells = splitter.cells(text)
    if not is_data(cells):
        return {}
    fits = len(cells) == len(layout.header)
    return dict(zip(layout.header, cells, strict=True)) if fits else None
