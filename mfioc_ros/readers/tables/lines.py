"""Telling a table's comments, its words and its data apart."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mfioc_ros.readers.tables.cells import is_number, list_items
from mfioc_ros.readers.tables.dates import is_clock_time

Row = tuple[int, list[str]]  # the line on which it ends, and its cells

_COMMENT = re.compile(r"^\s*(#+(?![A-Z/0]+[!?]$|N/A$)|//+|```|%+(?!time))\s*")


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells and _COMMENT.match(cells[0]))


def uncommented(text: str) -> str:
    return _COMMENT.sub("", text)


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, a time or a list of numbers."""
    return is_number(cell) or is_clock_time(cell) or any(map(is_number, list_items(cell) or ()))


def is_data(cells: Sequence[str]) -> bool:
    return not is_comment(cells) and any(map(is_value, cells))
