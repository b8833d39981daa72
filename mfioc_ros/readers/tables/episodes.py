"""Several runs among a table's rows: by a column that numbers them, or flags that end them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.names import folded
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.support.arrays import Array

_INDEX = "(id|idx|index|num|number)"
# As LeRobot, Isaac Lab and Gymnasium's recorders name them; then D4RL's, Minari's and RLDS's.
_NUMBERS = re.compile(
    rf"(episode|env|environment|trial|rollout) ?{_INDEX}?|(run|traj|trajectory) ?{_INDEX}"
)
_ENDS = re.compile(r"dones?|terminals?|(terminat|truncat)(ed|ions)|timeouts|is (last|terminal)")
_STARTS = re.compile(r"is first|episode starts?")
_SHORTEST = 10  # rows in a typical run; a column that makes shorter ones counts something else


def marker_columns(book: Book, table: Table, run: str | None, chosen: Sequence[str]) -> list[str]:
    """The columns that the option `run` lists, or else those that are named like such."""
    if run:
        names = [run] if book.has(run) else run.split(",")
        return [Book(book.source, [table], book.warnings).find(name.strip())[1] for name in names]
    return [
        name
        for name in table.names
        if name not in chosen
        and table.is_sampled_with(name, chosen[0])
        and any(kind.fullmatch(_own(name)) for kind in (_NUMBERS, _ENDS, _STARTS))
    ]


def rows_of_runs(names: Sequence[str], marks: Array, given: bool) -> list[Array]:
    """The rows of each run, in the order in which the runs begin. `marks` has a column a name."""
    numbers, flags = [], []
    for name, column in zip(names, map(_held, marks.T), strict=True):
        binary, own = np.isin(column, (0, 1)).all(), _own(name)
        named = _ENDS.fullmatch(own) or _STARTS.fullmatch(own)
        pulses = np.sum(np.diff(column) == 1) > column.sum() / 2 and column.mean() < 1 / _SHORTEST
        if binary and (named or (pulses and not _NUMBERS.fullmatch(own))):
            flags.append((column == 1, bool(_STARTS.fullmatch(own))))
        elif given or (not named and len(np.unique(column)) * _SHORTEST <= len(column)):
            numbers.append(column)
    order = np.lexsort(numbers) if numbers else np.arange(len(marks))  # a stable sort
    cuts = np.zeros(len(marks) - 1, dtype=bool)
    for column in numbers:
        cuts |= np.diff(column[order]) != 0
    for flag, starts in flags:
        before, after = flag[order[:-1]], flag[order[1:]]
        cuts |= after & ~before if starts else before & ~after
    if cuts.sum() * _SHORTEST < len(marks):
        return sorted(np.split(order, np.flatnonzero(cuts) + 1), key=lambda rows: rows[0])
    if given:
        raise InputError(
            f"run ({', '.join(names)}) makes {cuts.sum() + 1} runs of {len(marks)} rows. Name a "
            "column that numbers the runs, or a flag that is 1 in the last row of each."
        )
    return [np.arange(len(marks))]


def _own(name: str) -> str:
    return folded(re.split(r"[./]", name)[-1])


def _held(column: Array) -> Array:
    """A number that is written only where it changes holds until then; an empty flag is 0."""
    known = np.isfinite(column)
    if known.all() or (column[known] == 1).all():
        return np.where(known, column, 0.0)
    last = np.maximum.accumulate(np.where(known, np.arange(len(column)), known.argmax()))
    return np.asarray(column[last])
