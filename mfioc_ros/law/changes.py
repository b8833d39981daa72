"""Quick scans of lags on the signals' changes, for when their levels hide the delay."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.lags import longest_lag
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.support.arrays import Array

_FARTHEST = 10  # steps, for the scan of changes
_SCANNED = 30_000  # rows times lags
_STEADIER = 0.9  # what another lag may leave of the changes, as a share


def steadiest_lag(pairing: Pairing, lag: int) -> int:
    """The lag under which most changes of the command follow those of the state.

    A term that is held, or that drifts, hides in the levels and hardly shows in the changes.
    """
    near = lag + np.array(sorted(range(-_FARTHEST, _FARTHEST + 1), key=abs))
    lags = np.append(near, np.setdiff1d(np.arange(int(longest_lag(pairing)) + 1), near))
    fewest = 10 * (pairing.x.shape[1] + 1)
    advances = np.diff(pairing.command_tick, prepend=pairing.command_tick[0]) > 0
    later = spread_of(advances, max(_SCANNED // len(lags), 2 * fewest))
    pairs = np.array([later - 1, later])
    index, found = pairing.locate(pairing.command_tick[pairs] - lags[:, None, None])
    rows = found[0].all(axis=0)
    if rows.sum() < fewest:
        return lag
    moves = pairing.wrapped(np.diff(pairing.x[index[..., rows]], axis=1)[:, 0])
    if pairing.reference is not None:
        moves -= np.diff(pairing.reference[pairs[:, rows]], axis=0)
    changes = np.diff(pairing.feedback[pairs[:, rows]], axis=0)[0]
    moves, changes = (
        each / (np.abs(each).mean(axis=-2, keepdims=True) + 1e-300) for each in (moves, changes)
    )
    weights = 1 / (1 + (moves**2).mean(axis=2, keepdims=True))
    for _ in range(3):  # towards least absolute deviations, at every lag at once
        tools = (moves * weights).transpose(0, 2, 1)
        slopes = np.linalg.solve(tools @ moves + 1e-9 * np.eye(moves.shape[2]), tools @ changes)
        left = np.abs(changes - moves @ slopes).mean(axis=2, keepdims=True)
        typical = np.median(left, axis=1, keepdims=True) + 1e-12
        weights = 1 / np.maximum(left, typical)
    best = int(typical.argmin())
    return int(lags[best]) if typical.min() < _STEADIER * typical.flat[0] else lag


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
