"""A table's times in seconds, and several tables on one time line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.clock import ARRIVAL
from mfioc_ros.readers.tables.names import folded
from mfioc_ros.readers.tables.table import Batch, Table
from mfioc_ros.readers.tables.units import DAY, SECONDS_IN, guess_unit, named_unit, stated_unit
from mfioc_ros.signals.timing import end_to_end, jump_warning, jumps_back, typical_step
from mfioc_ros.support.arrays import Array

_SAME_RUN = 30  # the ratio of two spans that is still nearer to 1 than to another unit's 1000
_RARE = 0.02  # with more steps back than this share, the rows are simply out of order
_FAR = 10  # steps


def timed_batches(table: Table, columns: Sequence[str], time: str | None) -> Iterator[Batch]:
    """The table's rows, with a stamp's two columns, such as `sec` and `nanosec`, as one time."""
    stem = re.fullmatch(r"(.*)sec(?:ond)?s?", folded(time or ""))
    pattern = stem and re.escape(stem[1]) + "(?:n|nano|u|micro)sec(?:ond)?s?"
    partners = [name for name in table.names if pattern and re.fullmatch(pattern, folded(name))]
    if time in table.nanoseconds:
        partners = [table.nanoseconds[time]]
    for batch in table.batches([*columns, *partners[:1]], time):
        if not partners or batch.time is None:
            yield batch
            continue
        fraction = batch.values[:, -1] * float(SECONDS_IN[named_unit(partners[0]) or "ns"])
        repeats_it = (batch.time % 1 > 0).any() or (fraction >= 1).any()
        whole = batch.time if repeats_it else batch.time + fraction
        yield replace(batch, values=batch.values[:, :-1], time=whole)


def in_seconds(t: Array, book: Book, table: Table, column: str, unit: str) -> tuple[Array, Decimal]:
    """Seconds since the first row, and that row's own time. `unit` is the option's value."""
    if column == ARRIVAL:
        table.warnings.append("The rows are timed by when their lines were printed or received.")
    unit = _unit(t, book, table, column) if unit == "auto" else unit
    return t / float(1 / SECONDS_IN[unit]), table.first_time * SECONDS_IN[unit] + table.epoch


def _unit(t: Array, book: Book, table: Table, column: str) -> str:
    """The files of one run count alike, so one that is clear about its unit speaks for the rest."""
    alike = [table, *(other for other in book.tables if column in other.names)]
    if stated := next(filter(None, (stated_unit(each, column) for each in alike)), None):
        return stated
    span = float(np.ptp(t)) if len(t) else 0.0
    for other in (each for each in alike if column in each.guessed):
        unit, other_span = other.guessed[column]
        if other_span / _SAME_RUN < span < other_span * _SAME_RUN and unit != "d":
            return unit
    unit = guess_unit(table, column, typical_step(t) or typical_step(-t))
    table.guessed[column] = unit, span
    return unit


def beginnings(tables: Sequence[Table], first_times: Sequence[Decimal]) -> list[Decimal]:
    """The tables' first times on one clock, which is Unix time if any has dates.

    Dates such as 01/02/2024 are read in the way that brings them closest together. A time of day
    without a date is on the day nearest to the others.
    """
    dated = [table.first_day for table in tables if table.first_day]
    forms = [form for days in dated for form in days if all(form in other for other in dated)]
    best = min(forms, key=lambda form: np.ptp([days[form] for days in dated]), default="")
    times = [
        time + DAY * days.get(best, next(iter(days.values())))
        if (days := table.first_day)
        else time
        for table, time in zip(tables, first_times, strict=True)
    ]
    undated = [table.first_day == {} for table in tables]
    anchor = times[undated.index(False) if False in undated else 0]
    return [
        t + DAY * round((anchor - t) / DAY) * free for t, free in zip(times, undated, strict=True)
    ]


def strays(t: Array) -> Array:
    """Which lone times lie far outside all the others, as a digit lost or gained puts them."""
    lone = np.zeros(len(t), dtype=bool)
    falls = np.flatnonzero(t[1:] < t[:-1])
    if not 0 < len(falls) < _RARE * len(t):
        return lone
    near = np.clip(np.concatenate([falls, falls + 1]), 1, len(t) - 2)
    before, own, after = t[near - 1], t[near], t[near + 1]
    lone[near] = (before <= after) & ((own < before) | (own > after))
    margin = _FAR * typical_step(t)
    return np.asarray(lone & ((t < t[~lone].min() - margin) | (t > t[~lone].max() + margin)))


def run_forward(t: Array, warnings: list[str]) -> Array:
    """The rows' times from 0, with pieces laid end to end where time starts again."""
    falling = np.count_nonzero(t[1:] < t[:-1])
    if falling > len(t) / 4:  # sorted by something else, or newest first
        warnings.append("The rows are not in the order of time; they were sorted.")
    elif len(cuts := jumps_back(t)):
        pieces = np.split(t, cuts)
        shifts = end_to_end([(piece.min(), piece.max()) for piece in pieces], typical_step(t), 1.0)
        t = np.concatenate([piece + shift for piece, shift in zip(pieces, shifts, strict=True)])
        warnings.append(jump_warning(len(cuts)))
    return np.asarray(t - t.min())
