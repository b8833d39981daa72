"""Which directions of the state the data explores, whatever the units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfioc_ros.stats.noise import white_variance
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

# Below this share of the strongest direction, rounding alone moves K by more than a millionth.
FLOOR = 1e-10


@dataclass(frozen=True)
class Excitation:
    """Principal directions of the states, each state in units of its own deviation."""

    spectrum: Array  # RMS along each, the strongest as 1
    missing: Array  # rows: the directions that never move


def measure_excitation(x: Array) -> Excitation:
    """The excitation of samples in rows. The operating point is free, so only motion counts."""
    count, n = x.shape
    if count < 2:
        return Excitation(np.zeros(n), np.eye(n))
    size = np.abs(x).max(axis=0)
    relative = x / np.where(size > 0, size, 1)
    relative -= relative.mean(axis=0)
    deviation = rms(relative)
    scaled = relative / np.where(deviation > 1e-13, deviation, np.inf)
    if count < n:
        scaled = np.vstack([scaled, np.zeros((n - count, n))])
    energy = np.linalg.eigvalsh(scaled.T @ scaled)[::-1]
    if energy[-1] > 1e-8 * energy[0]:  # the Gram matrix is quicker, and exact enough this far
        return Excitation(np.sqrt(energy / energy[0]), np.zeros((0, n)))
    _, strength, directions = np.linalg.svd(scaled, full_matrices=False)
    spectrum = strength / strength[0] if strength[0] > 0 else strength
    return Excitation(spectrum, directions[spectrum < FLOOR])


def name_directions(directions: Array, names: Sequence[str]) -> list[str]:
    """Each direction as a sum of states, reduced so that few states appear in each."""
    rows = np.array(directions, dtype=float)
    for index, row in enumerate(rows):
        pivot = np.abs(row).round(6).argmax()
        row /= row[pivot]
        others = np.arange(len(rows)) != index
        rows[others] -= np.outer(rows[others, pivot], row)
    return [_as_sum(row / np.abs(row).max(), names) for row in rows]


def _as_sum(row: Array, names: Sequence[str]) -> str:
    text = ""
    for weight, name in zip(row, names, strict=True):
        if abs(weight) >= 0.05:
            sign = (" - " if weight < 0 else " + ") if text else ("-" if weight < 0 else "")
            text += sign + (name if abs(weight) > 0.995 else f"{abs(weight):.2f} {name}")
    return text


def is_rich(series: Array, noise: Array, breaks: Array, n: int) -> bool:
    """Whether some column holds far more independent motions than n modes would give it.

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
