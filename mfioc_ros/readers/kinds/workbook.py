"""Excel workbooks, through openpyxl."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.readers.extras import library, reading
from mfioc_ros.readers.limits import check_bytes
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import HEAD_LINES, File
from mfioc_ros.readers.tables.groups import matching, numbered_alike
from mfioc_ros.readers.tables.layout import find_layout
from mfioc_ros.readers.tables.lines import Row, is_data
from mfioc_ros.readers.tables.long import series_tables
from mfioc_ros.readers.tables.rows import RowTable
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.signals.selectors import names_read

_KIND = "a workbook"
_LAST_ROW = 1_048_576


def recognises(file: File) -> bool:
    if not (file.head.startswith(b"PK") and zipfile.is_zipfile(file.path)):
        return False
    with reading(file.source, "a zip file"), zipfile.ZipFile(file.path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read(file: File) -> Book:
    """A table for each sheet that has numbers. A formula counts as its last value."""
    openpyxl = library("openpyxl", file.source, _KIND)
    tables: list[Table] = []
    remarks: list[str] = []
    with reading(file.source, _KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        with zipfile.ZipFile(file.path) as archive:
            check_bytes(file.source, sum(member.file_size for member in archive.infolist()))
        data = io.BytesIO(file.path.read_bytes())
        for sheet in openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets:
            count = sheet.max_row or 0
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = partial(_rows, sheet, file.source)
            head = [row for row in islice(rows(), HEAD_LINES) if any(row[1])]
            if any(is_data(cells) for _, cells in head):
                width = max(len(cells) for _, cells in head)
                padded = [(line, cells + [""] * (width - len(cells))) for line, cells in head]
                layout = find_layout(padded, file, remarks)
                rows, count = partial(rows, width), max(count, len(head))
                for table in series_tables(file, layout, rows) or [
                    RowTable(file, layout, rows, count)
                ]:
                    table.label, table.row_word = sheet.title, "row"
                    tables.append(table)
    if not tables:
        raise InputError(f"{file.source} has no sheet with numbers. Name a table of samples.")
    if runs := _runs(file, tables):
        return Book.of_runs(file.source, runs, remarks)
    return Book(file.source, tables, remarks)


def _runs(file: File, tables: Sequence[Table]) -> dict[str, list[Table]]:
    """The sheets that `run` names, or else numbered ones that each hold the selected columns."""
    sheets: dict[str, list[Table]] = {}
    for table in tables:
        sheets.setdefault(table.label, []).append(table)
    if not (labels := matching(sheets, file.options.run or "/")):
        names = names_read(file.options, Book(file.source, tables).has)
        labels = [k for k, own in sheets.items() if all(map(Book(file.source, own).has, names))]
        labels = labels if names and numbered_alike(labels) else []
    return {label: sheets[label] for label in labels}


def _rows(sheet: Any, source: str, width: int | None = None) -> Iterator[Row]:
    with reading(source, _KIND):
        for line, values in enumerate(sheet.iter_rows(max_col=width, values_only=True), 1):
            if line > _LAST_ROW:
                raise InputError(
                    f"{source} has a cell below row {_LAST_ROW:,}, where a sheet ends, so it is "
                    "damaged. Save it again, or as CSV."
                )
            if values.count(None) < len(values):  # openpyxl makes up the rows between cells
                yield line, [_text(value) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(value)
