"""What every kind of table offers."""

from __future__ import annotations

import abc
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from mfioc_ros.readers.tables.names import best_matches, folded
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Batch:
    """Some rows of the chosen columns. An empty cell is `fields.ABSENT`, unlike a literal NaN."""

    lines: Array  # where each row is in the file, counted from 1
    values: Array
    time: Array | None  # since the first row's, in the column's own unit


class Table(abc.ABC):
    """Columns that share their rows. Those that hold lists are named by element: `states[0]`."""

    row_word = "row"

    def __init__(self, source: str) -> None:
        self.source = source
        self.names: list[str] = []
        self.titles: dict[str, str] = {}  # paths in a model, for columns that are only numbered
        self.rows_expected = 0
        self.label = ""  # its sheet's or file's name, which a selector may put before a column's
        self.prefix = ""  # what its columns' names begin with: their topic or structure
        self.nested = False  # whether names are paths through groups, whose ends may stand for them
        self.holds = False  # whether the format writes a value only when it changes
        self.textual: set[str] = set()  # the columns to read as `text_code`s
        self.warnings: list[str] = []
        # What the format says about time.
        self.clock: str | None = None
        self.dates: list[str] = []  # the columns whose values are times by their very form
        self.nanoseconds: dict[str, str] = {}  # for a column of whole seconds, that of the rest
        self.units: dict[str, str] = {}  # as written below the header
        self.known_units: dict[str, str] = {}
        self.usual_unit = ""  # of a time that counts in whole numbers
        # Known once the time column has been read.
        self.first_time = Decimal(0)
        self.epoch = Decimal(0)  # the Unix time at which it reads 0, if it counts from a date
        self.first_day: dict[str, int] | None = None  # of times in text: see `DateTimes`
        self.guessed: dict[str, tuple[str, float]] = {}  # its unit, and its span in that unit

    @abc.abstractmethod
    def batches(
        self, columns: Sequence[str], time: str | None, *, lenient: bool = False
    ) -> Iterator[Batch]:
        """The rows of these columns. With `lenient`, a cell that is no number counts as empty."""

    def is_sampled_with(self, name: str, other: str) -> bool:
        """Whether two columns can be read together: among arrays, some are of other lengths."""
        return True

    def matches(self, wanted: str) -> list[str]:
        """The columns that this name fits best, or else whose title ends in it."""
        end = f"/{folded(wanted)}"
        titled = (name for name, title in self.titles.items() if f"/{folded(title)}".endswith(end))
        return best_matches(self.names, wanted) or list(titled)

    def elements(self, wanted: str) -> list[str]:
        """The elements of a column that holds lists."""
        pattern = re.compile(re.escape(folded(wanted)) + r"\[\d+\]")
        return [name for name in self.names if pattern.fullmatch(folded(name))]
