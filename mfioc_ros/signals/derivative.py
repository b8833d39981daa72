"""`d/dt(...)`: the slope of a quintic spline through the samples.

A least-squares spline has no phase lag, takes uneven steps as they come, and passes everything
below its knot rate untouched. The knots are as far apart as the noise warrants (Mallows' Cp),
block by block; on clean data there is one at every sample, and the spline interpolates.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline, make_lsq_spline
from scipy.ndimage import maximum_filter

from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array

_DEGREE = 5
_SPACINGS = (2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128)  # samples from knot to knot
_PENALTY = 4  # for each coefficient; Mallows' 2 would take mildly coloured noise for motion
_BLOCK = 4096
_OVERLAP = 384
_GAP = 10  # steps; nothing is assumed about the signal across a longer one
_BURST = 8  # samples at most
_FEWEST_TO_SMOOTH = 24


def differentiate(t: Array, x: Array, *, wraps: bool = False) -> Array:
    """dx/dt at the sorted times `t`; NaN for a sample with no neighbour."""
    step = max(typical_step(t), typical_step(t[::_BURST]) / _BURST)
    sample = _bursts(t, step)
    count = np.bincount(sample)
    t = np.bincount(sample, t - t[0]) / count
    x = np.bincount(sample, np.unwrap(x) if wraps else x) / count
    slope: Array = np.full(len(t), np.nan)
    if len(t) < 2:
        return slope[sample]
    quantum = _quantum(x)
    cuts = np.flatnonzero((np.diff(t) > _GAP * step) | _leaps(x, quantum)) + 1
    for first, last in zip([0, *cuts], [*cuts, len(t)], strict=True):
        for start in range(first, last if last - first > 1 else first, _BLOCK):
            stop = min(start + _BLOCK, last)
            around = slice(max(first, start - _OVERLAP), min(last, stop + _OVERLAP))
            spline = _spline(t[around] - t[start], x[around] - x[start], quantum)
            slope[start:stop] = spline(t[start:stop] - t[start], 1)
    return slope[sample]


def _bursts(t: Array, step: float) -> Array:
    """Number the samples, those at almost the same time alike: between them a slope is noise."""
    index = np.arange(len(t))
    begins = np.append(True, np.diff(t) > step / 5)
    begins |= (index - np.maximum.accumulate(index * begins)) % _BURST == 0
    begins[1:] &= np.diff(t) > 0
    return np.asarray(np.cumsum(begins) - 1)


def _quantum(x: Array) -> float:
    """The size of an encoder's count, or 0 if the signal does not move in counts."""
    moves = np.abs(np.diff(x))
    moves = moves[moves > 1e-9 * moves.max()]
    if len(moves) < 4:
        return 0.0
    counts = moves / moves.min()
    small = counts[counts < 20.5]
    whole = len(small) >= 4 and np.mean(np.abs(small - small.round()) < 0.02) > 0.95
    # A steady ramp also moves by one amount, but it never rests or takes two.
    uneven = len(moves) < len(x) - 1 or counts.max() > 1.5
    return float(moves.min()) if whole and uneven else 0.0


def _leaps(x: Array, quantum: float) -> Array:
    """Where the signal is set to another value, as at an episode's reset or a glitch."""
    moves = np.abs(np.diff(x))
    if len(moves) < 8:
        return np.zeros(len(moves), dtype=bool)
    neighbours = maximum_filter(moves, footprint=[1, 1, 1, 0, 0, 0, 1, 1, 1], mode="mirror")
    return np.asarray(moves > 10 * np.maximum(neighbours, quantum))


def _spline(t: Array, x: Array, quantum: float) -> Any:
    best, least_risk, noise = None, np.inf, 0.0
    for spacing in _SPACINGS if len(t) >= _FEWEST_TO_SMOOTH else ():
        spans = max(1, (len(t) - _DEGREE) // spacing)
        inner = t[np.linspace(2, len(t) - 3, spans + 1).round().astype(int)[1:-1]]
        knots = np.concatenate([[t[0]] * (_DEGREE + 1), inner, [t[-1]] * (_DEGREE + 1)])
        spline = make_lsq_spline(t, x, knots, _DEGREE)
        residual = spline(t) - x
        misfit, freedom = float(residual @ residual), spans + _DEGREE
        if spacing == _SPACINGS[0]:
            noise = misfit / (len(t) - freedom)
        risk = misfit + _PENALTY * noise * freedom
        # A slow encoder's error is a sawtooth, which Cp would take for motion.
        only_rounding = misfit < len(t) * quantum**2 / 10 and np.abs(residual).max() < quantum
        if risk < least_risk or only_rounding:
            best, least_risk = (None if spacing == _SPACINGS[0] else spline), risk
        if risk > 2 * least_risk or spans == 1:
            break
    if best is not None:
        return best
    return make_interp_spline(t, x, max(k for k in (1, 2, 3, _DEGREE) if k < len(t)))
