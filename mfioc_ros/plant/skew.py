"""Rates that are logged later than their states, as filters and differences leave them."""

from __future__ import annotations

import numpy as np

from mfioc_ros.plant.hold import Rates
from mfioc_ros.stats.thresholds import SIGMAS, SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

_UNIT = 0.15  # how far from 1 the entry of A that makes a state another's rate may be
_LATEST = 6.0  # steps


def sensor_skew(rates: Rates, scale: Array, dt: float) -> Array:
    """The part of `[A B]` that may be the sensors' and not the plant's.

    A position whose logged velocity is late seems to move by that velocity and by a share of its
    acceleration. `scale` is the size of each state and command.
    """
    pair, n = rates.pair, len(rates.pair)
    skew = np.zeros_like(pair)
    errors = 0 * pair if rates.covariance is None else rates.covariance.std
    for state, rate in np.argwhere((np.abs(pair[:, :n] - 1) < _UNIT) & ~np.eye(n, dtype=bool)):
        kept = scale * (np.arange(len(scale)) != rate)
        row, along, error = pair[state] * kept, pair[rate] * kept, errors[state] * kept
        late = row @ along / (along @ along + 1e-300)
        noise = SIGMAS * np.linalg.norm(error) + SINGLE_PRECISION * scale[rate]
        explains = np.linalg.norm(late * along) > max(noise, np.linalg.norm(row - late * along))
        if explains and abs(late) < _LATEST * dt:
            skew[state] += late * pair[rate]
            skew[:, rate] -= late * pair[:, state]  # the rates answer an earlier state
    return skew
