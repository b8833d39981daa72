"""Limits that show in the command alone. A static law fits too badly to find them."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.memory.noise import roughness
from mfioc_ros.law.memory.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array

_FLAT = 1e-3  # of the range: two extreme commands that are this close are tried as a limit
_WIDTHS = np.append(1e-9, np.geomspace(1e-4, 0.04, 16))  # of a plateau, as shares of the range
_CROWDED = 1.4  # times the commands in a band beside it that is three times as wide
_TAIL = 1.3  # times its width, for the noise that falls short of the crowd
_NOISE_BAND = 6.0  # deviations from the top of a noisy plateau to its bottom
_DEEPEST = 0.08  # of the range


def flat_ends(form: Form, u: Array) -> Limits:
    """The form's limits, and each extreme at which a command stays, or which mirrors one."""
    known = form.limits
    if form.clamped_later:
        return known
    low, high = (np.array([_plateau(sign * each) for each in u.T]) for sign in (-1, 1))
    edge = np.minimum(low, high)
    reach = np.maximum(u.max(axis=0), -u.min(axis=0))
    mirrored = (
        (u.max(axis=0) >= edge) & (u.min(axis=0) <= -edge) & (edge > (1 - 4 * _WIDTHS[-1]) * reach)
    )
    low, high = np.where(mirrored, edge, [low, high])
    return Limits(np.maximum(-low, known.low), np.minimum(high, known.high))


def noisy_ends(form: Form, u: Array) -> Limits:
    """Each command's extremes, less its noise: on a crest, a noisy plateau makes no crowd."""
    depth = np.minimum(_NOISE_BAND * roughness(u), _DEEPEST * np.ptp(u, axis=0))
    low, high = u.min(axis=0) + depth, u.max(axis=0) - depth
    return Limits(np.maximum(low, form.limits.low), np.minimum(high, form.limits.high))


def confirmed(law: Law, known: Limits) -> Limits:
    """Of the limits that a law was fitted within, those beyond which it asks, and their mirrors."""
    u, tried, excess = law.samples.u, law.limits, -law.left / law.deviation
    low, high = _asks_beyond(u <= tried.low, -excess), _asks_beyond(u >= tried.high, excess)
    both = (low | high) & (tried.low == -tried.high)
    limits = Limits(
        np.where(low | both, tried.low, known.low), np.where(high | both, tried.high, known.high)
    )
    return known if (limits.hit(u) == known.hit(u)).all() else limits


def _asks_beyond(at_limit: Array, excess: Array) -> Array:
    """For each command, whether it does so in one row or on average, beyond chance."""
    excess = excess * at_limit
    together = excess.sum(axis=0) / np.sqrt(np.maximum(at_limit.sum(axis=0), 1))
    return np.asarray(np.maximum(excess.max(axis=0), together) > SIGMAS)


def _plateau(u: Array) -> float:
    """The lower edge of a crowd of the highest commands, or infinity if they thin out."""
    depths = np.sort(u.max() - u)
    widths = _WIDTHS * depths[-1]
    step = min(depths[depths > widths[0]][:1].sum(), widths[-1] / 2)  # rounding makes ties too
    within, beside = (
        np.searchsorted(depths, widths),
        np.searchsorted(depths, np.maximum(4 * widths, 2.5 * step)),
    )
    crowding = (within >= np.where(_WIDTHS < _FLAT, 2, 3)) * within / (beside - within + 1)
    best = 0 if crowding[0] >= _CROWDED else int(crowding.argmax())  # no noise, no width
    return float(u.max() - _TAIL * widths[best]) if crowding[best] >= _CROWDED else np.inf
