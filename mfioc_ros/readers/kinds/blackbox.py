"""The blackbox logs of Betaflight, Cleanflight and INAV, through orangebox."""

from __future__ import annotations

import array
import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import damaged, library, reading
from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.groups import matching
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.signals.fields import ABSENT

_KIND = "a Betaflight or INAV blackbox log"
_MARK = b"H Product:Blackbox flight data recorder"


def recognises(file: File) -> bool:
    return _MARK in file.head


def read(file: File) -> Book:
    """A run for each time that the craft was armed, labelled `log 1`, `log 2` and so on."""
    orangebox = library("orangebox", file.source, _KIND)
    runs: dict[str, list[Table]] = {}
    gains: dict[str, dict[str, float]] = {}
    warnings: list[str] = []
    with reading(file.source, _KIND), _quiet():
        parser = orangebox.Parser.load(str(file.path), allow_invalid_header=True)
        labels = [f"log {index + 1}" for index in range(parser.reader.log_count)]
        for label in matching(labels, file.options.run or "*") or labels:
            parser.set_log_index(labels.index(label) + 1)
            if (table := _table(file, parser, warnings)).rows_expected > 1:
                runs[label], gains[label] = [table], _gains(parser.headers)
    if not runs:
        raise InputError(f"{file.source} is {_KIND} with no frames. Copy it again.")
    first, *others = gains.values()
    if any(other != first for other in others):
        warnings.append("The gains differ between the logs. Choose one with run, such as 'log 1'.")
    return Book.of_runs(file.source, runs, warnings, first)


def _table(file: File, parser: Any, warnings: list[str]) -> Table:
    names = parser.field_names
    chosen = [i for i, name in enumerate(names) if name == "time" or file.mentions(name)]
    values = array.array("d")
    try:
        for frame in parser.frames():
            values.fromlist([ABSENT if frame.data[i] == "" else frame.data[i] for i in chosen])
    except (IndexError, RuntimeError, TypeError, ValueError):  # how it meets the end of its bytes
        warnings.append(damaged(file.source, "cut off"))
    rows = np.reshape(values, (-1, len(chosen)))
    table = ArrayTable(
        file.source, dict(zip((names[i] for i in chosen), rows.T, strict=True)), len(rows)
    )
    table.clock, table.known_units = "time", {"time": "us"}
    return table


def _gains(headers: dict[str, Any]) -> dict[str, float]:
    return {
        f"{name.removesuffix('PID')} {term}": float(gain)
        for name, gains in headers.items()
        if name in ("rollPID", "pitchPID", "yawPID") and isinstance(gains, list)
        for term, gain in zip("PID", gains, strict=False)
    }


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("orangebox")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
