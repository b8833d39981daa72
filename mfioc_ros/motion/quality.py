"""What a free run says of a model: its fit, the frequencies that it covers, and what it leaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfioc_ros.support.arrays import Array

_BANDS = 2  # in each octave
_CYCLES = 5  # that an oscillation must last
_NARROW = 0.15  # of its frequency, within which it holds half the residual's power
_NOTABLE = 0.05  # of the command's deviation


class Oscillation(NamedTuple):
    """One that lasts, and that no logged input explains."""

    frequency_hz: float
    amplitude: float  # of the command


def fit_percent(y: Array, errors: Array) -> Array:
    """`100 (1 - ‖ŷ - y‖ / ‖y - mean‖)` of each column."""
    return np.asarray(100 * (1 - np.sqrt(np.mean(errors**2, axis=0)) / y.std(axis=0)))


def covered_hz(y: Array, errors: Array, dt: float) -> float:
    """The top of the highest half octave in which the model explains half of some state's power.

    Changes are compared, since a run that ends elsewhere than it began leaks into all frequencies.
    """
    power = np.abs(np.fft.rfft(np.diff(np.hstack([y, errors]), axis=0), axis=0)[1:]) ** 2
    count = int(_BANDS * np.log2(len(power)))
    edges = np.unique(np.rint(2 ** (np.arange(count) / _BANDS)).astype(int)) - 1
    motion, missed = np.hsplit(np.add.reduceat(power, edges), 2)
    shown = np.flatnonzero((motion > 2 * missed).any(axis=1))
    return float(np.append(edges[1:], len(power))[shown[-1]] / (len(y) * dt)) if len(shown) else 0.0


def oscillation(u: Array, unexplained: Array, dt: float) -> Oscillation | None:
    """A narrow peak in a command's unexplained part, in both of the last two quarters of a run."""
    for command, left in zip(u.T, unexplained.T, strict=True):
        late = left[len(left) // 2 :]
        times = np.arange(len(late))
        late = late - np.polyval(np.polyfit(times, late, 2), times)
        power = np.abs(np.fft.rfft(late)) ** 2
        peak = int(power.argmax())
        near = np.abs(np.arange(len(power)) - peak) <= max(_NARROW * peak, 1)
        sizes = [half.std() for half in np.array_split(late, 2)]
        lasts = min(sizes) > max(_NOTABLE * command.std(), 0.5 * sizes[0])
        if peak >= _CYCLES and lasts and power[near].sum() > 0.75 * power.sum():
            return Oscillation(peak / (len(late) * dt), float(np.sqrt(2) * late.std()))
    return None
