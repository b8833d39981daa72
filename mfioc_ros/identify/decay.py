"""Maximum likelihood for a free decay seen through white noise, by variable projection.

With no disturbance every state and command is a sum of the same n modes. Only their n rates are
searched for; their amplitudes follow by least squares. Rates go in pairs `a ± √q`, so that two
real ones can pass smoothly into a complex pair.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from mfioc_ros.arrays import Array
from mfioc_ros.identify.instruments import past_means
from mfioc_ros.identify.regression import kron, rms

_RARELY = 1e-3


@dataclass(frozen=True)
class Decay:
    """`x' = rates (x - rest)` and `u = u_rest - K (x - rest)`, fitted to the whole run."""

    rates: Array
    rates_covariance: Array
    K: Array
    K_covariance: Array
    rest: Array
    u_rest: Array
    start: Array  # the state at the first sample, without its noise
    buried: Array  # rows: state directions whose motion is no larger than noise


@dataclass(frozen=True)
class _Modes:
    parameters: Array
    basis: Array
    orthonormal: Array
    amplitudes: Array
    residual: Array
    cost: float


def fit_decay(t: Array, x: Array, u: Array) -> Decay | None:
    """The fit, or None unless a free decay leaves only white noise in every signal."""
    count, n = x.shape
    duration = t[-1] - t[0]
    signals = np.hstack([x, u])
    if duration <= 0 or count < 4 * n + 10:
        return None
    clock = (t - t[0]) / duration
    noise = np.maximum(
        rms(np.diff(signals, 3, axis=0)) / np.sqrt(20), 1e-12 * rms(signals) + 1e-300
    )
    poles = _first_guess(clock, x)
    if poles is None:
        return None
    with np.errstate(all="ignore"):
        modes = _refine(clock, signals / noise, _as_pairs(poles), offset=True)
        if modes is None:
            return None
        rescale = np.maximum(rms(modes.residual), 1e-3) * np.sqrt(count / (count - n - 2))
        if (rescale > 3).any():
            return None
        noise = noise * rescale
        weighted = signals / noise
        if rescale.max() > 1.5 * rescale.min():
            modes = _refine(clock, weighted, modes.parameters, offset=True)
        else:
            modes = _project(clock, weighted, modes.parameters, offset=True)
        if modes is None or not _is_white(modes.residual):
            return None
        # Most robots rest at zero, and knowing it is worth much: it is kept unless refuted.
        about_zero = _refine(clock, weighted, modes.parameters, offset=False)
    if about_zero and about_zero.cost - modes.cost < chdtri(signals.shape[1], _RARELY):
        modes = about_zero
    return _as_decay(modes, noise, n, duration)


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


def _as_pairs(poles: Array) -> Array:
    """Parameters (a, q) for each pair of poles, then a lone real pole when n is odd."""
    real = np.sort(poles[poles.imag == 0].real)
    upper = poles[poles.imag > 0]
    lone = []
    if len(real) % 2:
        gaps = [np.diff(np.delete(real, out))[::2].sum() for out in range(0, len(real), 2)]
        out = 2 * int(np.argmin(gaps))
        lone, real = [real[out]], np.delete(real, out)
    a = np.concatenate([upper.real, (real[::2] + real[1::2]) / 2])
    q = np.concatenate([-(upper.imag**2), (real[1::2] - real[::2]) ** 2 / 4])
    return np.concatenate([np.column_stack([a, q]).ravel(), lone])


def _split(parameters: Array) -> tuple[Array, Array]:
    paired = len(parameters) // 2 * 2
    q = parameters[1:paired:2]
    return parameters[:paired:2], np.where(np.abs(q) < 1e-8, 1e-8, q)


def _generator(parameters: Array) -> Array:
    """The matrix G with `d/dt basis = basis @ G`."""
    a, q = _split(parameters)
    even = 2 * np.arange(len(a))
    generator = np.diag(parameters)
    generator[even + 1, even + 1], generator[even + 1, even], generator[even, even + 1] = a, q, 1
    return generator


def _project(clock: Array, signals: Array, parameters: Array, offset: bool) -> _Modes | None:
    n = len(parameters)
    a, q = _split(parameters)
    root = np.sqrt(q.astype(complex))
    up, down = np.exp(clock[:, None] * (a + root)), np.exp(clock[:, None] * (a - root))
    basis = np.ones((len(clock), n + offset))
    basis[:, : 2 * len(a) : 2] = (up + down).real / 2
    basis[:, 1 : 2 * len(a) : 2] = ((up - down) / (2 * root)).real
    if n % 2:
        basis[:, n - 1] = np.exp(clock * parameters[-1])
    if not np.isfinite(basis).all():
        return None
    orthonormal, triangle = np.linalg.qr(basis)
    along = orthonormal.T @ signals
    residual = signals - orthonormal @ along
    try:
        amplitudes = np.linalg.solve(triangle, along)
    except np.linalg.LinAlgError:
        return None
    cost = float(np.vdot(residual, residual))
    return _Modes(parameters, basis, orthonormal, amplitudes, residual, cost)


def _refine(clock: Array, signals: Array, parameters: Array, offset: bool) -> _Modes | None:
    """Levenberg-Marquardt on the rates, with Kaufman's Jacobian."""
    n = len(parameters)
    modes, damping = _project(clock, signals, parameters, offset), 1e-6
    for _ in range(30):
        if modes is None:
            return None
        # Each derivative of a mode is, up to the basis itself, time × a mode.
        timed = clock[:, None] * modes.basis[:, :n]
        timed -= modes.orthonormal @ (modes.orthonormal.T @ timed)
        _, q = _split(modes.parameters)
        even, amplitudes = 2 * np.arange(len(q)), modes.amplitudes
        moves = np.zeros((n, n, signals.shape[1]))
        moves[even, even], moves[even, even + 1] = amplitudes[even], amplitudes[even + 1]
        moves[even + 1, even] = amplitudes[even + 1] / (2 * q[:, None])
        moves[even + 1, even + 1] = amplitudes[even] / 2
        if n % 2:
            moves[-1, -1] = amplitudes[n - 1]
        flat = moves.reshape(n, -1)
        curvature = flat @ (timed.T @ timed @ moves).reshape(n, -1).T
        gradient = flat @ (timed.T @ modes.residual).ravel()
        for _ in range(8):
            damped = curvature + np.diag(damping * np.diag(curvature) + 1e-300)
            try:
                step = np.linalg.solve(damped, gradient)
            except np.linalg.LinAlgError:
                return modes
            if not step @ gradient > 0.02 * modes.cost / signals.size:  # far inside the noise
                return modes
            trial = _project(clock, signals, modes.parameters + step, offset)
            if trial is not None and trial.cost < modes.cost:
                modes, damping = trial, damping / 10
                break
            damping = max(damping * 20, 1e-5)
        else:
            break
    return modes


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


def _as_decay(modes: _Modes, noise: Array, n: int, duration: float) -> Decay | None:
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
        shapes, np.hstack([_generator(modes.parameters) @ shapes / duration, -amplitudes[:n, n:]])
    ).T
    rates, K = solved[:n], solved[n:]
    # A mode fitted to noise alone reaches about this strength, and says nothing about K.
    buried = strength < np.sqrt(len(noise)) + 3
    spread = directions.T / (strength * np.where(buried, 0.2, 1)) / noise[:n, None]
    information = spread @ spread.T
    state_noise = np.diag(noise[:n] ** 2)
    law_noise = K @ state_noise @ K.T + np.diag(noise[n:] ** 2)
    return Decay(
        rates,
        kron(4 * rates @ state_noise @ rates.T, information),
        K,
        kron(law_noise, information),
        rest[:n],
        rest[n:],
        start,
        directions[buried] / noise[:n] * rms(motion),
    )
