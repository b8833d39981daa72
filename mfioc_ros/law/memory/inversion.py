"""Differences that read the last command back from the plant, and so are no part of a law."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.regression import SHARP
from mfioc_ros.law.memory.selection import project

_AS_WELL = 2.0  # times the energy of the law's own residual
_SIGMAS = 3.0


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
    for gains, u, left in zip(law.K, samples.u.T, law.left.T, strict=True):
        diffs = [each.column for each in law.derived if each.kind == "diff" and gains[each.column]]
        if not diffs or not len(rows):
            continue
        table = np.column_stack([samples.x[rows][:, [*logged, *diffs]], u[rows - back], u[rows]])
        table -= table.mean(axis=0)
        last, this = (project(table[:, :-2].T, table[:, -2:])[1] ** 2).T
        if last.mean() < SHARP**2 * u[rows].var() and law.rich:
            return True
        closer = (this - last).mean() > _SIGMAS * (this - last).std() / np.sqrt(len(rows))
        if closer and last.mean() < _AS_WELL * left[rows].var():
            return True
    return False
