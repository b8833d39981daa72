"""Which pairs of rows are one step of the plant, and how long each step lasted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.ticks import GAP, median
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.regression import least_squares
from mfioc_ros.support.arrays import Array

SHORTEST = 0.2  # of the usual step; the rate over a shorter one is mostly noise
ROUNDING = 1e-9  # of a step
_MOSTLY = 0.7  # of the steps
_ENOUGH = 2000  # steps, to tell uneven ones from jitter
_CLEARLY = 0.02  # the share of the residual that taking the stamps at their word must remove


@dataclass(frozen=True)
class StepLengths:
    """Entry k is about the step from row k to row k + 1."""

    dt: float
    linked: Array  # no gap lies between
    fit: Array  # and it may be fitted
    share: Array | None  # each step's length in units of dt; None when the plant steps evenly


def find_steps(samples: Samples, inputs: Array, trusted: Array) -> StepLengths:
    """Uneven stamps may be uneven steps or only a jittery log: the motion tells which."""
    lengths, ticks = np.diff(samples.t), np.diff(samples.tick)
    usual = max(1.0, median(ticks[ticks > 0])) if (ticks > 0).any() else 1.0
    even = ticks == usual
    linked = (ticks >= 0) & (ticks <= GAP * usual)
    dt = float(lengths[even].mean()) if even.any() else 1.0
    evenly = StepLengths(dt, linked, even & trusted, np.where(linked, ticks / usual, 1.0))
    if (even == linked).all():
        evenly = StepLengths(dt, linked, even & trusted, None)
    if even.sum() > _MOSTLY * linked.sum() and np.ptp(lengths[even]) <= ROUNDING * dt:
        return evenly
    share = np.where(linked, lengths / dt, 1.0)
    timed = StepLengths(dt, linked, linked & trusted & (share > SHORTEST), share)
    rows = np.flatnonzero(timed.fit & (ticks > 0))[:_ENOUGH]
    z = np.hstack([samples.x, inputs])[rows]
    if len(rows) < z.shape[1] + 4:
        return evenly
    moves = samples.x[rows + 1] - samples.x[rows]

    def misfit(shares: Array) -> float:
        residual = least_squares(z, moves / shares[:, None]).residual * shares[:, None]
        return float(np.log(column_medians(np.abs(residual)) + 1e-300).mean())

    if even.sum() < (1 - _MOSTLY) * linked.sum():
        return timed
    return timed if misfit(share[rows]) < misfit(ticks[rows] / usual) - _CLEARLY else evenly
