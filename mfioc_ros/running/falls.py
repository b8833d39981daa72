"""Whether a robot has fallen or run away, which it can do while its commands obey the law.

The sign is the law's demand: how far what it asks for is from its mean on the fitted samples, in
units of the most that it was there.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.running.residuals import Residuals
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.support.arrays import Array

_FAR = 2.0  # a demand beyond this is none that the fit has seen
_THROUGHOUT = 0.9  # of a span; a swinging robot passes through the law's range
_AT_LIMIT = 1 / 3  # of a span; a swinging robot's command goes from one limit to the other
_COMING_BACK = 0.99  # the last third of a span asks for less than this share of the first
_RISE = 0.7  # of the greatest demand; above it, gravity or a floor has ended the linear growth
_GROWTH = 4.0  # over less, any smooth rise looks exponential
_FEWEST = 8  # rows of growth; fewer may lie on a curve by chance
_EXPONENTIAL = 0.997  # correlation of log demand with time; under a push or load it is less


def is_far(yardstick: Yardstick, rows: Residuals) -> bool:
    """Whether most of these rows ask for far more than the fitted ones did."""
    return bool(np.median(_demand(yardstick, rows).max(axis=1)) > _FAR)


def has_fallen(yardstick: Yardstick, fresh: Residuals, recent: Residuals) -> bool:
    """`recent` has the `fresh` rows, and those before them in which a fall may have begun."""
    demand = _demand(yardstick, recent)
    if not (demand > _FAR).any():
        return False
    overpowered = _is_overpowered(yardstick, fresh, demand[len(recent) - len(fresh) :])
    return overpowered or _ran_away(demand.max(axis=1), yardstick.span)


def _demand(yardstick: Yardstick, rows: Residuals) -> Array:
    return np.asarray(np.abs(rows.wanted - yardstick.mean) / yardstick.reach)


def _is_overpowered(yardstick: Yardstick, fresh: Residuals, demand: Array) -> bool:
    """Whether a command is at its limit for a span, and yet does not bring the robot back."""
    span, third = yardstick.span, yardstick.span // 3
    denied = (demand > _FAR) & (np.abs(fresh.wanted - fresh.u) > yardstick.reach / _FAR)
    for stop in range(len(fresh), span - 1, -third):
        rows = slice(stop - span, stop)
        first, last = demand[rows][:third].mean(axis=0), demand[rows][-third:].mean(axis=0)
        held = denied[rows].mean(axis=0) >= _THROUGHOUT
        held &= fresh.saturated[rows].mean(axis=0) > _AT_LIMIT
        if (held & (last >= _COMING_BACK * first)).any():
            return True
    return False


def _ran_away(demand: Array, span: int) -> bool:
    """Whether the demand grew exponentially, as an unstable mode does, and stayed for a span.

    A load or a push may take the robot as far, but the demand then rises as a power of time.
    """
    greatest = np.maximum.accumulate(demand[:-span])
    top = _RISE * greatest.max(initial=0.0)
    rise = demand[slice(*greatest.searchsorted([_FAR, top]))]
    if len(rise) < _FEWEST or rise[-1] < _GROWTH * rise[0] or demand[-span:].mean() < top / 2:
        return False
    return bool(np.corrcoef(np.log(rise), np.arange(len(rise)))[0, 1] > _EXPONENTIAL)
