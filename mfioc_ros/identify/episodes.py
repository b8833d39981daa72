"""Breaks that show in the state rather than in the law: resets, falls and divergence."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfioc_ros.arrays import Array
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.outliers import column_medians
from mfioc_ros.identify.pairing import Samples

_AROUND = 5  # steps on each side against which a jump is judged


def find_resets(samples: Samples) -> Array:
    """The rows at which most states jump to new values and stay there.

    A push changes only velocities, a glitch jumps back, and a stray command is its own cause.
    """
    x = samples.x
    count, n = x.shape
    if count < 4 * _AROUND:
        return np.zeros(0, dtype=int)
    moves = np.abs(np.diff(x, axis=0))
    rows = np.flatnonzero((moves > 0.5 * x.std(axis=0)).any(axis=1))
    rows = rows[(rows >= _AROUND) & (rows < len(moves) - _AROUND)]
    around = sliding_window_view(moves, 2 * _AROUND + 1, axis=0)[rows - _AROUND]
    before, after = around[..., :_AROUND].max(axis=2), around[..., _AROUND + 1 :].max(axis=2)
    jumps = (moves[rows] > 5 * before) & (moves[rows] > 2 * after)
    resets: Array = rows[jumps.sum(axis=1) > n / 2]
    return resets[~samples.spikes[resets]] + 1 if len(resets) else resets


def find_fall(law: Law, rows: slice) -> int | None:
    """The row from which the state leaves for good, with the command at its limit."""
    saturated, error = law.saturated[rows], law.samples.error[rows]
    if not saturated.any() or saturated.all():
        return None
    offset = np.abs(error - column_medians(error[~saturated]))
    deviation = np.maximum(column_medians(offset[~saturated]) / 0.6745, 0.05 * law.state_scale)
    distance = (offset / np.maximum(deviation, 1e-300)).max(axis=1)
    near = np.flatnonzero(distance < 3)
    if not len(near):
        return None
    start = int(near[-1]) + 1
    away = distance[start:]
    if len(away) < 20 or away.max() < 6 or saturated[start:].mean() < 0.5:
        return None
    leaves = away[: len(away) // 10].max() < 0.7 * away.max()
    stays = np.median(away[-len(away) // 4 :]) > 0.3 * away.max()
    return start + (rows.start or 0) if leaves and stays else None


def grows(x: Array) -> bool:
    """Whether the motion ends far larger than it was for most of the run, and still growing."""
    if len(x) < 8:
        return False
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    moves = np.abs(np.diff(x / size, axis=0)).max(axis=1)
    quarters = [part.max() for part in np.array_split(moves, 4)]
    return bool(quarters[3] > 1.2 * quarters[2] > 1.44 * quarters[1])
