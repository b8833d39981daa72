"""A slow lag, which passes for an integral in a log that is only a few time constants long."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.pieces import smoothed
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import SHARP

_DECISIVE = 0.7  # of the residual's energy, which a leak may leave
_COST = 30.0  # of a leak, in twice the log likelihood
_SLOW = 4  # rows in an average
_FORGOTTEN = 0.1  # the share that an integral may forget in a log, and still be one


def leaks(law: Law) -> bool:
    """Whether a command forgets its own past, as under `du/dt = -u / tau + ...`."""
    samples, rows = law.samples, law.used
    diffs = [each.column for each in law.derived if each.kind == "diff"]
    integrals = [each.column for each in law.derived if each.kind == "integral"]
    states = np.delete(samples.error, diffs, axis=1)
    for gains, u, left in zip(law.K, samples.feedback.T, law.left[rows].T, strict=True):
        if not gains[integrals].any() or left.std() <= SHARP * u[rows].std():
            continue
        table = np.column_stack([states, np.arange(len(u)), np.cumsum(u) - u, u])[rows]
        table -= table.mean(axis=0)
        slopes, rest = project(table[:, :-1].T, table[:, -1])
        # To spare logging noise is no merit, so only the slow part of the gain counts.
        gained = smoothed(left, _SLOW).var() - smoothed(rest, _SLOW).var()
        better = gained > (1 - min(_DECISIVE, np.exp(-_COST / len(rest)))) * left.var()
        if better and -slopes[-1] * len(u) > _FORGOTTEN:
            return True
    return False
