"""The estimator for `d/dt` states, whose quick errors cancel in averages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.estimators import fit_white
from mfioc_ros.law.form import Design, Fit, fit_of
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.stats.structure import bias_covariance
from mfioc_ros.support.arrays import Array

_TRUNCATION = 0.01  # as a share of K: differences also err in ways that leave no residual
_ROWS_FOR_EACH = 10  # averages for each regressor


def fit_slow_motion(design: Design) -> Fit | None:
    """Least squares on moving averages of doubling length: the fit with the least variance."""
    quick = fit_white(design)
    if quick is None:
        return None
    usable = design.unsaturated & design.samples.has_past & ~design.samples.spikes
    # A jolt's errors do not average out, so the outliers are tried both in and out.
    fits = [fit for rows in (usable, quick.used) for fit in _averaged(design, rows)]
    best = min(fits, key=lambda fit: _variance(fit, design), default=quick)
    covariance = best.covariance + np.diag((_TRUNCATION * best.K.ravel()) ** 2)
    return replace(best, covariance=covariance, truncation=_TRUNCATION)


def _averaged(design: Design, rows: Array) -> Iterator[Fit]:
    size = design.regressors.shape[1]
    signals, whole = np.hstack([design.regressors, design.samples.feedback]), rows
    while True:
        signals = (signals[:-3:2] + 3 * signals[1:-2:2] + 3 * signals[2:-1:2] + signals[3::2]) / 8
        whole = whole[:-3:2] & whole[1:-2:2] & whole[2:-1:2] & whole[3::2]
        if whole.sum() < _ROWS_FOR_EACH * (size + 2):
            return
        regressors = signals[whole, :size]
        regression = least_squares(regressors, signals[whole, size:])
        errors = design.samples.feedback - regression.predict(design.regressors)
        fit = fit_of(design, regression, regressors, rows, errors)
        yield replace(fit, structure=rms(regression.residual) + 1e-300, exact=False, mixed=0.0)


def _variance(fit: Fit, design: Design) -> float:
    """The summed variance of K's entries, with each signal in units of its deviation."""
    n = fit.K.shape[1]
    covariance = fit.covariance + bias_covariance(fit.regressors[:, :n], fit.structure)
    units = design.samples.error.std(axis=0) / (
        design.samples.feedback.std(axis=0)[:, None] + 1e-300
    )
    return float(np.diag(covariance) @ units.ravel() ** 2)
