"""Noise in the log: the Kalman filter that whitens its effect on a residual, and its size.

The sources are white: one on each logged output, one on each logged command, and dither, which is
added to each command and which the controller's memory sees.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from mfioc_ros.law.observer.system import FitSignals, ResidualFilter, ResidualRun
from mfioc_ros.support.arrays import Array

LAGS = 40  # of the residual's autocovariance
_ITERATIONS = 30
_CONVERGED = 1e-7  # the fall in the residual's variance; the error after it is about its square
_SIGNIFICANT = 3.0  # standard errors, below which a source is taken to be absent
_LEAST_DITHER = 1e-6  # of a command's noise, so that an integrator leaves a stable filter


@dataclass(frozen=True)
class LoggingNoise:
    """The variance of each source, with what the residual says of that model."""

    variances: Array
    errors: Array  # their standard errors
    chi_square: float = 0.0  # of the residual's autocovariance against theirs
    freedom: int = 0


def dither_alone(series: FitSignals) -> LoggingNoise:
    """The noise under which a fit is plain least squares, each command in its own deviations."""
    variances = np.append(np.zeros(series.noisy), series.scale**2)
    return LoggingNoise(variances, np.zeros_like(variances))


def whitening(matrix: Array, m: int, noise: LoggingNoise) -> ResidualFilter:
    """The stable system `matrix` with the Kalman gain for this noise, by Hewer's iteration."""
    n = len(matrix) - m
    F, H = matrix[:n, :n], matrix[n:, :n]
    entry = _entry(matrix, m, len(noise.variances)) * np.sqrt(noise.variances)
    G, D = entry[:n], entry[n:]
    J, S = np.zeros((n, m)), D @ D.T
    for iteration in range(_ITERATIONS if G.any() else 0):
        P = _stationary(F + J @ H, (G + J @ D) @ (G + J @ D).T)
        S, before = H @ P @ H.T + D @ D.T, S
        J = -np.linalg.solve(S, H @ P @ F.T + D @ G.T).T
        # From the first gain on it can only fall, so a rise is rounding.
        if iteration and (S.diagonal() >= (1 - _CONVERGED) * before.diagonal()).all():
            break
    return ResidualFilter(matrix, J, np.linalg.inv(np.linalg.cholesky(S)))


def whitening_slopes(system: ResidualFilter, slopes: Array, noise: LoggingNoise) -> ResidualFilter:
    """How J and W follow a stack of changes in the system's matrix."""
    n, m = system.J.shape
    J, W, H, deviations = system.J, system.W, system.matrix[n:, :n], np.sqrt(noise.variances)
    F, G, D = _closed(system.matrix, J, _entry(system.matrix, m, len(deviations)) * deviations)
    dF, dG, dD = _closed(slopes, J, _entry(slopes, m, len(deviations), 0.0) * deviations)
    dH, P = slopes[:, n:, :n], _stationary(F, G @ G.T)
    dP = _stationary(F, _doubled(dF @ P @ F.T + dG @ G.T))
    dS = _doubled(dH @ P @ H.T + dD @ D.T) + H @ dP @ H.T
    pull = (dF @ P + F @ dP) @ H.T + F @ P @ dH.swapaxes(1, 2) + dG @ D.T + G @ dD.swapaxes(1, 2)
    return ResidualFilter(slopes, -pull @ W.T @ W, -0.5 * W @ dS @ W.T @ W)


def measure_noise(
    system: ResidualFilter, series: FitSignals, response: ResidualRun
) -> LoggingNoise:
    """The variances that fit ε's autocovariance, by non-negative least squares and pruning."""
    seen, weights = _autocovariance(response.residual, np.asarray(series.counted.all(axis=1)))
    target = (seen * weights).ravel()
    shapes = _autocovariance_shapes(system, series.noisy, len(seen))
    shapes = (shapes * weights).reshape(-1, len(target)).T
    units = np.linalg.norm(shapes, axis=0) + np.finfo(float).tiny
    shapes, m = shapes / units, len(system.W)
    level = max(float(np.trace(seen[0])) / m, np.finfo(float).tiny)
    target = target / level

    sizes, misfit = nnls(shapes, target, maxiter=100 * len(units))
    # Outputs first, then dither: a logged command's own noise is the plainest explanation.
    for source in [*range(series.noisy - m), *range(series.noisy, len(units))]:
        fewer = shapes * ((sizes > 0) | (np.arange(len(units)) >= series.noisy - m))
        fewer[:, source] = 0
        smaller, worse = nnls(fewer, target, maxiter=100 * len(units))
        if sizes[source] and worse**2 - misfit**2 < _SIGNIFICANT**2:
            sizes, misfit = smaller, worse
    errors = np.array([_error(shapes, sizes > 0, source) for source in range(len(units))])
    variances = level * sizes / units
    variances[-m:] += _LEAST_DITHER * level / (system.W**2).sum(axis=0)
    return LoggingNoise(
        variances, level * errors / units, misfit**2, len(target) - m * (m - 1) // 2
    )


def _error(shapes: Array, present: Array, source: int) -> float:
    """The standard error of one source's size beside those that are present."""
    others = shapes[:, present & (np.arange(len(present)) != source)]
    own = shapes[:, source] - others @ np.linalg.lstsq(others, shapes[:, source], rcond=None)[0]
    return 1 / max(float(np.linalg.norm(own)), 1 / np.sqrt(len(shapes)) / LAGS)


def _autocovariance(residual: Array, whole: Array) -> tuple[Array, Array]:
    """For each lag, and the weights under which a white residual's has unit errors."""
    z, count = residual * whole[:, None], len(residual)
    lags = range(min(LAGS, count // 4) + 1)
    pairs = np.array([max((whole[lag:] & whole[: count - lag]).sum(), 1) for lag in lags])
    sums = np.array([z[lag:].T @ z[: count - lag] for lag in lags])
    weights = np.sqrt(pairs * np.append(0.5, np.ones(len(pairs) - 1)))
    return sums / pairs[:, None, None], weights[:, None, None]


def _autocovariance_shapes(system: ResidualFilter, noisy: int, lags: int) -> Array:
    """The whitened residual's autocovariance under each source at unit variance."""
    n, m = system.J.shape
    F, G, D = _closed(system.matrix, system.J, _entry(system.matrix, m, noisy + m))
    H, into, direct = system.W @ system.matrix[n:, :n], G.T[:, :, None], (system.W @ D).T[:, None]
    P = _stationary(F, into @ into.swapaxes(1, 2))
    shapes = [H @ P @ H.T + direct.swapaxes(1, 2) @ direct]
    carried = F @ P @ H.T + into @ direct
    for _ in range(1, lags):
        shapes.append(H @ carried)
        carried = F @ carried
    return np.stack(shapes, axis=1)


def _entry(matrix: Array, m: int, sources: int, dither: float = 1.0) -> Array:
    """A column for each source: how it enters the state and the residual."""
    n = matrix.shape[-2] - m
    added = np.broadcast_to(dither * np.eye(n + m)[:, n:], (*matrix.shape[:-1], m))
    return np.concatenate([matrix[..., n : n + sources - m], added], axis=-1)


def _closed(matrix: Array, J: Array, entry: Array) -> tuple[Array, Array, Array]:
    """The filter's transition, and the way of the noise into its state and into the residual."""
    n = len(J)
    direct = entry[..., n:, :]
    return matrix[..., :n, :n] + J @ matrix[..., n:, :n], entry[..., :n, :] + J @ direct, direct


def _stationary(F: Array, W: Array) -> Array:
    """`P = F P F' + W` for one W or a stack."""
    size, operator = F.size, np.eye(F.size) - np.kron(F, F)
    return np.asarray(np.linalg.solve(operator, W.reshape(-1, size).T).T.reshape(W.shape))


def _doubled(half: Array) -> Array:
    return np.asarray(half + half.swapaxes(-1, -2))
