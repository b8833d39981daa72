"""Signals against time, and how those sampled at different times are merged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfioc_ros.signals.timing import nearest, sample_at, typical_step
from mfioc_ros.support.arrays import Array

_MOSTLY = 0.8


@dataclass(frozen=True)
class Series:
    """Signals in columns against seconds, with NaN where a row has no value for one."""

    t: Array
    values: Array
    signals: tuple[str, ...]

    def rows(self, which: Array) -> Series:
        """Some of the rows, by mask or by index."""
        if which.dtype == bool and which.all():
            return self
        return Series(self.t[which], self.values[which], self.signals)

    def columns(self, signals: Sequence[str]) -> Series:
        """Some of the signals. Neighbouring columns are not copied, as they may be very long."""
        index = [self.signals.index(signal) for signal in signals]
        run = slice(index[0], index[0] + len(index))
        neighbours = index == list(range(run.start, run.stop))
        return Series(self.t, self.values[:, run if neighbours else index], tuple(signals))

    def held_at(self, ticks: Array) -> Series:
        """With the last row repeated at each of these later times that has none of its own."""
        own, ticks = self.in_time_order(), np.sort(ticks)
        away = np.abs(own.t[nearest(ticks, own.t)] - ticks) > typical_step(ticks) / 2
        added = ticks[away & (ticks > own.t[0])]
        values = np.vstack([own.values, own.values[own.t.searchsorted(added) - 1]])
        return Series(np.append(own.t, added), values, self.signals).in_time_order()

    def in_time_order(self) -> Series:
        """The rows sorted by time; those with the same time keep their order."""
        if (self.t[1:] >= self.t[:-1]).all():
            return self
        return self.rows(np.argsort(self.t, kind="stable"))


def streams(sources: Sequence[Series], signals: Sequence[str]) -> list[Series]:
    """The signals as finite, sorted series: one for each group that is sampled together."""
    found = []
    for source in sources:
        here = [signal for signal in signals if signal in source.signals]
        if not here:
            continue
        part = source.columns(here)
        present = np.isfinite(part.values)
        complete = np.asarray(present.all(axis=1))
        if complete.sum() >= _MOSTLY * present.any(axis=1).sum():
            found.append(part.rows(complete))
            continue
        groups: dict[bytes, list[str]] = {}
        for signal, column in zip(here, present.T, strict=True):
            groups.setdefault(np.packbits(column).tobytes(), []).append(signal)
        found += [part.columns(g).rows(present[:, here.index(g[0])]) for g in groups.values()]
    return [stream.in_time_order() for stream in found]


def merge(parts: Sequence[Series], step: float = 0.0) -> Series:
    """All signals at the times of the slowest part that keeps up with `step`, or of the fastest.

    The others are taken from the same tick or else held, which is how a controller sees them.
    Times at which one of them had not begun, or was lost, are left out.
    """
    if len(parts) == 1:
        return parts[0]
    steps = [typical_step(part.t) or np.inf for part in parts]
    limit = 1.1 * max(step, min(steps))
    slowest = max(s for s in steps if s <= limit)
    base = next(p for p, s in zip(parts, steps, strict=True) if slowest / 1.1 <= s <= limit)
    indices = [sample_at(base.t, part.t, expires=True) for part in parts]
    known = np.all([index >= 0 for index in indices], axis=0)
    signals = tuple(signal for part in parts for signal in part.signals)
    values = np.empty((int(known.sum()), len(signals)))
    columns = (
        (column, index) for p, index in zip(parts, indices, strict=True) for column in p.values.T
    )
    for target, (column, index) in zip(values.T, columns, strict=True):
        target[:] = column[index[known]]
    return Series(base.t[known], values, signals)
