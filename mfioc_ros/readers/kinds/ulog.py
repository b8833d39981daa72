"""PX4's ULog, through pyulog."""

from __future__ import annotations

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import damaged, library, reading
from mfioc_ros.readers.tables.arrays import topic_table
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.gains import gains_among

_KIND = "a PX4 ULog"


def recognises(file: File) -> bool:
    return file.head.startswith(b"ULog\x01\x12\x35")


def read(file: File) -> Book:
    """A table for each topic. Further instances of one are `topic[1]` and so on."""
    pyulog = library("pyulog", file.source, _KIND)
    warnings: list[str] = []
    with reading(file.source, _KIND, warnings), file.path.open("rb") as data:
        log = pyulog.ULog(data)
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
    if not tables:
        raise InputError(f"{file.source} is a PX4 ULog with no messages. Copy it again.")
    if log.file_corruption and not warnings:
        warnings.append(damaged(file.source, "corrupt messages"))
    later = [(name, value) for _, name, value in log.changed_parameters]
    gains, changes = gains_among([*log.initial_parameters.items(), *later])
    return Book(file.source, tables, warnings + changes, gains)
