"""A stand-in for the noise in a log, to be passed through whatever is done to the states."""

from __future__ import annotations

import numpy as np

from mfioc_ros.stats.noise import quantum
from mfioc_ros.stats.outliers import MAD, column_medians
from mfioc_ros.support.arrays import Array

_NOISE_ROWS = 1000  # enough to know the noise to a few percent
_FOURTH_DIFFERENCE = 70  # times the variance of white noise


def roughness(x: Array) -> Array:
    """The deviation of each column's white noise or rounding."""
    rows = np.arange(0, len(x) - 4, 1 + len(x) // _NOISE_ROWS)
    rough = np.abs(np.diff(x[rows + np.arange(5)[:, None]], 4, axis=0)[0])  # motion hardly shows
    white = column_medians(rough) / MAD / np.sqrt(_FOURTH_DIFFERENCE) if len(rows) else 0.0
    return np.asarray(np.maximum(white, quantum(x[:_NOISE_ROWS]) / np.sqrt(12)))


def like_noise(x: Array) -> Array:
    """Noise as large as each state's own, held wherever a rounded state stays the same.

    Some of the real noise reached the controller and does no harm, so this is an upper bound.
    """
    draws = np.random.default_rng(0).standard_normal(x.shape) * roughness(x)
    changed = np.diff(x, axis=0, prepend=np.inf) != 0
    latest = np.maximum.accumulate(changed * np.arange(len(x))[:, None], axis=0)
    return np.take_along_axis(draws, latest, axis=0)
