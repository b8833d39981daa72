"""PX4's ULog, through pyulog."""

from __future__ import annotations

import mmap

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import damaged, library, reading
from mfioc_ros.readers.tables.arrays import topic_table
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.gains import gains_among

_KIND = "a PX4 ULog"
_HEADER = 16  # bytes


def recognises(file: File) -> bool:
    return file.head.startswith(b"ULog\x01\x12\x35")


def read(file: File) -> Book:
    """A table for each topic. Further instances of one are `topic[1]` and so on."""
    pyulog = library("pyulog", file.source, _KIND)
    warnings: list[str] = []
    with reading(file.source, _KIND, []), file.path.open("rb") as data:
        formats = pyulog.ULog(data, parse_header_only=True).message_formats
    fields = {topic: [name for *_, name in form.fields] for topic, form in formats.items()}
    chosen = [topic for topic, names in fields.items() if file.asks_for(topic, names)]
    unread = [
        f"{topic}.{name}" for topic in fields if topic not in chosen for name in fields[topic]
    ]
    with reading(file.source, _KIND, warnings), file.path.open("rb") as data:
        log = pyulog.ULog(data, chosen)
    tables = [
        topic_table(
            file.source,
            f"{topic.name}[{topic.multi_id}]" if topic.multi_id else topic.name,
            {name: column for name, column in topic.data.items() if "_padding" not in name},
            "timestamp",
            "us",
        )
        for topic in log.data_list
        if "timestamp" in topic.data
    ]
    if not tables and not unread:
        raise InputError(f"{file.source} is a PX4 ULog with no messages. Copy it again.")
    if log.file_corruption and not warnings:
        warnings.append(damaged(file.source, "corrupt messages"))
    if not warnings and not log.has_data_appended and _is_cut_off(file):
        warnings.append(damaged(file.source, "cut off"))
    later = [(name, value) for _, name, value in log.changed_parameters]
    gains, changes = gains_among([*log.initial_parameters.items(), *later])
    return Book(file.source, tables, warnings + changes, gains, unread)


def _is_cut_off(file: File) -> bool:
    """Whether the last message is longer than what is left, which pyulog passes over."""
    with file.path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, end = _HEADER, len(data)
        while at + 1 < end:
            at += 3 + data[at] + 256 * data[at + 1]  # its length, its type and its body
    return at != end
