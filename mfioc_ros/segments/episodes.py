"""Breaks that show in the state rather than in the law: resets, falls and divergence."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.thresholds import MAD
from mfioc_ros.support.arrays import Array

_AROUND = 5  # steps on each side against which a jump is judged
_COUNTS = 3.0  # usual jumps that a reset must exceed
_ALIKE = 0.25  # the share within which jumps have one size
_OFTEN = 10


def find_resets(samples: Samples) -> Array:
    """The rows at which most states jump to new values and stay there.

    A push changes only velocities, a glitch jumps back, and a stray command is its own cause. An
    encoder's count, and the kick that it gives a computed velocity, are jumps that come often.
    """
    x = np.delete(samples.x, [each.column for each in samples.derived], axis=1)
    count, n = x.shape
    if count < 4 * _AROUND:
        return np.zeros(0, dtype=int)
    moves = np.abs(np.diff(x, axis=0))
    rows = np.flatnonzero((moves > 0.5 * x.std(axis=0)).any(axis=1))
    rows = rows[(rows >= _AROUND) & (rows < len(moves) - _AROUND)]
    around = sliding_window_view(moves, 2 * _AROUND + 1, axis=0)[rows - _AROUND]
    before, after = around[..., :_AROUND].max(axis=2), around[..., _AROUND + 1 :].max(axis=2)
    jumps = (moves[rows] > 5 * before) & (moves[rows] > 2 * after)
    if (jumps.sum(axis=1) > n / 2).any():
        jumps &= moves[rows] > _COUNTS * np.array([_usual_jump(column) for column in moves.T])
    resets: Array = rows[jumps.sum(axis=1) > n / 2]
    return resets[~samples.spikes[resets]] + 1 if len(resets) else resets


def _usual_jump(moves: Array) -> float:
    """The size of a state's sudden moves, if they are too many to be resets, or single counts."""
    sudden = moves[1:][moves[1:] > 5 * moves[:-1]]
    if not len(sudden):
        return 0.0
    usual = float(np.median(sudden))
    alike = (np.abs(sudden - usual) < _ALIKE * usual).sum()
    return usual if alike >= _OFTEN or (moves == 0).mean() > 0.5 else 0.0


def find_falls(law: Law, rows: slice, angles: tuple[int, ...]) -> list[tuple[int, int]]:
    """The spans of rows in which the state leaves with the command at its limit.

    It must leave for good, or an angle must pass a quarter turn; anything less is a hard push.
    """
    saturated, error = law.saturated[rows], law.samples.error[rows]
    if not saturated.any() or saturated.all():
        return []
    offset = np.abs(error - column_medians(error[~saturated]))
    deviation = np.maximum(column_medians(offset[~saturated]) / MAD, 0.05 * law.state_scale)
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
