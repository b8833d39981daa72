"""Whether a fit leaves only noise, and how far its parameters may be off."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.observer.descent import DynamicFit
from mfioc_ros.law.observer.log import deviation
from mfioc_ros.law.observer.noise import measure_noise
from mfioc_ros.law.observer.system import FitSignals, ResidualRun
from mfioc_ros.support.arrays import Array

_FALSE_ALARM = 1e-4
_SLIGHT = 0.01  # the share of a residual that may be predictable, if the errors allow for it
SMALL = 1e-3  # of the command, that may be left in any shape: a rounded set point leaves as much
_INPUT_LAGS = (0, 1, 2, 4, 8, 16)
_BLOCKS = 4
_DRAWN_ROWS = 1000
_MOSTLY_NOISE = 0.5  # of the information on a direction, beyond which it has none


def structure(fit: DynamicFit[Any]) -> float:
    """The share of ε that is predictable, by the worst of three χ² tests less its critical value.

    They test ε's autocovariance, its regression on the inputs, and a drift of the parameters.
    """
    if fit.exact or fit.misfit == np.inf:
        return float(not fit.exact)
    noise = measure_noise(fit.system, fit.series, fit.response)
    tests = (noise.chi_square, noise.freedom), _follows_inputs(fit), _drifts(fit)
    excess = max(beyond_chance(*test) for test in tests)
    return float(np.clip(excess / max(fit.response.freedom, 1), 0, 1))


def explains(fit: DynamicFit[Any], predictable: float) -> bool:
    """Whether the controller accounts for the commands, given its residual's `structure`."""
    return (predictable <= _SLIGHT and fit.error < 1) or fit.error <= SMALL


def _follows_inputs(fit: DynamicFit[Any]) -> tuple[float, int]:
    """χ² and freedom of the residual's regression on the inputs that do not share its noise."""
    series = fit.series
    clean = np.ptp(series.signals, axis=0) > 0
    clean[: series.noisy] &= fit.noise.variances[: series.noisy] == 0
    clean[series.commands] = False
    rows = np.flatnonzero(series.counted.all(axis=1))
    rows = rows[rows >= _INPUT_LAGS[-1]]
    inputs = np.hstack([series.signals[rows - lag][:, clean] for lag in _INPUT_LAGS])
    return follows(fit, rows, inputs)


def _drifts(fit: DynamicFit[Any]) -> tuple[float, int]:
    """χ² and freedom of what each block of rows would gain from parameters of its own."""
    axes, strengths, along = fit.curvature
    basis = (axes / strengths[:, None])[along != 0] @ fit.jacobian
    residual, gained, freedom = fit.response.residual.ravel(), -float(along @ along), -len(basis)
    for rows in np.array_split(np.arange(len(residual)), _BLOCKS):
        pull, own = basis[:, rows] @ residual[rows], basis[:, rows] @ basis[:, rows].T
        step, _, rank, _ = np.linalg.lstsq(own, pull, rcond=1e-6)
        gained, freedom = gained + float(pull @ step), freedom + int(rank)
    return gained / fit.variance, freedom


def follows(fit: DynamicFit[Any], rows: Array, signals: Array) -> tuple[float, int]:
    """χ² and freedom of the regression of these rows of the residual on `signals`."""
    if not 0 < 2 * signals.shape[1] < len(rows):
        return 0.0, 1
    signals = (signals - signals.mean(axis=0)) / deviation(signals)
    slopes, _, rank, _ = np.linalg.lstsq(signals, fit.response.residual[rows], rcond=1e-10)
    return float(((signals @ slopes) ** 2).sum() / fit.variance), int(rank) * slopes.shape[1]


def beyond_chance(chi_square: float, freedom: int) -> float:
    """χ² less its critical value, or zero."""
    return max(chi_square - float(chdtri(max(freedom, 1), _FALSE_ALARM)), 0.0)


def parameter_errors(fit: DynamicFit[Any], predictable: float) -> Array:
    """Independent errors of the parameters, in rows.

    The covariance is `σ² (JᵀJ - J₀ᵀJ₀)⁻¹ JᵀJ (JᵀJ - J₀ᵀJ₀)⁻¹`, where J₀ is the Jacobian under
    logging noise alone, which looks like excitation. σ² is weighted by leverage and raised by the
    `predictable` share of ε. Two more rows are the bias from an error in the noise's variances.
    """
    plain = fit.deviations
    if fit.exact:
        return plain
    series, noise = fit.series, fit.noise
    noisy, m = series.noisy, len(series.scale)
    jacobian, _ = _under_noise_alone(fit, noise.variances[:noisy])
    apparent = plain @ jacobian / np.sqrt(fit.variance)
    shares, axes = np.linalg.eigh(apparent @ apparent.T)
    boost = np.where(shares < _MOSTLY_NOISE, 1 / (1 - shares.clip(0, _MOSTLY_NOISE)), len(series))
    deviations = boost[:, None] * (axes.T @ plain)
    biases = []
    for doubted in (np.arange(noisy) < noisy - m, np.arange(noisy) >= noisy - m):
        jacobian, residual = _under_noise_alone(fit, noise.errors[:noisy] * doubted)
        biases.append(deviations @ (jacobian @ residual) @ (axes.T @ plain) / fit.variance)
    leverage = ((plain @ fit.jacobian) ** 2).sum(axis=0)
    uneven = leverage @ fit.response.residual.ravel() ** 2 / leverage.sum() / fit.variance
    hidden = np.sqrt(max(uneven, 1) + predictable * fit.response.freedom)
    return np.vstack([hidden * deviations, *biases])


def _under_noise_alone(fit: DynamicFit[Any], variances: Array) -> tuple[Array, Array]:
    """The Jacobian and the residual that a draw of noise would give, as for the whole series."""
    part: FitSignals = fit.series.part(slice(_DRAWN_ROWS))
    signals = np.zeros_like(part.signals)
    draw = np.random.default_rng(0).standard_normal((len(part), part.noisy))
    signals[:, : part.noisy] = draw * np.sqrt(variances * len(fit.series) / len(part))
    response = ResidualRun(
        fit.system, FitSignals(signals, part.counted, part.first, part.noisy, part.scale)
    )
    return response.jacobian(fit.slopes), response.residual.ravel()
