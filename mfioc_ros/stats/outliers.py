"""Rows that do not belong: glitches, foreign commands and pushes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mfioc_ros.stats.regression import Regression, rms
from mfioc_ros.stats.thresholds import MAD, OUTLIER
from mfioc_ros.support.arrays import Array

_TRIM = 2.2  # deviations, while the fit is still looking for the majority


def column_medians(values: Array) -> Array:
    """The upper median of each column."""
    middle = len(values) // 2
    medians: Array = np.partition(np.ascontiguousarray(values.T), middle, axis=1)[:, middle]
    return medians


def despiked(values: Array) -> Array:
    """Each row as the median of itself and the rows two before and after it."""
    if len(values) < 5:
        return values
    before = np.concatenate([values[2:4], values[:-2]])
    after = np.concatenate([values[2:], values[-4:-2]])
    result: Array = np.minimum(
        np.maximum(values, np.minimum(before, after)), np.maximum(before, after)
    )
    return result


def spikes(values: Array) -> Array:
    """Rows with a value that leaps out of line and is back within a row or two."""
    if len(values) < 5:
        return np.zeros(len(values), dtype=bool)
    smooth = despiked(values)
    rough = np.abs(values - smooth)
    stride = max(1, len(values) // 500)
    usual_move = column_medians(np.abs(values[2::stride] - values[:-2:stride]))
    usual_size = column_medians(np.abs(values[::stride] - column_medians(values[::stride])))
    leaps = rough > np.maximum(7 * usual_move, 0.5 * usual_size)
    rows = np.flatnonzero(leaps.any(axis=1))
    # A transient can be fast too, but then the rows around it are no more alike than it is.
    around = smooth[np.clip(rows + np.arange(-3, 4)[:, None], 0, len(values) - 1)]
    found = np.zeros(len(values), dtype=bool)
    found[rows] = (leaps[rows] & (rough[rows] > 2 * np.ptp(around, axis=0))).any(axis=1)
    return found


def amplitude(regressors: Array, rows: Array) -> Array:
    """Each row's distance from the median, with each column in units of its deviation."""
    regressors = despiked(regressors)
    offset = regressors - column_medians(regressors[np.flatnonzero(rows)[:: 1 + rows.sum() // 500]])
    scaled = offset / np.maximum(rms(offset[rows]), 1e-300)
    result: Array = np.sqrt(np.einsum("ij,ij->i", scaled, scaled)) + 1e-300
    return result


def deviations(residual: Array, rows: Array, size: Array, floor: Array) -> Array:
    """Each row's largest residual in robust deviations, as measured on `rows`.

    Errors of timing and linearity grow with the motion. The deviation may too, or a robot that
    mostly rests would have its few informative rows thrown away.
    """
    magnitude = np.abs(residual)
    chosen = np.flatnonzero(rows)
    constant = column_medians(magnitude[chosen[:: max(1, len(chosen) // 1000)]])
    weight = np.cumsum(size[chosen] ** 2)
    draws = chosen[np.searchsorted(weight, np.linspace(0, weight[-1], 403)[1:-1])]
    growing = column_medians(magnitude[draws] / size[draws, None])
    scale = np.maximum(np.maximum(constant, floor), size[:, None] * growing) / MAD
    result: Array = (magnitude / scale).max(axis=1)
    return result


def rounding_floor(target: Array, regressors: Array, slope: Array) -> Array:
    """What writing each number to six digits can leave in a row's residual. Less is no outlier."""
    terms = np.abs(target) + np.abs(regressors) @ np.abs(slope)
    floor: Array = 1e-5 * np.maximum(terms, terms.mean(axis=0)) + 1e-300
    return floor


def fit_majority(
    regress: Callable[[Array], Regression],
    regressors: Array,
    target: Array,
    usable: Array,
    start: Array,
    logged: Array | None = None,
) -> tuple[Regression, Array]:
    """Fit the usable rows that agree with each other; return the fit and those rows.

    `regress` fits a mask of rows, and `start` is the first guess at the good ones. `logged` are
    the values whose digits limit the target, if not its own.
    """
    fewest = max(regressors.shape[1] + 4, usable.sum() // 5)
    rows = usable & start if (usable & start).sum() >= fewest else usable
    size = amplitude(regressors, rows)
    fit = regress(rows)
    floor = rounding_floor(target if logged is None else logged, regressors, fit.slope) / OUTLIER
    residual = target - fit.predict(regressors)
    score = deviations(residual, rows, size, floor)
    heavy_tailed = (score[rows] > 3.5).mean() > 0.004 * target.shape[1] ** 0.5 + 2 / rows.sum()
    if heavy_tailed:
        for _ in range(25):
            spread = rms(residual[rows])
            trimmed = usable & (score < _TRIM + 0.3 * np.log(target.shape[1]))
            if trimmed.sum() < fewest:
                break
            rows, fit = trimmed, regress(trimmed)
            residual = target - fit.predict(regressors)
            score = deviations(residual, rows, size, floor)
            if (rms(residual[rows]) > 0.93 * spread).all() or fit.exact:
                break
    for _ in range(4):
        kept = usable & (score < OUTLIER)
        if kept.sum() < fewest or (kept == rows).all():
            break
        rows, fit = kept, regress(kept)
        score = deviations(target - fit.predict(regressors), rows, size, floor)
    return fit, rows


def runs(flags: Array, length: int) -> Array:
    """The flags that stand in a row of at least `length`."""
    if flags.sum() < length:
        return np.zeros_like(flags)
    starts = np.convolve(flags, np.ones(length), "valid") > length - 0.5
    inside: Array = np.convolve(starts, np.ones(length)) > 0.5
    return inside


def long_runs(flags: Array) -> Array:
    """The flags in runs too long to be chance."""
    lasting = runs(flags, 10)
    by_chance = 100 * len(flags) * flags.mean() ** 10 if flags.mean() < 0.3 else 0
    return lasting if lasting.sum() > by_chance else np.zeros_like(flags)
