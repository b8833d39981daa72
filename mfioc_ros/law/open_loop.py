"""Marks of a regression that has found the plant's own equation, read backwards, and no controller.

A robot that nothing disturbs follows its command, so the command is then all but a function of
the state, whatever sends it.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from mfioc_ros.law.law import Law
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.screening import Screen
from mfioc_ros.support.arrays import Array

_FEWEST = 64  # rows
_SMOOTH = 3.3  # how much the square of a move grows over twice the time: 4 if smooth, 2 if kicked
_SLOW_MOVE = 0.3  # of a signal's deviation, which sets the motion's time scale
_CROWDED = 0.1  # the share of nearby rows that are outliers
_CLOSELY = 0.1  # of the command's deviation
_UNITY = 0.03
_MOSTLY = 0.7  # a share of energy


def leads_smoothly(law: Law) -> bool:
    """Whether the command comes before its state, with no jolt to show that the log is skewed."""
    return law.delay < 0 and law.lag < 0 and is_smooth(law)


def is_driven_by_residual(law: Law) -> bool:
    """Whether what the law leaves, small as it is, causes most of the motion that is not free."""
    if law.white or not is_smooth(law):
        return False
    span, n = _longest_obeyed(law), len(law.noise)
    rows = _time_scale(law.samples.u[span])
    state, change = _levels_and_changes(law.samples.x[span, :n], rows)
    screen = Screen(state, change / (rms(change) + 1e-300))
    left = screen.left_by(_levels_and_changes(law.left[span], rows)[0])
    return bool((left**2).sum() < (1 - _MOSTLY) * screen.energy.sum()) and law.rich


def followed_set_point(law: Law) -> int | None:
    """A state that only follows a command in its own units, as a position-controlled joint does."""
    samples, miss = law.samples, np.abs(law.K[:, : len(law.noise)] + 1)
    if samples.is_driven:
        return None
    for command, state in np.argwhere(miss < _CLOSELY):
        x, u = samples.x[:, [state]], samples.u[:, [command]]
        tracks = not law.exact and rms(u - x)[0] < _CLOSELY * u.std()
        # In one free decay, any two signals go together.
        if tracks or (miss[command, state] < _UNITY and _chases(x, u) and law.rich):
            return int(state)
    return None


def _chases(x: Array, u: Array) -> bool:
    """Whether a state moves at a rate in proportion to its distance from the command."""
    if len(x) < _FEWEST:
        return False
    rows = _time_scale(x)
    gap, change = _levels_and_changes(u - x, rows)[0], _levels_and_changes(x, rows)[1]
    gap = gap - gap.mean()
    return bool(np.vdot(gap, change) > np.sqrt(_MOSTLY * (gap**2).sum() * (change**2).sum()))


def is_smooth(law: Law) -> bool:
    """Whether the commands answer no logged input, no push and no sensor's noise."""
    u = law.samples.u[_longest_obeyed(law)]
    if law.samples.is_driven or len(u) < _FEWEST:
        return False
    one, two, four = (rms(u[rows:] - u[:-rows]) ** 2 for rows in (1, 2, 4))
    # Differences between the three are free of the log's own noise.
    return bool((four - two > _SMOOTH * (two - one)).all() and (four > 2 * one).all())


def _longest_obeyed(law: Law) -> slice:
    """Rows between crowds of outliers. A jolt that contradicts the law is no evidence for it."""
    crowded = uniform_filter1d(law.outliers.astype(float), _FEWEST) > _CROWDED
    breaks = np.flatnonzero(np.concatenate([[True], crowded, [True]]))
    first = np.diff(breaks).argmax()
    return slice(breaks[first], breaks[first + 1] - 1)


def _time_scale(signals: Array) -> int:
    """The rows in which some signal makes a slow move, beyond its noise."""
    rows, noise = 2, rms(np.diff(signals, axis=0)) ** 2
    move = _SLOW_MOVE**2 * signals.var(axis=0) + noise
    while 32 * rows < len(signals) and (rms(signals[rows:] - signals[:-rows]) ** 2 < move).all():
        rows *= 2
    return rows


def _levels_and_changes(signals: Array, rows: int) -> tuple[Array, Array]:
    """Means over twice these rows, and the changes across them, with the noise averaged out."""
    smooth = uniform_filter1d(signals, rows, axis=0)[rows:-rows]
    levels = uniform_filter1d(smooth, rows, axis=0)[rows // 2 : -(rows // 2)]
    return levels, smooth[rows:] - smooth[:-rows]
