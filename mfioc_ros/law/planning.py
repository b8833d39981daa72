"""The mark of a controller that plans around its limits, as MPC does."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples
from mfioc_ros.support.arrays import Array

_HORIZON = 25  # rows around a limit in which a plan may differ from the plain law
_CONCENTRATED = 10.0  # how many times larger the misfit's energy is there than elsewhere
_FEWEST = 10  # rows
_FEWEST_SPELLS = 3  # one or two are as likely a fall or another controller
_HOLDS = 0.2  # the share of the command that the law may leave far from the limits
_FLAT = 2e-3  # of a command's deviation, for the tolerance of a planner's solver
_TRIVIAL = 1e-6


def plans_around_limits(law: Law, samples: Samples) -> bool:
    """Whether the law holds far from the commands' limits, and fails near them time after time.

    An integrator that winds up fails only afterwards, and a glitch fails anywhere.
    """
    u = samples.u
    low, high = u.min(axis=0), u.max(axis=0)
    wanted = np.clip(u - law.residual(samples), low, high)
    miss = (((u - wanted) / law.command_scale) ** 2).sum(axis=1)
    ends = np.hstack([u == low, u == high])
    at_limit = (ends & (ends.sum(axis=0) >= _FEWEST_SPELLS)).any(axis=1)
    at_limit |= _on_a_plateau(law, u)
    passed = np.cumsum(np.pad(at_limit, (_HORIZON + 1, _HORIZON)))
    ahead = passed[2 * _HORIZON + 1 :] > passed[_HORIZON : -_HORIZON - 1]
    near = passed[2 * _HORIZON + 1 :] > passed[: -2 * _HORIZON - 1]
    if min(ahead.sum(), (~near).sum()) < _FEWEST or miss[~near].mean() > _HOLDS**2:
        return False
    spell = np.cumsum(near & ~np.roll(near, 1))[ahead]
    means = np.bincount(spell, miss[ahead]) / np.maximum(np.bincount(spell), 1)
    failures = (means > _CONCENTRATED * miss[~near].mean() + _TRIVIAL).sum()
    return bool(failures >= _FEWEST_SPELLS and miss[ahead].sum() > miss[~ahead].sum())


def _on_a_plateau(law: Law, u: Array) -> Array:
    """The rows at a limit, unless the law only bends towards it."""
    levels, reached = law.limits.levels(u), law.limits.reached(u)
    gap = np.minimum(np.abs(u - levels.low), np.abs(u - levels.high)) / law.command_scale
    return reached & bool(2 * (gap < _FLAT).any(axis=1).sum() > reached.sum())
