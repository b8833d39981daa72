"""Whether the robot's outputs bear out the given model."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.observer.descent import LqgFit
from mfioc_ros.law.observer.starts import gains_of
from mfioc_ros.law.observer.system import run_system, spectral_radius
from mfioc_ros.support.arrays import Array

_OWN_LAGS = (1, 2, 3, 4, 6, 9, 16)
_INPUT_LAGS = (0, 1, 6)
_FALSE_ALARM = 0.01  # generous, since a missed contradiction is the worse mistake


def contradicts_model(fit: LqgFit) -> bool:
    """Whether the observer's innovations `y - C x̂` depend on what was added to the command.

    On the right model they are made of noise alone, whatever its size and whatever L is.
    """
    model, series, (K, L, N) = fit.family.model, fit.series, gains_of(fit)
    (n, m), p = model.B.shape, len(model.C)
    L = fit.family.form.to_predictor(model) @ L
    if max(spectral_radius(model.A - L @ model.C), spectral_radius(model.A - model.B @ K)) >= 1:
        return True
    seen, inputs = series.signals[:, : p + m], series.signals[:, p + m :]
    predictor = [[model.A - L @ model.C, L, model.B], [-model.C, np.eye(p, p + m)]]
    innovations = run_system(np.block(predictor), n, seen, series.first).errors
    added = inputs @ np.hstack([np.eye(m), N]).T + fit.response.errors * ~series.counted
    loop = np.block([[model.A - model.B @ K, model.B], [np.zeros((1, n + m))]])
    driven = np.hstack([run_system(loop, n, added, series.first).states, added])

    rows = np.arange(_OWN_LAGS[-1], len(series))
    own = np.hstack([np.ones((len(rows), 1)), *(innovations[rows - lag] for lag in _OWN_LAGS)])
    both = np.hstack([own, *(driven[rows - lag] for lag in _INPUT_LAGS)])
    (before, known), (after, rank) = (_left(each, innovations[rows]) for each in (own, both))
    chi_square = max(len(rows) - rank, 0) * (before - after)
    return bool(chi_square > chdtri(max(rank - known, 1) * p, _FALSE_ALARM))


def _left(regressors: Array, targets: Array) -> tuple[float, int]:
    """The log determinant of what a regression leaves, and its rank."""
    regressors = regressors / (np.linalg.norm(regressors, axis=0) + np.finfo(float).tiny)
    slopes, _, rank, _ = np.linalg.lstsq(regressors, targets, rcond=1e-9)
    left = targets - regressors @ slopes
    return float(np.linalg.slogdet(left.T @ left)[1]), int(rank)
