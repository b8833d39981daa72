"""How two signals bear on each other over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from mfioc_ros.support.arrays import Array

_LAGS = 4
_SCALES = (1, 4, 16, 64)  # samples that are averaged into one
_MOST_ROWS = 6000
_CHANCE = 1e-6
_ALIKE = 0.9  # the correlation of a rate with its position's differences


def correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-300))


def influence(cause: Array, effect: Array, given: Sequence[Array] = ()) -> float:
    """Granger's measure: the share of the effect's prediction error that the cause's past removes.

    The prediction is from the past of the effect and of the `given` signals. The share is the
    largest over several time scales, and 0 where chance could give as much.
    """
    shares = [0.0]
    for scale in _SCALES:
        effects, *others, causes = (_past(each, scale) for each in (effect, *given, cause))
        known = np.column_stack(
            [np.ones(len(effects)), effects[:, 1:], *(o[:, 1:] for o in others)]
        )
        spare = len(known) - known.shape[1] - _LAGS
        if spare < 3 * _LAGS:
            break
        without = _left(known, effects[:, 0])
        if without > 1e-14 * len(known):
            left = _left(np.column_stack([known, causes[:, 1:]]), effects[:, 0])
            ratio = (without - left) / _LAGS / (left / spare + 1e-300)
            shares.append(1 - left / without if fdtrc(_LAGS, spare, ratio) < _CHANCE else 0.0)
    return max(shares)


def is_filtered(source: Array, output: Array) -> bool:
    """Whether the output is a linear filter's of the source, to within rounding."""
    outputs = _past(output, 1)
    known = np.column_stack([np.ones(len(outputs)), outputs[:, 1:]])
    left = _left(np.column_stack([known, _past(source, 1)]), outputs[:, 0])
    alone = _left(known, outputs[:, 0])
    return alone > 1e-14 * len(known) and left < 1e-4 * alone


def innovations(signals: Sequence[Array], rows: Array) -> Array:
    """For each signal, what the past of them all does not foretell, in some of the rows."""
    kept = _past_rows(rows).all(axis=1)
    pasts = [_past(each, 1)[kept] for each in signals]
    lags = int(np.clip(kept.sum() // (4 * len(signals)), 1, _LAGS))
    known = np.column_stack([np.ones(kept.sum()), *(each[:, 1 : lags + 1] for each in pasts)])
    present = np.column_stack([each[:, 0] for each in pasts])
    left = present - known @ np.linalg.lstsq(known, present, rcond=1e-9)[0]
    return np.asarray(left.T * np.array([[each.std()] for each in signals]))


def feedthrough(cause: Array, effect: Array) -> float:
    """How much of a surprise in the cause shows in the same sample of the effect; 0 if unclear."""
    a, b = innovations([cause, effect], np.ones(len(cause), dtype=bool))
    if a.std() < 1e-5 * cause.std() or correlation(a, b) ** 2 < 25 / len(a):
        return 0.0
    return float(a @ b / (a @ a))


def is_derivative(rate: Array, position: Array, t: Array) -> bool:
    """Whether one is the other's derivative with respect to seconds, with no factor."""
    sums = np.cumsum(rate * np.diff(t, prepend=t[0]))
    moved, summed = position[8:] - position[:-8], sums[8:] - sums[:-8]
    alike = max(correlation(moved, np.roll(summed, shift)) for shift in (-1, 0, 1)) > _ALIKE
    return alike and bool(abs(moved.std() - summed.std()) < 0.2 * moved.std())


def is_predictable(signal: Array) -> bool:
    """Whether it is a few steady sines. Any two such signals are linear functions of each other."""
    coarse = signal[:: max(len(signal) // 500, 1)] - signal.mean()
    first, *_, last = np.array_split(coarse, 3)
    if len(coarse) < 12 * _LAGS or last.std() < 0.5 * first.std():
        return False
    rows = np.lib.stride_tricks.sliding_window_view(np.diff(coarse), 3 * _LAGS)
    left = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    return bool(left.std() < 1e-9 * coarse.std())


def is_rate(rate: Array, position: Array) -> bool:
    """Whether one is the other's derivative, in any unit, and perhaps filtered."""
    sums = np.cumsum(rate)
    for span in (2, 8, 32):
        if len(rate) > 8 * span:
            moved, summed = position[span:] - position[:-span], sums[span:] - sums[:-span]
            lags = {0, 1, span // 4}
            if max(correlation(moved[: len(moved) - n], summed[n:]) for n in lags) > _ALIKE:
                return True
    return False


def _past(signal: Array, scale: int) -> Array:
    """Rows of a standardised signal's block means: the present one, then `_LAGS` earlier ones."""
    means = signal[: len(signal) // scale * scale].reshape(-1, scale).mean(axis=1)
    if len(means) <= _LAGS:
        return np.empty((0, _LAGS + 1))
    return _past_rows((means - means.mean()) / (means.std() + 1e-300))


def _past_rows(samples: Array) -> Array:
    rows = np.lib.stride_tricks.sliding_window_view(samples, _LAGS + 1)[:, ::-1]
    return np.asarray(rows[:: (len(rows) // _MOST_ROWS + 1) | 1])


def _left(regressors: Array, target: Array) -> float:
    residual = target - regressors @ np.linalg.lstsq(regressors, target, rcond=1e-7)[0]
    return float(residual @ residual)
