"""Quick scans of lags on the signals' changes, for when their levels hide the delay."""

from __future__ import annotations

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from mfioc_ros.law.lags import LONGEST_DELAY
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.support.arrays import Array

_FARTHEST = 10  # steps, for the scan of changes
_ECHO_ROWS = 4000
_STEADIER = 0.9  # what another lag may leave of the changes, as a share


def steadiest_lag(pairing: Pairing, lag: int) -> int:
    """The lag under which most changes of the command follow those of the state.

    A term that is held, or that drifts, hides in the levels and hardly shows in the changes.
    """
    later = spread_of(np.diff(pairing.command_tick, prepend=pairing.command_tick[0]) > 0)
    pairs = np.array([later - 1, later])
    near = sorted(range(-_FARTHEST, _FARTHEST + 1), key=abs)
    lags = np.append(lag + np.array(near), _echo(pairing) + np.arange(-1, 2))
    index, found = pairing.locate(pairing.command_tick[pairs] - lags[:, None, None])
    rows = found.all(axis=(0, 1))
    if rows.sum() < 10 * (pairing.x.shape[1] + 1):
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


def _echo(pairing: Pairing) -> int:
    """The delay, short or long, after which the command bends most as the state did."""
    index, found = pairing.locate(pairing.command_tick[-_ECHO_ROWS:])
    state = np.diff(pairing.wrapped(np.diff(pairing.x[index], axis=0)), axis=0)
    command = np.diff(pairing.feedback[-_ECHO_ROWS:], 2, axis=0)
    per_command = max(1.0, median(np.diff(pairing.command_tick)))
    reach = int(min(LONGEST_DELAY / pairing.step / per_command, found.sum() / 8))
    if reach < 1:
        return 0
    size = next_fast_len(len(state) + reach)
    state, command = (rfft(np.sign(each), size, axis=0) for each in (state, command))
    energy = sum(
        (irfft(state.conj() * each[:, None], size, axis=0)[: reach + 1] ** 2).sum(axis=1)
        for each in command.T
    )
    return round(int(np.argmax(energy)) * per_command)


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
