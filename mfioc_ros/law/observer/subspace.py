"""A first guess at any linear controller, without a search: subspace identification (N4SID)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfioc_ros.law.observer.system import FitSignals
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

ROWS_PER_REGRESSOR = 3
_MOST_WINDOWS = 3000
_DEPENDENT = 1e-11  # the share below which a regressor follows from the others


class Realisation(NamedTuple):
    """`ξ⁺ = A ξ + B w` and `u = C ξ + D w`, where w is every signal but the commands."""

    A: Array
    B: Array
    C: Array
    D: Array


class Subspace:
    """The SVD of the oblique projection of future commands on the past, as in N4SID."""

    def __init__(self, series: FitSignals, horizon: int) -> None:
        m, commands = len(series.scale), series.commands
        self._u = series.signals[:, commands]
        self._w = np.delete(series.signals, commands, axis=1)
        moving = np.ptp(self._w, axis=0) > 0
        self._rows = rows = _windows(series, horizon)
        width = 2 * horizon * moving.sum() + horizon * m + 1
        self.possible = len(rows) >= ROWS_PER_REGRESSOR * width
        if not self.possible:
            return
        w, u = self._w[:, moving], self._u / series.scale
        both, before = np.hstack([w, u]), rows[:, None] + np.arange(-horizon, 0)
        self._pasts = [both[before + shift].reshape(len(rows), -1) for shift in (0, 1)]
        past, after = self._pasts[0], before + horizon
        regressors = np.hstack([past, w[after].reshape(len(rows), -1), np.ones((len(rows), 1))])
        slopes = regress(regressors, u[after].reshape(len(rows), -1))[: past.shape[1]]
        predicted = (past - past.mean(axis=0)) @ slopes
        self._directions = slopes @ np.linalg.svd(predicted, full_matrices=False)[2].T

    def controller(self, order: int) -> Realisation:
        """With this many of the directions as its state."""
        state, following = (past @ self._directions[:, :order] for past in self._pasts)
        unit = np.where(state.any(axis=0), state.std(axis=0), 1.0)
        regressors = np.hstack([state / unit, self._w[self._rows]])
        slopes = regress(regressors, np.hstack([following / unit, self._u[self._rows]])).T
        top, bottom = slopes[:order], slopes[order:]
        return Realisation(top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:])


def autoregression(series: FitSignals, order: int) -> tuple[Array, Array, Array]:
    """Rows, regressors and targets of `u[k] = Σ a_i u[k-i] + Σ b_i w[k-i]`, for i up to `order`."""
    rows, near = series.neighbours(range(-order, 1))
    flat = near.reshape(len(rows), near.shape[1] * near.shape[2])
    now = order * near.shape[2] + series.commands
    return rows, np.delete(flat, now, axis=1), flat[:, now]


def _windows(series: FitSignals, horizon: int) -> Array:
    """Rows with a horizon of consecutive, unsaturated steps on either side."""
    breaks = np.cumsum(series.first | ~series.counted.all(axis=1))
    rows = np.arange(horizon, len(series) - horizon)
    whole = breaks[rows + horizon] == breaks[rows - horizon]
    whole &= series.counted[rows - horizon].all(axis=1)
    return np.asarray(rows[whole][:: max(-(-whole.sum() // _MOST_WINDOWS), 1)])


def regress(regressors: Array, targets: Array) -> Array:
    """The least-squares slopes, whatever the regressors' units."""
    units = np.where(regressors.any(axis=0), rms(regressors), 1.0)
    slopes = np.linalg.lstsq(regressors / units, targets, rcond=_DEPENDENT)[0]
    return np.asarray(slopes / units[:, None])
