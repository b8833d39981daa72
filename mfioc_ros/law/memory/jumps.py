"""Leaps of the residual: a glitch if it comes back, and else an integral that was reset."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_closing, label

from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.regression import Solution
from mfioc_ros.law.memory.thresholds import SMALL
from mfioc_ros.support.arrays import Array

_JUMP = 4.0  # times the 90th percentile of the residual's steps, which is 6.6 normal deviations
_BURST = 8  # rows; between jumps that are closer, nothing is trusted
_ROWS_PER_RESET = 200  # more frequent jumps are a term of the law, and no resets


def without_jumps(solution: Solution, pieces: Pieces, settled: Array) -> Pieces:
    """Without the rows at which the residual leaps. If they are few, each begins a piece."""
    equation, rows = solution.equation, pieces.rows
    inside = (np.diff(pieces.piece) == 0) & settled[rows[:-1]] & settled[rows[1:]]
    steps = np.diff(solution.left[rows]) * inside
    usual = np.quantile(np.abs(steps[steps != 0]), 0.9) if steps.any() else 0.0
    limit = max(_JUMP * usual, SMALL * equation.y[rows].std())
    leaps = np.abs(steps) > limit
    if not leaps.any():
        return pieces
    burst = label(leaps | binary_closing(leaps, np.ones(_BURST)))[0]
    most = 2 + len(rows) / _ROWS_PER_RESET
    lasting = (np.abs(np.bincount(burst, steps)) > limit) | (burst.max() <= most)
    lasting[0] = False
    lasting &= lasting.sum() <= most
    dropped, breaks = np.zeros((2, len(pieces.usable)), dtype=bool)
    dropped[rows[1:]], breaks[rows[1:]] = burst > 0, lasting[burst]
    return pieces.without(dropped, breaks)
