"""What a log adds to a signal: white noise, and rounding to counts."""

from __future__ import annotations

import numpy as np

from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.support.arrays import Array

_JOLT = 20.0  # times the usual energy of a second difference
_NEIGHBOURS = 10.5  # counts within which two values are near enough to show the grid
_MOST_DECIMALS = 6
_ON_GRID = 0.05  # of a count


def white_variance(moves: Array) -> Array:
    """Each column's white-noise variance, from three successive moves (3 × rows × columns).

    Their second differences are combined so that both a random walk and smooth motion cancel.
    """
    if not moves.shape[1]:
        return np.zeros(moves.shape[2])
    bend, next_bend = np.diff(moves, axis=0)
    size = bend**2 + next_bend**2
    calm = size <= _JOLT * column_medians(size)
    variance: Array = -((size / 4 + bend * next_bend) * calm).sum(axis=0) / calm.sum(axis=0)
    return np.maximum(variance, 0)


def quantum(values: Array) -> Array:
    """The step to which each column is rounded, in counts or in decimals; zero if it is not."""
    return np.array([_step(np.unique(series)) for series in values.T])


def _step(levels: Array) -> float:
    gaps = np.diff(levels)
    if not len(gaps):
        return 0.0
    counts = gaps[gaps < _NEIGHBOURS * gaps.min()] / gaps.min()
    if len(counts) > min(4, len(gaps) - 1) and np.abs(counts - np.rint(counts)).max() < _ON_GRID:
        return float(gaps.min())
    units = 10.0 ** -np.arange(_MOST_DECIMALS + 1)
    counts = levels[:: 1 + len(levels) // 50, None] / units
    written = (np.abs(counts - np.rint(counts)) < 1e-6).all(axis=0)
    return float(units[written.argmax()]) if written.any() and len(gaps) > _NEIGHBOURS else 0.0
