"""Maximum likelihood for a free decay seen through white noise.

With no disturbance, every state and command is a sum of the same n modes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from mfioc_ros.stats.instruments import past_means
from mfioc_ros.stats.modes import Modes, ModeTimes, as_pairs, generator, project, refine
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array

_OFF_ZERO = 1e-3  # the significance level at which a rest point of zero is given up
_SHARED = 0.3  # a correlation


@dataclass(frozen=True)
class Decay:
    """`x' = rates (x - rest)` and `u = u_rest - K (x - rest)`, fitted to the whole run."""

    discrete: bool  # `rates` is then the step from one sample to the next
    rates: Array
    rates_covariance: Array
    K: Array
    K_covariance: Array
    rest: Array
    u_rest: Array
    start: Array  # the state at the first sample, without its noise
    buried: Array  # rows: state directions whose motion is no larger than noise


def fit_decay(t: Array, x: Array, u: Array) -> Decay | None:
    """The fit, or None unless a free decay leaves only white noise in every signal."""
    count, n = x.shape
    duration = t[-1] - t[0]
    if duration <= 0 or count < 4 * n + 10:
        return None
    times = (t - t[0]) / duration
    decay = _fit(ModeTimes(times, discrete=False), _first_guess(times, x), x, u, duration)
    # Modes that die within a few samples may flip their sign, as no continuous one can.
    energy = ((x - x[-1]) ** 2 / np.maximum(x.var(axis=0), 1e-300)).sum(axis=1)
    if (
        decay is None
        and energy[:20].sum() > energy[20:].sum()
        and np.ptp(np.diff(times)) < 0.01 / count
    ):
        poles = np.linalg.eigvals(least_squares(x[:-1], x[1:]).slope)
        decay = _fit(ModeTimes(np.arange(count), discrete=True), poles, x, u, 1.0)
    return decay


def _fit(
    clock: ModeTimes, poles: Array | None, x: Array, u: Array, duration: float
) -> Decay | None:
    if poles is None:
        return None
    count, n = x.shape
    signals = np.hstack([x, u])
    noise = rms(np.diff(signals, 3, axis=0)) / np.sqrt(20)
    noise = np.maximum(noise, 1e-12 * rms(signals) + 1e-300)
    modes = refine(clock, signals / noise, as_pairs(poles), offset=True)
    if modes is None:
        return None
    rescale = np.maximum(rms(modes.residual), 1e-9) * np.sqrt(count / (count - n - 2))
    if (rescale > 3).any():
        return None
    noise = noise * rescale
    weighted = signals / noise
    again = refine if rescale.max() > 1.5 * rescale.min() else project
    modes = again(clock, weighted, modes.parameters, offset=True)
    if modes is None or not _is_white(modes.residual) or _shares_noise(modes.residual, n):
        return None
    # Most robots rest at zero, and knowing it is worth much: it is kept unless refuted.
    about_zero = refine(clock, weighted, modes.parameters, offset=False)
    if about_zero and about_zero.cost - modes.cost < chdtri(signals.shape[1], _OFF_ZERO):
        modes = about_zero
    return _as_decay(modes, noise, n, duration, clock.discrete)


def _first_guess(clock: Array, x: Array) -> Array | None:
    """Poles from regressing the state on its integral, which averages the noise out."""
    n = x.shape[1]
    scaled = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    areas = np.diff(clock)[:, None] * (scaled[1:] + scaled[:-1]) / 2
    design = np.column_stack([np.cumsum(areas, axis=0), clock[1:], np.ones(len(areas))])
    try:
        slope = np.linalg.solve(design.T @ design, design.T @ scaled[1:])
    except np.linalg.LinAlgError:
        return None
    left = scaled[1:] - design @ slope
    # Under a disturbance what is left wanders; under noise alone it is nearly as rough as noise.
    if np.median(rms(np.diff(left, axis=0)) / np.maximum(rms(left), 1e-300)) < 0.5 and (
        rms(left).max() > 0.05
    ):
        return None
    poles = np.linalg.eigvals(slope[:n])
    return np.asarray(np.minimum(poles.real, 20) + 1j * poles.imag)


def _shares_noise(residual: Array, n: int) -> bool:
    """Whether a command answers the noise in a state, which is then no noise of the log's."""
    scaled = residual / np.maximum(rms(residual), 1e-300)
    correlation = np.abs(scaled[:, :n].T @ scaled[:, n:]).max() / len(scaled)
    return bool(correlation > max(_SHARED, 4.5 / np.sqrt(len(scaled))))


def _is_white(residual: Array) -> bool:
    """Whether no channel follows its own past, or leaps."""
    count, width = residual.shape
    scaled = residual / np.maximum(rms(residual), 1e-300)
    earlier = past_means(scaled).reshape(count, -1, width)
    follows = np.einsum("ijk,ik->jk", earlier, scaled) / np.sqrt((earlier**2).sum(axis=0) + 1e-300)
    return bool(
        follows.max() < 4
        and follows.sum(axis=1).max() < 3.5 * np.sqrt(width)
        and follows[0].min() > -5.5
        and np.abs(scaled).max() < np.sqrt(2 * np.log(scaled.size)) + 1.5
    )


def _as_decay(modes: Modes, noise: Array, n: int, duration: float, discrete: bool) -> Decay | None:
    amplitudes = modes.amplitudes * noise
    shapes = amplitudes[:n, :n]
    offset = len(amplitudes) > n
    rest = amplitudes[n] if offset else np.zeros(len(noise))
    motion = modes.basis[:, :n] @ shapes
    start = motion[0] + rest[:n]
    if offset:
        motion = motion - motion.mean(axis=0)
    _, strength, directions = np.linalg.svd(motion / noise[:n], full_matrices=False)
    if not strength[-1] > 1e-3 or np.linalg.cond(shapes / noise[:n]) > 1e15:
        return None
    solved = np.linalg.solve(
        shapes, np.hstack([generator(modes.parameters) @ shapes / duration, -amplitudes[:n, n:]])
    ).T
    rates, K = solved[:n], solved[n:]
    # A mode fitted to noise alone reaches about this strength, and says nothing about K.
    buried = strength < np.sqrt(len(noise)) + 3
    spread = directions.T / (strength * np.where(buried, 0.2, 1)) / noise[:n, None]
    information = spread @ spread.T
    state_noise = np.diag(noise[:n] ** 2)
    law_noise = K @ state_noise @ K.T + np.diag(noise[n:] ** 2)
    return Decay(
        discrete,
        rates,
        np.kron(4 * rates @ state_noise @ rates.T, information),
        K,
        np.kron(law_noise, information),
        rest[:n],
        rest[n:],
        start,
        directions[buried] / noise[:n] * rms(motion),
    )
