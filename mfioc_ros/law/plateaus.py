"""The one way to find the limits of `u = clip(law)`.

A law cannot be fitted before its limits are known, nor the limits found without the law. So it is
first fitted within limits that the command alone suggests, `suspected_limits` or the more cautious
`inner_range`, and `confirmed_limits` or `find_limits` keeps those beyond which it asks for more.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.limits import Limits
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.outliers import column_medians, despiked
from mfioc_ros.stats.thresholds import TIE
from mfioc_ros.support.arrays import Array

FLAT = 1e-3  # of a command's range: values this close are one level
_WIDTHS = np.append(TIE, np.geomspace(1e-4, 0.04, 16))  # of a plateau, as shares of the range
_CROWDED = 1.4  # times the commands in a band beside it that is three times as wide
_TAIL = 1.3  # times its width, for the noise that falls short of the crowd
_RIM = 0.08  # the share of a command's range, at each end, that may hold a plateau
_RETURNS = 10  # times that a command must come back to its very largest value to show a limit


def suspected_limits(u: Array, known: Limits) -> Limits:
    """The known limits, and each extreme at which commands crowd, or which mirrors such a one."""
    low, high = (np.array([_crowded_edge(sign * each) for each in u.T]) for sign in (-1, 1))
    edge, top, bottom = np.minimum(low, high), u.max(axis=0), -u.min(axis=0)
    alike = edge > (1 - 4 * _WIDTHS[-1]) * np.maximum(top, bottom)
    low, high = np.where((top >= edge) & (bottom >= edge) & alike, edge, [low, high])
    return Limits(np.maximum(-low, known.low), np.minimum(high, known.high))


def confirmed_limits(u: Array, suspected: Limits, known: Limits, misses: Array) -> Limits:
    """The known limits, and the suspected ones at which most commands miss the law."""
    low, high = (
        2 * (beyond & misses).sum(axis=0) > beyond.sum(axis=0)
        for beyond in (u <= suspected.low, u >= suspected.high)
    )
    low, high = np.where(low, suspected.low, known.low), np.where(high, suspected.high, known.high)
    return Limits(low, high, known.band)


def _crowded_edge(u: Array) -> float:
    """The lower edge of a crowd of the highest commands, or infinity if they thin out."""
    depths = np.sort(u.max() - u)
    widths = _WIDTHS * depths[-1]
    step = min(depths[depths > widths[0]][:1].sum(), widths[-1] / 2)  # rounding makes ties too
    within = np.searchsorted(depths, widths)
    beside = np.searchsorted(depths, np.maximum(4 * widths, 2.5 * step)) - within
    crowding = (within >= np.where(_WIDTHS < FLAT, 2, 3)) * within / (beside + 1)
    best = 0 if crowding[0] >= _CROWDED else int(crowding.argmax())  # no noise, no width
    return float(u.max() - _TAIL * widths[best]) if crowding[best] >= _CROWDED else np.inf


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


def find_limits(u: Array, wanted: Array, inner: Limits, limits: Limits) -> Limits:
    """`limits`, and the levels at which `u` leaves `wanted`, the law fitted inside `inner`."""
    inside = ~inner.reached(u)
    if not inside.any():
        return limits
    noise = column_medians(np.abs(u - wanted)[inside]) * 1.5
    low, high = limits.low.copy(), limits.high.copy()
    for column in range(u.shape[1]):
        span = inner.high[column] - inner.low[column]
        if np.isfinite(span):
            command, law, scale = u[:, column], wanted[:, column], noise[column] + TIE * span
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
        rows = u >= edge - TIE * span
        low, high = np.quantile(wanted[rows] - u[rows], [0.15, 0.75])
        if high > noise and high - low > max(noise, 0.05 * span if rows.mean() > 0.3 else 0):
            return edge - TIE * span
    top = u == u.max()
    if (top[1:] & ~top[:-1]).sum() >= _RETURNS and top.sum() > (u == u[~top].max()).sum():
        return float(u.max() - TIE * span)  # noise may carry it there where the law never does
    return np.inf
