"""Levels at which a command stops following its law."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.limits import Limits
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.outliers import column_medians, despiked
from mfioc_ros.support.arrays import Array

_RIM = 0.08  # the share of a command's range, at each end, that may hold a plateau
_RETURNS = 10  # times that a command must come back to its very largest value to show a limit


def inner_range(u: Array, limits: Limits) -> Limits:
    """Limits so cautious that no plateau can lie inside them."""
    smooth = np.sort(despiked(despiked(u)), axis=0)
    low, high = smooth[0], smooth[-1]
    for column, values in enumerate(np.sort(u, axis=0).T):
        # A value that is hit again and again far out is the limit, whatever lies beyond it.
        repeats = values[:-3][values[:-3] == values[3:]]
        if len(repeats) > len(u) // 50:
            levels, counts = np.unique(repeats, return_counts=True)
            levels = levels[counts > len(u) // 50]
            middle, spread = (low[column] + high[column]) / 2, high[column] - low[column]
            low[column] = levels[levels < middle - spread / 8].max(initial=low[column])
            high[column] = levels[levels > middle + spread / 8].min(initial=high[column])
    rim = np.where(high > low, _RIM * (high - low), -np.inf)
    return Limits(np.maximum(low + rim, limits.low), np.minimum(high - rim, limits.high))


def piles_up(u: Array, inner: Limits) -> bool:
    """Whether some command is more often near an end of its range than just inside that."""
    rim = np.nan_to_num(_RIM * (inner.high - inner.low), posinf=0)
    for beyond in (u - inner.high, inner.low - u):
        outer, next_in = (beyond >= 0).sum(axis=0), ((beyond < 0) & (beyond > -rim)).sum(axis=0)
        if ((outer > 1.2 * next_in) & (outer > 0.01 * len(u))).any():
            return True
    return False


def find_plateaus(u: Array, wanted: Array, inner: Limits, limits: Limits) -> Limits:
    """Add the limits at which `u` stops following `wanted`, the law fitted inside `inner`."""
    inside = ~inner.reached(u)
    if not inside.any():
        return limits
    noise = column_medians(np.abs(u - wanted)[inside]) * 1.5
    low, high = limits.low.copy(), limits.high.copy()
    for column in range(u.shape[1]):
        span = inner.high[column] - inner.low[column]
        if np.isfinite(span):
            command, law, scale = u[:, column], wanted[:, column], noise[column] + 1e-9 * span
            top = _plateau(command, law, inner.high[column], span, scale)
            bottom = -_plateau(-command, -law, -inner.low[column], span, scale)
            low[column], high[column] = max(low[column], bottom), min(high[column], top)
    return Limits(low, high)


def _plateau(u: Array, wanted: Array, rim: float, span: float, noise: float) -> float:
    """The lower edge of the plateau above `rim`, or infinity when the command follows the law."""
    outer = u[u >= rim]
    if len(outer) < 2:
        return np.inf
    level = median(outer)
    edges = [level] if (outer == level).sum() >= max(3, len(outer) // 2) else []
    if (beyond := wanted > level + 2 * noise).sum() >= 2:
        level = median(u[beyond])
        spread = float(np.quantile(np.abs(u[beyond] - level), 0.7))
        overshoot = float(np.quantile(wanted[beyond] - level, 0.8))
        if level >= rim and overshoot > 3 * noise and spread < min(0.3 * overshoot, _RIM * span):
            edges.insert(0, level - 3 * spread)
    for edge in edges:
        # At rest the command is flat too, but so is the law, and it asks for no more.
        rows = u >= edge - 1e-9 * span
        low, high = np.quantile(wanted[rows] - u[rows], [0.15, 0.75])
        if high > noise and high - low > max(noise, 0.05 * span if rows.mean() > 0.3 else 0):
            return edge - 1e-9 * span
    top = u == u.max()
    if (top[1:] & ~top[:-1]).sum() >= _RETURNS and top.sum() > (u == u[~top].max()).sum():
        return float(u.max() - 1e-9 * span)  # noise may carry it there where the law never does
    return np.inf
