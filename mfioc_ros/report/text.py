"""Numbers and names as aligned text."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command prints through this file before it has loaded NumPy
    from mfioc_ros.support.arrays import Array

WIDTH = 100
_DIGITS = 5
_ROUNDING = 1e-11  # entries this far below a matrix's largest are shown as 0
_UNSAFE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}


def printable(text: str) -> str:
    """`text` with control and direction characters spelt out, so that it cannot steer a display."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _UNSAFE else letter
        for letter in text
    )


def paragraph(text: str, indent: str = "") -> list[str]:
    """Lines that fit the terminal, with flags and selectors left whole."""
    return textwrap.wrap(
        printable(text),
        WIDTH,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def equation(text: str, indent: str) -> list[str]:
    """Lines of a sum, broken only between its terms."""
    lines = [indent]
    for term in re.split(r"(?= [+-] \d)", printable(text)):
        if len(lines[-1] + term) > WIDTH and lines[-1].strip():
            lines.append(3 * indent)
        lines[-1] += term
    return lines


def table(rows: Sequence[Sequence[str]], numeric: bool = False) -> list[str]:
    """Lines of aligned columns. With `numeric`, all but the first are aligned to the right."""
    safe = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*safe, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if numeric and index else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in safe
    ]


def cells(values: Array, std: Array | None = None) -> list[list[str]]:
    """Each entry as text, with ± its standard error wherever that reaches the digits shown."""
    floor = _ROUNDING * max((abs(v) for v in values.flat if math.isfinite(v)), default=0.0)
    errors = [[0.0] * len(row) for row in values] if std is None else std.tolist()
    return [
        [_entry(value, error, floor) for value, error in zip(*pair, strict=True)]
        for pair in zip(values.tolist(), errors, strict=True)
    ]


def _entry(value: float, error: float, floor: float) -> str:
    text = "0" if abs(value) <= floor else f"{value:.{_DIGITS}g}"
    if not math.isfinite(error):
        return f"{text} ± ?"
    if error <= max(floor, abs(value) * 10.0 ** -(_DIGITS + 1)):
        return text
    decimals = 1 - math.floor(math.log10(error))  # two digits of the error
    if 0 <= decimals <= _DIGITS + 2:
        return f"{round(value, decimals) + 0.0:.{decimals}f} ± {error:.{decimals}f}"
    return f"{round(value, decimals) + 0.0:.{_DIGITS + 1}g} ± {float(f'{error:.2g}'):g}"


def matrix(
    values: Array,
    rows: Sequence[str],
    columns: Sequence[str],
    std: Array | None = None,
    title: str = "",
) -> list[str]:
    """Lines of a labelled matrix, in as many blocks of columns as the terminal's width needs."""
    grid = [[title, *columns]]
    grid += [[name, *row] for name, row in zip(rows, cells(values, std), strict=True)]
    widths = [
        max(len(printable(cell)) for cell in column) + 2 for column in zip(*grid, strict=True)
    ]
    return [
        f"  {line}"
        for block in column_blocks(widths[1:], WIDTH - widths[0])
        for line in table([[name, *row[block]] for name, *row in grid], numeric=True)
    ]


def column_blocks(widths: Sequence[int], room: int) -> list[slice]:
    """Successive columns of these widths, as many at a time as there is room for."""
    starts = [0]
    for index in range(1, len(widths)):
        if sum(widths[starts[-1] : index + 1]) > room:
            starts.append(index)
    return list(map(slice, starts, [*starts[1:], None]))
