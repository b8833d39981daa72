"""What every kind of table offers."""

from __future__ import annotations

import abc
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mfioc_ros.errors import InputError
from mfioc_ros.signals.selectors import suggest
from mfioc_ros.support.arrays import Array

_UNIT = re.compile(r"\s*(\(.*\)|\[\D.*\])$")


@dataclass(frozen=True)
class Batch:
    """Some rows of the chosen columns. An empty cell is `fields.ABSENT`, unlike a literal NaN."""

    lines: Array  # where each row is in the file, counted from 1
    values: Array
    time: Array | None  # since the first row's, in the column's own unit


class Table(abc.ABC):
    """Columns by name. Those that hold lists are named element by element, as in `states[0]`."""

    row_word = "row"

    def __init__(self, source: str) -> None:
        self.source = source
        self.names: list[str] = []
        self.rows_expected = 0
        self.units: dict[str, str] = {}
        self.first_time = 0.0  # known once the time column has been read
        self.warnings: list[str] = []

    @abc.abstractmethod
    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        """The rows of these columns. With `lenient`, a cell that is no number counts as empty."""

    def matches(self, wanted: str) -> list[str]:
        """The names that fit best: exactly, else but for case and padding, else but for a unit.

        Failing those, a message's field fits the column that PlotJuggler exports it as.
        """
        loosely = folded(wanted)
        return (
            [name for name in self.names if name == wanted]
            or [name for name in self.names if folded(name) == loosely]
            or [name for name in self.names if without_unit(folded(name)) == loosely]
            or [name for name in self.names if name[:1] == "/" and _is_export(name, wanted)]
        )

    def find(self, wanted: str) -> str:
        """The column that a selector means."""
        found = self.matches(wanted) or self.elements(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{wanted!r} fits {len(found)} columns of {self.source}: "
                f"{', '.join(map(repr, found[:10]))}. Name one exactly, or rename them."
            )
        hint = suggest(wanted, self.names, "columns")
        if not wanted.isascii():
            hint += " If the names look garbled, set encoding (--encoding)."
        raise InputError(f"{self.source} has no column {wanted!r}. {hint}")

    def elements(self, wanted: str) -> list[str]:
        """The elements of a column that holds lists."""
        pattern = re.compile(re.escape(folded(wanted)) + r"\[\d+\]")
        return [name for name in self.names if pattern.fullmatch(folded(name))]


def _is_export(column: str, selector: str) -> bool:
    """Whether these are like `/cmd/data[0]` and `/cmd.data[0]`, or `/j/hip/x` and `/j.x[hip]`."""
    have, want = (re.findall(r"[^/.\[\]]+", text) for text in (column, selector))
    by_name = bool(re.search(r"\[\D.*\]$", selector))
    return "." in selector and (have == want or (by_name and have == want[:-2] + want[:-3:-1]))


def folded(name: str) -> str:
    """A name without what saving and retyping change: case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def without_unit(name: str) -> str:
    """`angle` for `angle (rad)` or `angle [rad]`."""
    return _UNIT.sub("", name)
