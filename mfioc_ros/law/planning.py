"""The mark of a controller that plans around its limits, as MPC does."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.plateaus import inner_range, piles_up
from mfioc_ros.law.samples import Samples
from mfioc_ros.support.arrays import Array

_HORIZON = 25  # rows around a limit in which a plan may differ from the plain law
_CONCENTRATED = 10.0  # how many times larger the misfit's energy is there than elsewhere
_FEWEST = 10  # rows
_FEWEST_SPELLS = 3  # one or two are as likely a fall or another controller
_TRIVIAL = 1e-6


def plans_around_limits(law: Law, samples: Samples) -> bool:
    """Whether the law holds far from a limit of a command or a state, and fails near it each time.

    An integrator that winds up fails only afterwards, and a glitch fails anywhere.
    """
    u, wanted = samples.u, samples.u - law.residual(samples)
    miss = (((u - np.clip(wanted, u.min(axis=0), u.max(axis=0))) / law.command_scale) ** 2).sum(
        axis=1
    )
    at_limit = law.limits.reached(u) | _rides_a_bound(u)
    return any(_fails_near(limit, miss) for limit in (at_limit, _rides_a_bound(samples.x)))


def _fails_near(limit: Array, miss: Array) -> bool:
    passed = np.cumsum(np.pad(limit, (_HORIZON + 1, _HORIZON)))
    ahead = passed[2 * _HORIZON + 1 :] > passed[_HORIZON : -_HORIZON - 1]
    near = passed[2 * _HORIZON + 1 :] > passed[: -2 * _HORIZON - 1]
    if min(ahead.sum(), (~near).sum()) < _FEWEST:
        return False
    spell = np.cumsum(near & ~np.roll(near, 1))[ahead]
    means = np.bincount(spell, miss[ahead]) / np.maximum(np.bincount(spell), 1)
    failures = (means > _CONCENTRATED * miss[~near].mean() + _TRIVIAL).sum()
    return bool(failures >= _FEWEST_SPELLS and miss[ahead].sum() > miss[~ahead].sum())


def _rides_a_bound(x: Array) -> Array:
    """The rows in which a signal lies at an end of its range at which it often stays."""
    rows = np.zeros(len(x), dtype=bool)
    for column in x.T[:, :, None]:
        inner = inner_range(column, Limits.given((), 1))
        middle = float(np.median(column))
        repeats = (
            max((column == end).sum() for end in (column.min(), column.max())) >= _FEWEST_SPELLS
        )
        if (repeats or piles_up(column, inner)) and inner.low[0] < middle < inner.high[0]:
            rows |= inner.reached(column)
    return rows
