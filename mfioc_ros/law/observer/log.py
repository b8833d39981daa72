"""Outputs and commands step by step, as a controller with memory needs them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.law.limits import Limits
from mfioc_ros.law.observer.system import FitSignals
from mfioc_ros.signals.pairing import Pairing, wrap_angles
from mfioc_ros.stats.thresholds import SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

MOST_ROWS = 12_000  # of one fit: more would add little precision
_BLOCK = 1000
_SHORTEST_PIECE = 8  # rows; a shorter one is spent on its own unknown start


@dataclass(frozen=True)
class OutputLog:
    """One row for each command that has an output."""

    row: Array  # the command's number in the pairing
    run: Array
    tick: Array
    t: Array
    y: Array
    u: Array
    feedforward: Array
    reference: Array  # a column for each output, or for each state
    change: Array  # Δr, the reference less the last one; zero for a law that does not use it
    given: Limits  # the user's
    lag: int  # steps by which the commands were moved to meet their outputs
    delay: float  # seconds from an output to its command

    def __len__(self) -> int:
        return len(self.row)

    def take(self, rows: Array | slice) -> OutputLog:
        """These rows."""
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return replace(self, **columns)

    @cached_property
    def first(self) -> Array:
        """Whether each row follows a gap."""
        return np.append(True, np.diff(self.tick) != 1)[: len(self)]

    @cached_property
    def moving(self) -> Array:
        """Whether each column of (r, Δr) moves."""
        return np.asarray(np.ptp(np.hstack([self.reference, self.change]), axis=0) > 0)

    @cached_property
    def origin(self) -> Array:
        """The mean of (y, u, ff, moving r and Δr), about which the fit is made."""
        return np.asarray(self._signals(self.u, self.moving).mean(axis=0))

    @cached_property
    def scale(self) -> Array:
        """Each command's deviation."""
        return deviation(self.u)

    def with_change(self) -> OutputLog:
        """With Δr, and so without the first row of each piece if the reference moves."""
        change = np.diff(self.reference, axis=0, prepend=self.reference[:1])
        return replace(self, change=change).take(~self.first) if change.any() else self

    def usable(self) -> OutputLog:
        """One fit's worth of rows, spread over the log, without pieces too short to use."""
        piece = np.cumsum(self.first)
        rows = np.flatnonzero(np.bincount(piece)[piece] >= _SHORTEST_PIECE)
        if len(rows) > MOST_ROWS:
            starts = np.linspace(0, len(rows) - _BLOCK, MOST_ROWS // _BLOCK).astype(int)
            rows = rows[(starts[:, None] + np.arange(_BLOCK)).ravel()]
        return self.take(rows)

    def applied(self, limits: Limits) -> Array:
        """The commands with each plateau at its level, free of the log's noise."""
        levels = self.levels(limits)
        return np.where(
            self.u <= limits.low, levels.low, np.where(self.u >= limits.high, levels.high, self.u)
        )

    def levels(self, limits: Limits) -> Limits:
        """What acts at each limit. A command may have been logged before the user's clamp."""
        levels = limits.levels(self.u)
        ends = np.array([levels.low, levels.high])
        clamped = self.given.clip(ends)
        return Limits(*np.where(np.isclose(ends, clamped, SINGLE_PRECISION, 0), ends, clamped))

    def series(self, limits: Limits, u: Array, like: OutputLog | None = None) -> FitSignals:
        """The signals (y, u, ff, moving r and Δr, 1), about the origin of this log or another."""
        like = like or self
        signals = np.column_stack([self._signals(u, like.moving) - like.origin, np.ones(len(self))])
        noisy = self.y.shape[1] + u.shape[1]
        return FitSignals(signals, ~limits.hit(self.u), self.first, noisy, like.scale)

    def _signals(self, u: Array, moving: Array) -> Array:
        references = np.hstack([self.reference, self.change])[:, moving]
        return np.hstack([self.y, u, self.feedforward, references])


_COLUMNS = ("row", "run", "tick", "t", "y", "u", "feedforward", "reference", "change")


def deviation(values: Array) -> Array:
    """Of each column, and one for a constant column."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def log_of(pairing: Pairing, lag: int, given: Limits, C: Array | None = None) -> OutputLog:
    """If each command answers the output `lag` steps before its own. C relates r to angles."""
    index, found = pairing.locate(pairing.command_tick - lag)
    paired, index = pairing.take(found), index[found]
    y = pairing.x[index]
    reference = np.zeros_like(y) if paired.reference is None else paired.reference.copy()
    if pairing.angles and len(y):
        of_states = C is not None and reference.shape != y.shape
        own = np.abs(np.asarray(C)).argmax(axis=1) if of_states else slice(None)
        y, reference[:, own] = wrap_angles(y, reference[:, own], pairing.angles)
    return OutputLog(
        paired.row,
        paired.run,
        pairing.tick[index],
        pairing.t[index],
        y,
        paired.u,
        np.zeros_like(paired.u) if paired.feedforward is None else paired.feedforward,
        reference,
        np.zeros_like(reference),
        given,
        lag,
        pairing.phase + lag * pairing.step,
    )
