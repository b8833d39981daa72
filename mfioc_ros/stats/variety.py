"""Whether motion is persistently exciting, or so simple that a few modes describe all of it."""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len

from mfioc_ros.stats.noise import white_variance
from mfioc_ros.stats.outliers import despiked
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

_BINS_OF_A_MODE = 2  # in a tapered spectrum, where a pair of modes makes one line
_FEWEST_CYCLES = 3
FEWEST_ROWS = 64  # in which the kind of motion can be told
_PUSH = 8.0  # times the noise and the moves around it
_PURE = 0.95  # the share of the power in lines, above which there is nothing else
_BROAD = 0.6  # the share below which lines do not describe the motion
_STEADY = 1.15  # the most by which an oscillation that neither grows nor decays seems to
_SUSTAINED = 3.0  # the same for a robot that is disturbed throughout


def is_cycling(series: Array, n: int) -> bool:
    """Whether a signal is a steady oscillation of at most n modes."""
    if len(series) < FEWEST_ROWS or not _keeps_its_size(series, _STEADY):
        return False
    power = _spectrum(series)
    return bool(power.argmax() >= _FEWEST_CYCLES and _in_lines(power, n) > _PURE)


def is_restless(series: Array, n: int) -> bool:
    """Whether a signal is kept moving, in more ways than n modes and white noise would give it."""
    if len(series) < FEWEST_ROWS or not _keeps_its_size(series, _SUSTAINED):
        return False
    power = _spectrum(series)
    slow = power[: len(power) // 4]
    slow = np.maximum(slow - 3 * power[len(power) // 2 :].mean(), 0)  # what stands out of the noise
    return bool(slow.sum() > power.sum() / 2 and _in_lines(slow, n + 2) < _BROAD)


def pushes(series: Array, noise: Array, kept: Array) -> int:
    """How often the signals leap, with all the rows around the leap kept."""
    moves = np.abs(np.diff(series, axis=0))
    leaps = (moves > _PUSH * np.maximum(noise, despiked(despiked(moves)))).any(axis=1)
    whole = np.convolve(~kept, np.ones(12))[7 : 7 + len(moves)] == 0
    return int((leaps & whole).sum())


def _keeps_its_size(series: Array, factor: float) -> bool:
    sizes = [part.std() for part in np.array_split(series, 4)]
    return bool(max(sizes) < factor * min(sizes))


def _spectrum(series: Array) -> Array:
    tapered = (series - series.mean()) * np.hanning(len(series))
    return np.asarray(np.abs(np.fft.rfft(tapered, next_fast_len(len(series)))) ** 2)


def _in_lines(power: Array, n: int) -> float:
    return float(np.sort(power)[-_BINS_OF_A_MODE * n :].sum() / power.sum())


def is_rich(series: Array, noise: Array, breaks: Array, n: int) -> bool:
    """Whether some column's Hankel matrix has a rank, above the noise, far beyond n.

    A free decay does not. So few numbers describe it that a wrong law fits too, once it may
    choose a delay, a limit or which samples to keep. Motion across `breaks` does not count.
    """
    width = 2 * n + 16
    if len(series) < 2 * width:
        return False
    series = series - series.mean(axis=0)
    rough = rms(np.diff(series, 3, axis=0)) / np.sqrt(20)
    moves = np.diff(series, axis=0)
    white = np.sqrt(white_variance(np.array([moves[:-2], moves[1:-1], moves[2:]])))
    floors = np.minimum(2.5 * noise, 2.5 * (white + rough)) + 1e-6 * series.std(axis=0)
    passed = np.cumsum(breaks)
    for stride in sorted({1, len(series) // (16 * width), len(series) // (3 * width)} - {0}):
        span = (width - 1) * stride
        starts = np.flatnonzero((passed[span:] == passed[:-span]) & ~breaks[:-span])
        starts = starts[:: max(1, len(starts) // 1000) | 1]
        for column, floor in zip(series.T, floors, strict=True):
            windows = column[starts[:, None] + stride * np.arange(width)]
            energy = np.linalg.eigvalsh(windows.T @ windows)
            if (energy > (floor * (np.sqrt(len(windows)) + np.sqrt(width))) ** 2).sum() > width - 6:
                return True
    return False
