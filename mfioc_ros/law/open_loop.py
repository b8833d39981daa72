"""Marks of a plant's own equation, read backwards, that holds in the differences too.

A robot that nothing disturbs follows its command, so the command is then all but a function of
the state, whatever sends it. `differences.hausman_spread` exposes the other cases.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mfioc_ros.law.law import Law
from mfioc_ros.stats.outliers import despiked
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.thresholds import NEGLIGIBLE
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.stats.variety import FEWEST_ROWS
from mfioc_ros.support.arrays import Array

_SMOOTH = 3.3  # how much the square of a move grows over twice the time: 4 if smooth, 2 if kicked
_CLOSELY = 0.1  # of the command's deviation
_UNITY = 0.03
_CORRELATED = 0.85
_LEAP = 8.0  # times the moves around it


def followed_set_point(law: Law) -> int | None:
    """A state that only follows a command in its own units, as a position-controlled joint does."""
    samples, miss = law.samples, np.abs(law.K[:, : len(law.noise)] + 1)
    if samples.is_driven:
        return None
    for command, state in np.argwhere(miss < _CLOSELY):
        x, u = samples.x[:, state], samples.u[:, command]
        tracks = not law.exact and np.sqrt(np.mean((u - x) ** 2)) < _CLOSELY * u.std()
        # In one free decay, any two signals go together.
        if tracks or (miss[command, state] < _UNITY and _chases(x, u) and law.rich):
            return int(state)
    return None


def _chases(x: Array, u: Array) -> bool:
    """Whether `dx/dt = a (u - x)` with a > 0, integrated over a few rows or many."""
    gap = np.cumsum(u - x) - (u - x)
    return len(x) >= FEWEST_ROWS and any(
        np.corrcoef(gap[rows:] - gap[:-rows], x[rows:] - x[:-rows])[0, 1] > _CORRELATED
        for rows in (4, FEWEST_ROWS // 2)
    )


def leads(law: Law) -> bool:
    """Whether the command comes before its state: the log is skewed, or the state answers it."""
    return law.delay < 0 and law.lag < 0


def rests_at_several_levels(law: Law) -> bool:
    """Whether the command leaps from level to level, as it does when a set point steps.

    A state that leaps just after it, as a motor's current does, is then its effect. After pushes,
    which a skewed log would show in the same order, it would come back to one level.
    """
    u = despiked(law.samples.u[law.used])[:, (law.residual_rms / law.command_scale).argmin()]
    moves = np.abs(np.diff(u))
    leaps = moves > _LEAP * median_filter(moves, FEWEST_ROWS) + NEGLIGIBLE * u.std()
    recent = np.convolve(leaps, np.ones(FEWEST_ROWS // 2))[: len(leaps)]
    first = np.flatnonzero(leaps & (recent == 1))
    sudden = len(first) > 2 and 2 * (moves[leaps] ** 2).sum() > (moves**2).sum()
    return sudden and not law.samples.is_driven and 2 * u[first - 2].std() > u.std()


def is_smooth(law: Law) -> bool:
    """Whether the commands answer no logged input, no push and no sensor's noise."""
    return not law.samples.is_driven and moves_smoothly(law)


def moves_smoothly(law: Law) -> bool:
    """Whether the commands' mean square move grows as the square of the time."""
    u = law.samples.u
    if len(u) < FEWEST_ROWS:
        return False
    # A jolt that contradicts the law is no evidence for it.
    obeyed = uniform_filter1d(law.outliers.astype(float), FEWEST_ROWS) < MATERIAL
    one, two, four = (rms((u[k:] - u[:-k])[obeyed[k:] & obeyed[:-k]]) ** 2 for k in (1, 2, 4))
    # Differences between the three are free of the log's own noise.
    return bool((four - two > _SMOOTH * (two - one)).all() and (four > 2 * one).all())
