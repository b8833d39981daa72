"""A recording's channels, each with the traits that bear on its role."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from mfioc_ros.discovery.coupling import correlation
from mfioc_ros.discovery.names import Hint, hint
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.timing import sample_at
from mfioc_ros.support.arrays import Array

_RARELY = 0.05  # of the rows; a signal that changes less often is a set point or a mode
FEWEST_ROWS = 24  # in which a signal must move, to show a relation
_AT_LIMIT = 3  # equal samples at an extreme, which make it a limit
_EDGE, _CROWDED = 0.04, 0.25  # so many samples this near the extremes lie on a ragged plateau
_LARGEST = 1e100  # squares of larger values overflow


@dataclass(frozen=True, eq=False)
class Signal:
    """One channel, without the rows in which it has no value."""

    name: str
    t: Array
    values: Array
    hint: Hint
    changes: int  # how many samples differ from the one before
    limits: tuple[float, float]  # at or beyond these it is saturated; infinite where it never is

    @property
    def topic(self) -> str:
        """The message or structure that holds it; empty for a plain column."""
        return self.name.partition(".")[0] if "." in self.name else ""

    @property
    def stepwise(self) -> bool:
        return self.changes < max(_RARELY * len(self.t), FEWEST_ROWS)

    @property
    def saturates(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    def is_free(self, values: Array) -> Array:
        """Which of these values of it are clear of its limits."""
        return np.asarray((self.limits[0] < values) & (values < self.limits[1]))

    def rows_at(self, t: Array) -> Array:
        """Its sample of the same tick as each time, or else its last, or else its first."""
        return np.asarray(np.maximum(sample_at(t, self.t, expires=False), 0))

    def at(self, t: Array) -> Array:
        """Its values at these times."""
        if t is self.t:
            return self.values
        if self.stepwise:  # much quicker, and a step that is one sample late hardly matters
            return np.asarray(self.values[np.maximum(self.t.searchsorted(t, "right") - 1, 0)])
        return np.asarray(self.values[self.rows_at(t)])


def signals_in(sources: Sequence[Series]) -> list[Signal]:
    """All but clocks and counters. Signals that are sampled together share one array of times."""
    clocks: dict[bytes, Array] = {}
    found = []
    for source in sources:
        for name, t, values in _columns(source.in_time_order()):
            role, steps = hint(name), np.diff(values)
            if role == "clock" or _counts_time(steps):
                continue
            if role != "reference" and len(rows := _updates(steps)):
                t, values = t[rows], values[rows]
                steps = np.diff(values)
            t = clocks.setdefault(t.tobytes(), t)
            found.append(
                Signal(name, t, values, role, int(np.count_nonzero(steps)), _limits(values))
            )
    return found


def named(wanted: str, signals: Sequence[Signal]) -> list[Signal]:
    """The channel of this name, or else those of this topic, array or pattern."""
    folded = wanted.casefold().lstrip("/")
    names = {each: each.name.casefold().lstrip("/") for each in signals}
    return [each for each in names if names[each] == folded] or [
        each
        for each, name in names.items()
        if name.startswith((f"{folded}.", f"{folded}[")) or fnmatchcase(name, folded)
    ]


def are_copies(one: Signal, other: Signal) -> bool:
    """Whether they move alike wherever neither is saturated, if need be a sample apart."""
    a, b = one.values, other.at(one.t)
    free = one.is_free(a) & other.is_free(b)
    steps = [np.diff(each) for each in (a, b)]
    for shift in (0, 1, -1):
        rows = free[1:] & free[:-1] & np.roll(free[1:] & free[:-1], shift)
        if (
            rows.sum() > 2
            and abs(correlation(steps[0][rows], np.roll(steps[1], shift)[rows])) > 0.999
        ):
            return True
    return one is other


def _columns(source: Series) -> Iterator[tuple[str, Array, Array]]:
    for name, column in zip(source.signals, source.values.T, strict=True):
        known = np.abs(column) < _LARGEST
        if known.all() and len(column):
            yield name, source.t, column
        elif known.any():
            yield name, source.t[known], column[known]


def _updates(steps: Array) -> Array:
    """The rows at which a signal is renewed, if it is logged faster than that; else none."""
    rows = np.flatnonzero(steps) + 1
    if not 4 * FEWEST_ROWS < len(rows) < 0.6 * len(steps):
        return rows[:0]
    gaps = np.diff(rows)
    period = int(np.median(gaps))
    if period < 2 or np.mean(np.abs(gaps - period) <= period // 3) < 0.8:
        return rows[:0]
    return rows if (gaps % period).any() else np.arange(rows[0] % period, len(steps) + 1, period)


def _counts_time(steps: Array) -> bool:
    if not len(steps) or np.mean(steps > 0) < 0.99:
        return False
    low, high = np.percentile(steps, [10, 90])
    return bool(high < 1.1 * low)


def _limits(column: Array) -> tuple[float, float]:
    values = np.ascontiguousarray(column)
    low, high = float(values.min()), float(values.max())
    edge = _EDGE * (high - low)
    if np.mean((values < low + edge) | (values > high - edge)) > 2 * _CROWDED:
        near = np.mean(values < low + edge), np.mean(values > high - edge)
        if min(near) > _CROWDED / 2:
            return low + edge, high - edge
    if low == -high and np.sum(np.abs(values) == high) >= 2 and len(np.unique(values[:500])) > 80:
        return low, high  # a finely resolved signal meets both of ±L only by being clipped
    # A coarse sensor repeats its extremes too, but no more often than the values next to them.
    inner = values[(low < values) & (values < high)]
    if not len(inner):
        return -np.inf, np.inf
    held = [
        np.sum(values == end) >= max(_AT_LIMIT, 2 * np.sum(inner == beside))
        for end, beside in ((low, inner.min()), (high, inner.max()))
    ]
    return low if held[0] else -np.inf, high if held[1] else np.inf
