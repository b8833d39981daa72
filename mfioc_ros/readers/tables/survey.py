"""The contents of a table."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.contents import Contents, Entry, rate
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.tables.columns import open_table, time_column
from mfioc_ros.readers.tables.table import Table
from mfioc_ros.readers.tables.times import in_seconds, run_forward, timed_batches


def survey_table(path: Path, options: Options, source: str) -> Contents:
    """Count the numbers in every column."""
    table = open_table(path, options, source)
    check_size(source, table.rows_expected, 0)
    time = time_column(table, options)
    names = [name for name in dict.fromkeys(table.names) if name != time]
    counts, rows = np.zeros(len(names), dtype=int), 0
    low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    for batch in table.batches(names, None, lenient=True) if names else ():
        rows += len(batch.lines)
        counts += np.isfinite(batch.values).sum(axis=0)
        low = np.fmin(low, np.fmin.reduce(batch.values))
        high = np.fmax(high, np.fmax.reduce(batch.values))
    duration = (rows - 1) * options.dt if options.dt else None
    if time:
        duration = _duration(table, time, options.time_unit)
    entries = tuple(
        Entry(name, "number", count, rate(count, duration), (name,), _range(least, most))
        if count
        else Entry(name, "text", 0, None, (), "no numbers")
        for name, count, least, most in zip(names, counts.tolist(), low, high, strict=True)
    )
    return Contents(source, "table", duration, time, entries, tuple(dict.fromkeys(table.warnings)))


def _duration(table: Table, time: str, unit: str) -> float | None:
    try:
        t = np.concatenate([b.time for b in timed_batches(table, [], time) if b.time is not None])
        t = in_seconds(t[np.isfinite(t)], table, time, unit)
        return float(run_forward(t, table.warnings).max()) if len(t) else None
    except InputError as error:
        table.warnings.append(str(error))
        return None


def _range(least: float, most: float) -> str:
    return f"constant at {least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
