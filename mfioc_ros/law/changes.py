"""Quick scans of lags on the signals' changes, for when their levels hide the delay."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.lags import longest_lag
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.differences import trimmed_slope
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.support.arrays import Array

_FARTHEST = 10  # steps, for the scan of changes
_SCANNED = 16_000  # rows times lags
_STEADIER = 0.9  # what another lag may leave of the changes, as a share


def steadiest_lag(pairing: Pairing, lag: int, order: int = 1) -> int:
    """The lag under which the command's differences of this order follow the error's best.

    A term that is held, or that drifts, hides in the levels and hardly shows in the differences.
    """
    near = lag + np.array(sorted(range(-_FARTHEST, _FARTHEST + 1), key=abs))
    lags = np.append(near, np.setdiff1d(np.arange(int(longest_lag(pairing)) + 1), near))
    fewest = 10 * (pairing.x.shape[1] + 1)
    moving = (np.diff(pairing.command_tick) > 0) & np.diff(pairing.feedback, axis=0).all(axis=1)
    newest = order + spread_of(moving[order - 1 :], max(_SCANNED // len(lags), 2 * fewest))
    rows = newest - np.arange(order, -1, -1)[:, None]
    index, found = pairing.locate(pairing.command_tick[rows] - lags[:, None, None])
    whole = found[0].all(axis=0)
    if whole.sum() < fewest:
        return lag
    moves = pairing.wrapped(np.diff(pairing.x[index[..., whole]], axis=1))
    if pairing.reference is not None:
        moves -= np.diff(pairing.reference[rows[:, whole]], axis=0)
    changes = np.diff(pairing.feedback[rows[:, whole]], order, axis=0)[0]
    miss = trimmed_slope(np.diff(moves, order - 1, axis=1)[:, 0], changes, rounds=5)[1]
    return int(lags[miss.argmin()]) if miss.min() < _STEADIER * miss[0] else lag


def leaping_lag(samples: Samples, lag: int) -> int:
    """The lag under which the command leaps when the state does.

    Between pushes every lag may fit, and a command that a push saturates shows no gain.
    """
    calm = ~(samples.spikes[1:] | samples.spikes[:-1]) & (np.diff(samples.tick) == 1)
    state, command = (_leaps(signals, calm) for signals in (samples.x, samples.feedback))
    shifts = sorted(range(-_FARTHEST, _FARTHEST + 1), key=abs)
    return lag + max(shifts, key=lambda shift: float(command @ np.roll(state, shift)))


def _leaps(signals: Array, calm: Array) -> Array:
    moves = np.diff(signals, axis=0) * calm[:, None]
    energy = ((moves / (rms(moves) + 1e-300)) ** 2).sum(axis=1)
    sudden: Array = np.maximum(energy - np.roll(energy, 1), 0)
    return sudden
