"""Signals as sums of n common modes, by variable projection.

Only the modes' poles are searched for; their amplitudes follow by least squares. Poles go in pairs
`a ± √q`, so that two real ones can pass smoothly into a complex pair.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class ModeTimes:
    """Times at which modes are `exp(pole t)`, or step counts at which they are `pole ** k`."""

    times: Array
    discrete: bool

    def modes(self, poles: Array) -> Array:
        """One column for each pole."""
        times = self.times[:, None]
        return np.asarray(poles**times if self.discrete else np.exp(times * poles))

    def sensitivity(self, basis: Array) -> Array:
        """The derivative of each column with respect to its pole."""
        earlier = np.roll(basis, 1, axis=0) if self.discrete else basis
        return np.asarray(self.times[:, None] * earlier)


@dataclass(frozen=True)
class Modes:
    """`signals ≈ basis @ amplitudes`, where a last column of ones may hold an offset."""

    parameters: Array
    basis: Array
    orthonormal: Array
    amplitudes: Array
    residual: Array
    cost: float


def as_pairs(poles: Array) -> Array:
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


def generator(parameters: Array) -> Array:
    """The matrix G for which `basis @ G` is the basis's derivative, or its next step."""
    a, q = _split(parameters)
    even = 2 * np.arange(len(a))
    matrix = np.diag(parameters)
    matrix[even + 1, even + 1], matrix[even + 1, even], matrix[even, even + 1] = a, q, 1
    return matrix


def project(clock: ModeTimes, signals: Array, parameters: Array, offset: bool) -> Modes | None:
    """The best amplitudes for these poles; None if they overflow or coincide."""
    n = len(parameters)
    a, q = _split(parameters)
    root = np.sqrt(q.astype(complex))
    up, down = clock.modes(a + root), clock.modes(a - root)
    basis = np.ones((len(signals), n + offset))
    basis[:, : 2 * len(a) : 2] = (up + down).real / 2
    basis[:, 1 : 2 * len(a) : 2] = ((up - down) / (2 * root)).real
    if n % 2:
        basis[:, n - 1] = clock.modes(parameters[-1:])[:, 0]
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
    return Modes(parameters, basis, orthonormal, amplitudes, residual, cost)


def refine(clock: ModeTimes, signals: Array, parameters: Array, offset: bool) -> Modes | None:
    """The poles that minimise the residual, by Levenberg-Marquardt from these."""
    rows = len(parameters) * signals.shape[1] + 1

    @lru_cache(maxsize=2)
    def at(trial: tuple[float, ...]) -> tuple[Modes | None, Array, Array]:
        if modes := project(clock, signals, np.array(trial), offset):
            return modes, *_linearised(clock, modes)
        return None, np.full(rows, 1e100), np.zeros((rows, len(trial)))

    if at(tuple(parameters))[0] is None:
        return None
    found = least_squares(
        lambda trial: at(tuple(trial))[1],
        parameters,
        lambda trial: at(tuple(trial))[2],
        method="lm",
        x_scale="jac",
        ftol=0.02 / signals.size,  # far inside the noise
        xtol=1e-14,
        max_nfev=40,
    )
    return at(tuple(found.x))[0]


def _linearised(clock: ModeTimes, modes: Modes) -> tuple[Array, Array]:
    """The residual and Kaufman's Jacobian, rotated into the few rows that the poles can move.

    The last row holds the norm of the rest, so the cost and the Gauss-Newton step are unchanged.
    """
    n, amplitudes = len(modes.parameters), modes.amplitudes
    # Each derivative of a mode is, up to the basis itself, time × a mode.
    timed = clock.sensitivity(modes.basis[:, :n])
    span, triangle = np.linalg.qr(timed - modes.orthonormal @ (modes.orthonormal.T @ timed))
    _, q = _split(modes.parameters)
    even = 2 * np.arange(len(q))
    moves = np.zeros((n, n, amplitudes.shape[1]))
    moves[even, even], moves[even, even + 1] = amplitudes[even], amplitudes[even + 1]
    moves[even + 1, even] = amplitudes[even + 1] / (2 * q[:, None])
    moves[even + 1, even + 1] = amplitudes[even] / 2
    if n % 2:
        moves[-1, -1] = amplitudes[n - 1]
    along = (span.T @ modes.residual).ravel()
    jacobian = np.vstack([-(triangle @ moves).reshape(n, -1).T, np.zeros(n)])
    return np.append(along, np.sqrt(max(modes.cost - along @ along, 0))), jacobian
