"""The regressors of the search: each channel's differences and level, on a sample of the rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.discovery.signals import FEWEST_ROWS, Signal
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array

WIDTH = 4  # columns for each channel: Δx[k], Δx[k-1], Δx[k-2] and x[k]
LEVEL = WIDTH - 1
_ROWS = 2000
_ROWS_AT_STEPS = 600
_GAP = 5.0  # steps
_KEPT_VALUES = 4_000_000


class Regressors:
    """The columns of some signals, on a sample of the times `t`."""

    def __init__(self, signals: Sequence[Signal], rows: Array, levels: Array) -> None:
        self.signals, self.rows, self.levels = list(signals), rows, levels
        self.index = {signal: i for i, signal in enumerate(signals)}
        # levels[j, lag, row] is signal j, `lag` samples before that row.
        columns = np.concatenate([levels[:, :-1] - levels[:, 1:], levels[:, :1]], axis=1)
        self.columns = columns.reshape(-1, len(rows))
        self.means = self.columns.mean(axis=1)
        self.columns -= self.means[:, None]
        self.scales = np.sqrt(np.einsum("ij,ij->i", self.columns, self.columns))
        still = self.scales <= 1e-11 * np.abs(self.means) * len(rows) ** 0.5
        self.columns[still], self.scales[still] = 0.0, 1.0
        self.columns /= self.scales[:, None]
        self._grams: dict[bytes, Gram] = {}

    @classmethod
    def on(
        cls, t: Array, signals: Sequence[Signal], among: Array | None = None, span: int = 1
    ) -> Regressors | None:
        """On a sample of the rows of `t`, and on those at which a set point steps.

        With a `span`, each sample is the mean of so many rows, which quietens the log's own noise.
        """
        steady, reach = np.diff(t, prepend=-np.inf) < _GAP * typical_step(t), WIDTH * span - 1
        usable = np.convolve(steady, np.ones(reach))[: len(t)] == reach
        usable[np.arange(len(t)) % span > 0] = False
        rows = np.flatnonzero(usable if among is None else usable & among)
        if len(rows) < FEWEST_ROWS:
            return None
        if len(rows) > _ROWS + _ROWS_AT_STEPS:
            steps = [s.t[1:][np.diff(s.values) != 0] for s in signals if s.stepwise]
            each = max(_ROWS_AT_STEPS // (WIDTH * max(len(steps), 1)), 2)
            at = t.searchsorted(np.concatenate([[], *(_spread(when, each) for when in steps)]))
            near = np.intersect1d(at[:, None] + np.arange(-1, reach), rows)
            rows = np.union1d(_spread(rows, _ROWS), near)
        lagged = (rows - np.arange(WIDTH * span)[:, None]).reshape(WIDTH, span, -1)
        clocks = {id(signal.t): signal for signal in signals}
        taken = {key: signal.rows_at(t)[lagged] for key, signal in clocks.items()}
        return cls(signals, rows, np.array([s.values[taken[id(s.t)]].mean(1) for s in signals]))

    def delayed(self, target: Signal, rows: int) -> Regressors:
        """With the target taken so many samples later than the others."""
        later = np.clip(self.rows + rows - np.arange(WIDTH)[:, None], 0, len(target.t) - 1)
        levels = self.levels.copy()
        levels[self.index[target]] = target.values[later]
        return Regressors(self.signals, self.rows, levels)

    def narrowed(self, signals: Sequence[Signal]) -> Regressors:
        return Regressors(signals, self.rows, self.levels[[self.index[each] for each in signals]])

    def active(self, target: Signal, lags: int) -> Array:
        """The rows in which the target has been clear of its limits, and not idle."""
        levels = self.levels[self.index[target]]
        moving = np.ptp(levels, axis=0) > 0
        # Its extremes may be a limit that was reached too seldom to show as one.
        inside = (levels.min() < levels[:lags]) & (levels[:lags] < levels.max())
        return np.asarray((target.is_free(levels[:lags]) & inside).all(axis=0) & moving)

    def gram(self, rows: Array) -> Gram:
        """The products over these rows. Those over all rows are kept, and a few others."""
        key = b"" if rows.all() else rows.tobytes()
        if key not in self._grams:
            if len(self._grams) * self.columns.size > _KEPT_VALUES:
                self._grams = {key: gram for key, gram in self._grams.items() if not key}
            self._grams[key] = Gram(self.columns.compress(rows, axis=1) if key else self.columns)
        return self._grams[key]

    def differences(self, rows: Array) -> Array:
        """Each signal's Δx[k] in these rows."""
        return np.asarray(self.levels[:, 0, rows] - self.levels[:, 1, rows])


def _spread(items: Array, count: int) -> Array:
    """At random, since even steps could fall in with a period of the log."""
    if len(items) <= count:
        return items
    return np.sort(np.random.default_rng(0).choice(items, count, replace=False))


class Gram:
    """Products of centred columns, computed as they are asked for."""

    def __init__(self, columns: Array) -> None:
        self.columns, self.count = columns, columns.shape[1]
        self.means = columns.mean(axis=1)
        self.diagonal = np.einsum("ij,ij->i", columns, columns) - self.count * self.means**2
        self._rows: dict[int, Array] = {}

    def __getitem__(self, column: int) -> Array:
        first = column - column % WIDTH
        if first not in self._rows:
            own = slice(first, first + WIDTH)
            centring = self.count * np.outer(self.means[own], self.means)
            self._rows[first] = self.columns[own] @ self.columns.T - centring
        return np.asarray(self._rows[first][column % WIDTH])
