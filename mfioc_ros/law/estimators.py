"""Estimators of a law whose residual is white: exact, over one free decay, or instrumental."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.form import Design, Fit, fit_of
from mfioc_ros.law.limits import NOISE_REACH
from mfioc_ros.stats.decay import fit_decay
from mfioc_ros.stats.outliers import column_medians, fit_majority
from mfioc_ros.stats.regression import Regression, instrumental, least_squares, rms
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.stats.thresholds import MAD
from mfioc_ros.support.arrays import Array

_PRETEST_ROWS = 40  # rows for each regressor
_COMMAND_NOISE = 0.95  # the share of the residual that is the command's when the state has no noise
_FEWEST_CLEAR = 0.2  # the share of rows that must be clear of the limits for the rest to be dropped


def fit_simple(design: Design) -> Fit | None:
    """Exact data, or one free decay in white noise: neither leaves anything to explain."""
    samples, rows, regressors = design.samples, design.unsaturated, design.regressors
    if not rows.all():
        return None
    size, some = rms(samples.u), spread_of(rows, _PRETEST_ROWS * regressors.shape[1])
    # A test on a few rows spares noisy data the whole regression.
    if len(some) == len(rows) or _may_be_exact(regressors[some], samples.feedback[some], size):
        regression = least_squares(regressors, samples.feedback, size)
        if regression.exact:
            return fit_of(design, regression, regressors, rows)
    if samples.is_driven or samples.run[0] != samples.run[-1]:
        return None
    decay = fit_decay(samples.t, samples.error, samples.feedback)
    if decay is None:
        return None
    intercept = decay.u_rest + decay.K @ decay.rest
    return Fit(
        samples=samples,
        used=rows,
        K=decay.K,
        intercept=intercept,
        covariance=decay.K_covariance,
        errors=samples.feedback - intercept + samples.error @ decay.K.T,
        regressors=regressors,
        structure=np.zeros(len(intercept)),
        buried=decay.buried,
        decay=decay,
    )


def _may_be_exact(regressors: Array, target: Array, size: Array) -> bool:
    return (
        not np.ptp(regressors, axis=0).all() or least_squares(regressors, target, 1e3 * size).exact
    )


def fit_white(design: Design) -> Fit | None:
    """Trimmed two-stage least squares, with past signals as instruments against logging noise."""
    samples, regressors = design.samples, design.regressors
    usable, size = design.unsaturated & samples.has_past, rms(samples.u)
    if usable.sum() <= regressors.shape[1] + 3:
        return None
    tools = samples.instruments.with_more(*[design.terms] if design.form.terms else [])

    def regress(rows: Array) -> Regression:
        return instrumental(regressors[rows], samples.feedback[rows], tools.over(rows), size)

    start = ~samples.spikes
    if design.form.start is not None:
        start &= np.isin(samples.row, design.form.start)
    regression, rows = fit_majority(regress, regressors, samples.feedback, usable, start)
    flattening = np.zeros(samples.u.shape[1])
    if not design.unsaturated.all() and not regression.exact:
        clear = _clear_of_limits(design, regression, rows)
        if clear.sum() <= _FEWEST_CLEAR * rows.sum():
            flattening = _flattening(design, regression, rows)
        elif clear.sum() < rows.sum():
            regression, rows = regress(clear), clear
    if not regression.exact and rows.sum() < 3 * regressors.shape[1] + 12:  # too few to test
        return None
    fit = fit_of(design, regression, regressors[rows], rows)
    return replace(
        fit, covariance=fit.covariance + np.diag((flattening[:, None] * fit.K).ravel() ** 2)
    )


def _flattening(design: Design, regression: Regression, rows: Array) -> Array:
    """The share by which rows too near the limits may have bent each command's gain.

    It is about the share of rows that the limits cut off, times the noise's share of the rest.
    """
    noise = (regression.residual**2).mean(axis=0) / (design.samples.u[rows].var(axis=0) + 1e-300)
    return np.asarray(design.form.limits.hit(design.samples.u).mean(axis=0) * noise / 2)


def _clear_of_limits(design: Design, regression: Regression, rows: Array) -> Array:
    """Without the rows that escaped saturation only by luck of the noise in the command.

    Keeping them would flatten the slope. A choice by a noisy state would steepen it, so they are
    then chosen by the command that the instruments predict.
    """
    samples, limits = design.samples, design.form.limits
    u, variance = samples.u[rows], (regression.residual**2).mean(axis=0)
    own_share = (regression.residual * (u - u.mean(axis=0))).mean(axis=0) / (variance + 1e-300)
    own_noise = own_share > 0.5
    if not own_noise.any():
        return rows
    feedback = regression.predict(design.regressors)
    predicted = samples.instruments.over(np.ones(len(samples), dtype=bool)).project(feedback)
    surprise = column_medians(np.abs(feedback - predicted)) / MAD
    noisy_state = own_share < _COMMAND_NOISE
    margin = NOISE_REACH * np.sqrt(variance + noisy_state * surprise**2)
    wanted = np.where(noisy_state, predicted, feedback) + samples.u - samples.feedback
    near = replace(limits, low=limits.low + margin, high=limits.high - margin).hit(wanted)
    clear: Array = rows & ~(near & own_noise).any(axis=1)
    return clear
