"""Where a table's names, units and data are among its first rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mfioc_ros.errors import InputError
from mfioc_ros.readers.limits import MAX_COLUMNS
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.header import Shape, find_header, mend, samples_above
from mfioc_ros.readers.tables.lines import Row, is_comment, is_data, uncommented
from mfioc_ros.readers.tables.names import folded

_QUOTED = 300  # characters of a header that does not fit


@dataclass(frozen=True)
class TableLayout:
    header: list[str]
    units: list[str]
    sample: list[Row]  # the first rows of data
    header_line: int  # 0 if there is none

    @property
    def first_line(self) -> int:
        return self.sample[0][0] if self.sample else 0


def numbered(width: int) -> list[str]:
    """Names for columns that have none."""
    return [f"column{number + 1}" for number in range(width)]


def _units(between: list[list[str]], width: int) -> list[str]:
    """The row below the header. A comment counts if it has a cell for each name."""
    rows = (cells for cells in between if not is_comment(cells) or len(cells) == width)
    return [uncommented(cell) for cell in next(rows, [])]


def find_layout(
    rows: list[Row], file: File, warnings: list[str], lines: Sequence[str] = ()
) -> TableLayout:
    """The layout of a table that begins with these rows. The wanted names help find the header."""
    for line, cells in rows:
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"{file.source}, line {line} has {len(cells):,} cells; the limit is "
                f"{MAX_COLUMNS:,}. Put each sample in a row of its own."
            )
    data = [row for row in rows if is_data(row[1])]
    if not data:
        what = "has no rows of numbers" if rows else "is empty"
        raise InputError(f"{file.source} {what}. Name a table of samples, or a bag.")
    shape = Shape.of(data)
    known = {folded(name).partition("[")[0] for name in file.wanted}
    header = find_header(rows, shape, known, lines)
    if header and not header.fits and (mended := mend(header, data, shape, known)):
        header, fused = mended
        warnings.append(
            f"Line {header.line} lacks a delimiter: {fused!r} was read as two names. If it is one, "
            "the names beside it are on the wrong columns."
        )
    if header and header.fits:
        if skipped := samples_above(rows, shape, header.line):
            warnings.append(f"{skipped} rows above the header, line {header.line}, were left out.")
        sample = [row for row in data if row[0] > header.line]
        between = [cells for line, cells in rows if header.line < line < sample[0][0]]
        return TableLayout(header.names, _units(between, len(header.names)), sample, header.line)
    if header:
        warnings.append(
            f"Line {header.line} has {len(header.names)} name(s) for {shape.filled} columns "
            f"({', '.join(header.names)[:_QUOTED]}), so the columns are numbered: column1, "
            "column2 and so on. To use names, give each column one, and put in quotes any cell "
            "that holds the delimiter."
        )
    return TableLayout(
        numbered(shape.width), [], [row for row in data if len(row[1]) == shape.width], 0
    )
