"""Which directions of the state the data explores, whatever the units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
