"""The mark of a controller that plans around its limits, as MPC does."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.plateaus import inner_range, piles_up
from mfioc_ros.support.arrays import Array

_HORIZON = 25  # rows around a limit in which a plan may differ from the plain law
_CONCENTRATED = 10.0  # how many times larger the misfit's energy is there than elsewhere
_FEWEST = 10  # rows


def plans_around_limits(law: Law) -> bool:
    """Whether the law holds far from a limit of the command or the state, and fails near it.

    An integrator that winds up fails only afterwards, and a glitch fails anywhere.
    """
    samples = law.samples
    miss = ((law.clip_residual(samples.u, law.left) / law.command_scale) ** 2).sum(axis=1)
    return any(_fails_near(limit, miss) for limit in (law.saturated, _rides_a_bound(samples.x)))


def _fails_near(limit: Array, miss: Array) -> bool:
    passed = np.cumsum(np.pad(limit, (_HORIZON + 1, _HORIZON)))
    ahead = passed[2 * _HORIZON + 1 :] > passed[_HORIZON : -_HORIZON - 1]
    near = passed[2 * _HORIZON + 1 :] > passed[: -2 * _HORIZON - 1]
    if min(ahead.sum(), (~near).sum()) < _FEWEST:
        return False
    return bool(miss[ahead].mean() > _CONCENTRATED * miss[~near].mean())


def _rides_a_bound(x: Array) -> Array:
    """The rows in which a state lies at an end of its range at which it often stays."""
    rows = np.zeros(len(x), dtype=bool)
    for column in x.T[:, :, None]:
        inner = inner_range(column, Limits.given((), 1))
        middle = float(np.median(column))
        if piles_up(column, inner) and inner.low[0] < middle < inner.high[0]:
            rows |= inner.reached(column)
    return rows
