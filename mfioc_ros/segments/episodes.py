"""Breaks that show in the state rather than in the law: resets, falls and divergence."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfioc_ros.law.law import Law
from mfioc_ros.signals.pairing import Samples
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.support.arrays import Array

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


def find_falls(law: Law, rows: slice, angles: tuple[int, ...]) -> list[tuple[int, int]]:
    """The spans of rows in which the state leaves with the command at its limit.

    It must leave for good, or an angle must pass a quarter turn; anything less is a hard push.
    """
    saturated, error = law.saturated[rows], law.samples.error[rows]
    if not saturated.any() or saturated.all():
        return []
    offset = np.abs(error - column_medians(error[~saturated]))
    deviation = np.maximum(column_medians(offset[~saturated]) / 0.6745, 0.05 * law.state_scale)
    distance = (offset / np.maximum(deviation, 1e-300)).max(axis=1)
    borders = np.flatnonzero(np.diff(distance >= 3, prepend=False, append=False)).reshape(-1, 2)
    falls = []
    for start, stop in borders[(borders[:, 0] > 0) & (borders[:, 1] - borders[:, 0] >= 20)]:
        away, at_limit = distance[start:stop], saturated[start:stop]
        turns = offset[start:stop, list(angles)].max(axis=1, initial=0)
        if turns[0] < np.pi / 4 and turns.max() > np.pi / 2 and at_limit.any():
            falls.append((start, start + int(np.flatnonzero(at_limit)[-1]) + 1))
        elif stop == len(distance) and away.max() > 6 and at_limit.mean() > 0.5:
            leaves = away[: len(away) // 10].max() < 0.7 * away.max()
            if leaves and np.median(away[-len(away) // 4 :]) > 0.3 * away.max():
                falls.append((start, stop))
    return [(rows.start + start, rows.start + stop) for start, stop in falls]


def grows(x: Array) -> bool:
    """Whether the motion ends far larger than it was for most of the run, and still growing."""
    if len(x) < 8:
        return False
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    moves = np.abs(np.diff(x / size, axis=0)).max(axis=1)
    quarters = [part.max() for part in np.array_split(moves, 4)]
    return bool(quarters[3] > 1.2 * quarters[2] > 1.44 * quarters[1])
