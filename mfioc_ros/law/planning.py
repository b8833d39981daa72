"""The mark of a controller that plans around its limits, as MPC does."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.plateaus import FLAT, suspected_limits
from mfioc_ros.law.samples import Samples
from mfioc_ros.support.arrays import Array

_HORIZON = 25  # rows around a limit in which a plan may differ from the plain law
_CONCENTRATED = 10.0  # how many times larger the misfit's energy is there than elsewhere
_FEWEST = 10  # rows
_FEWEST_SPELLS = 3  # one or two are as likely a fall or another controller
_HOLDS = 0.2  # the share of the command that the law may leave far from the limits


def plans_around_limits(law: Law, samples: Samples) -> bool:
    """Whether the law holds far from the commands' limits, and fails near them time after time.

    An integrator that winds up fails only afterwards, and a glitch fails anywhere.
    """
    u = samples.u
    low, high = u.min(axis=0), u.max(axis=0)
    wanted = np.clip(u - law.residual(samples), low, high)
    miss = (((u - wanted) / law.command_scale) ** 2).sum(axis=1)
    at_limit = suspected_limits(u, Limits.given((), len(low))).reached(u)
    if 2 * _is_flat(u[at_limit], low, high).sum() <= at_limit.sum():
        return False  # the law only bends towards its limit
    passed = np.cumsum(np.pad(at_limit, (_HORIZON + 1, _HORIZON)))
    ahead = passed[2 * _HORIZON + 1 :] > passed[_HORIZON : -_HORIZON - 1]
    near = passed[2 * _HORIZON + 1 :] > passed[: -2 * _HORIZON - 1]
    if min(ahead.sum(), (~near).sum()) < _FEWEST or miss[~near].mean() > _HOLDS**2:
        return False
    spell = np.cumsum(near & ~np.roll(near, 1))[ahead]
    means = np.bincount(spell, miss[ahead]) / np.maximum(np.bincount(spell), 1)
    failures = (means > _CONCENTRATED * miss[~near].mean() + FLAT**2).sum()
    return bool(failures >= _FEWEST_SPELLS and miss[ahead].sum() > miss[~ahead].sum())


def _is_flat(u: Array, low: Array, high: Array) -> Array:
    """The rows with a command at one of its extremes, to within a planner's tolerance."""
    return np.asarray((np.minimum(u - low, high - u) < FLAT * (high - low)).any(axis=1))
