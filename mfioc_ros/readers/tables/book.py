"""The tables of one run: a log's topics, a workbook's sheets, or several files."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.names import paths_ending
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.signals.quaternions import EULER_ANGLES, ORDERS
from mfioc_ros.signals.selectors import suggest

Column = tuple[Table, str]


@dataclass(frozen=True)
class Book:
    """Tables that each have their own rows and time column."""

    source: str
    tables: Sequence[Table]
    warnings: Sequence[str] = ()
    gains: Mapping[str, float] = field(default_factory=dict)  # parameters that a log records
    unread: Sequence[str] = ()  # what no selector mentions, to suggest for a misspelt one
    runs: Mapping[str, Sequence[Table]] = field(default_factory=dict)  # if the file has several

    @classmethod
    def of_runs(
        cls,
        source: str,
        runs: Mapping[str, Sequence[Table]],
        warnings: Sequence[str],
        gains: Mapping[str, float] | None = None,
    ) -> Book:
        """A file of runs, by their labels. Its `tables` are those of the first."""
        return cls(source, next(iter(runs.values())), warnings, gains or {}, runs=runs)

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    def matches(self, wanted: str) -> list[Column]:
        """The columns that this name fits best, with or without their table's label before it."""
        found = self._search(wanted, lambda table, name: table.matches(name))
        return [column for column in found if column[1] == wanted] or found

    def elements(self, wanted: str) -> list[Column]:
        """The elements of a column that holds lists."""
        return self._search(wanted, lambda table, name: table.elements(name))

    def has(self, wanted: str) -> bool:
        return bool(self.matches(wanted) or self.elements(wanted) or self.quaternion(wanted))

    def quaternion(self, wanted: str) -> list[str]:
        """For the likes of `q.wxyz.roll` and `q.roll`, the selectors of x, y, z and w."""
        stem, _, angle = wanted.rpartition(".")
        if angle not in EULER_ANGLES or self.matches(wanted):
            return []
        array, _, order = stem.rpartition(".")
        parts = [f"{array}[{order.index(c)}]" if order in ORDERS else f"{stem}.{c}" for c in "xyzw"]
        return parts if all(map(self.matches, parts)) else []

    def find(self, wanted: str) -> Column:
        """The column that a selector means."""
        found = self.matches(wanted) or self.elements(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{wanted!r} fits {len(found)} columns of {self.source}: "
                f"{', '.join(repr(self.selector(*column)) for column in found[:10])}. "
                "Name one exactly, or rename them. If each is of another run, name their groups or "
                "sheets with run, as in --run '*'."
            )
        hint = suggest(wanted, [*self.names, *self.unread], "columns")
        if not wanted.isascii():
            hint += " If the names look garbled, set encoding (--encoding)."
        raise InputError(
            " ".join([f"{self.source} has no column {wanted!r}.", hint, *self.warnings])
        )

    def selector(self, table: Table, name: str) -> str:
        """How to choose this column and no other."""
        others = (other for other in self.tables if other is not table and table.label)
        shared = any(other.label != table.label and name in other.names for other in others)
        return f"{table.label}.{name}" if shared else name

    def _search(self, wanted: str, look: Callable[[Table, str], list[str]]) -> list[Column]:
        for tables, name in self._readings(wanted):
            if found := [(table, column) for table in tables for column in look(table, name)]:
                return found
        # Last, a field without the name of its structure or topic.
        prefixed = (table for table in self.tables if table.prefix)
        found = [(table, name) for table in prefixed for name in look(table, table.prefix + wanted)]
        return found or [
            (table, name)
            for table in self.tables
            for path in (paths_ending(table.names, wanted) if table.nested else ())
            for name in look(table, path)
        ]

    def _readings(self, wanted: str) -> Iterator[tuple[Sequence[Table], str]]:
        yield self.tables, wanted
        for cut in re.finditer(r"(?<=.)[./:]", wanted):
            yield self._labelled(wanted[: cut.start()].lstrip("/")), wanted[cut.end() :]

    def _labelled(self, label: str) -> list[Table]:
        """The tables with this label. For a topic's, ulog2csv writes `log_topic_0`."""
        pattern = re.compile(rf"(|.*_){re.escape(label)}(?:_0)?", re.IGNORECASE)
        found = [(m[1], t) for t in self.tables if t.label and (m := pattern.fullmatch(t.label))]
        # Beside `log_attitude_0`, the file `log_estimator_attitude_0` holds another topic.
        return [
            table
            for start, table in found
            if not any(start != other and start.startswith(other) for other, _ in found)
        ]
