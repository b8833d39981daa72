"""Differences that read the last command back from the plant, and so are no part of a law."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.pieces import smoothed
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import CLEARLY, SHARP, SIGMAS
from mfioc_ros.support.arrays import Array

_WIDTHS = (1, 4)  # rows in an average: differenced noise can make any fit look as good as another
_LEAST_WEIGHT = 0.5  # of a set point, in a law that has no integral to bring the state there


def inverts_the_plant(law: Law) -> bool:
    """Whether some command's differences tell the last command as well as they tell this one.

    A plant's motion follows from the command before it, and a controller's command from the motion
    before it. In one free decay everything follows from everything, so a tie there shows nothing.
    """
    samples, back = law.samples, 1 + max(round(law.lag), 0)
    rows = back + np.flatnonzero(
        law.used[back:] & law.used[:-back] & (samples.run[back:] == samples.run[:-back])
    )
    logged = np.setdiff1d(np.arange(law.K.shape[1]), [each.column for each in law.derived])
    for gains, u, left, deaf in zip(law.K, samples.u.T, law.left.T, _are_deaf(law), strict=True):
        diffs = [each.column for each in law.derived if each.kind == "diff" and gains[each.column]]
        if not diffs or not len(rows):
            continue
        table = np.column_stack([samples.x[rows][:, [*logged, *diffs]], u[rows - back], u[rows]])
        last, this = _misses(table)
        if last.mean() < SHARP**2 * u[rows].var() and law.rich:
            return True
        closer = (this - last).mean() > SIGMAS * (this - last).std() / np.sqrt(len(rows))
        if (closer or deaf) and all(
            _misses(smoothed(table, width))[0].mean() < CLEARLY * smoothed(left[rows], width).var()
            for width in _WIDTHS
        ):
            return True
    return False


def _misses(table: Array) -> Array:
    """In rows, the squares of what the other columns leave of each of the last two."""
    table = table - table.mean(axis=0)
    return np.asarray(project(table[:, :-2].T, table[:, -2:])[1].T ** 2)


def _are_deaf(law: Law) -> list[bool]:
    """For each command, whether it hardly answers a reference that its state follows."""
    samples = law.samples
    if law.G is None or samples.reference is None:
        return [False] * len(law.K)
    followed = samples.error.var(axis=0) < samples.reference.var(axis=0)
    integrals = [each.column for each in law.derived if each.kind == "integral"]
    followed[[each.column for each in law.derived]] = False
    weak = (law.K + law.G) * law.K < _LEAST_WEIGHT * law.K**2
    return list(weak[:, followed].any(axis=1) & ~law.K[:, integrals].any(axis=1))
