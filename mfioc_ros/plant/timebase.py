"""Between continuous dynamics and the steps that samples show."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg

from mfioc_ros.support.arrays import Array


class NoLogarithmError(ArithmeticError):
    """No continuous system makes this step: it has an eigenvalue that is real and not positive."""


def logarithm(step: Array) -> Array:
    """The real principal logarithm of a matrix."""
    poles = np.linalg.eigvals(step)
    if ((poles.real <= 1e-13) & (np.abs(poles.imag) <= 1e-13)).any():
        raise NoLogarithmError
    reach = float(np.abs((poles - 1) / (poles + 1)).max())
    if reach > 0.7:
        with warnings.catch_warnings():  # it reports rounding errors that the certificate covers
            warnings.simplefilter("ignore")
            balanced, (scale, _) = scipy.linalg.matrix_balance(step, permute=False, separate=True)
            try:
                return np.asarray(scipy.linalg.logm(balanced).real * scale[:, None] / scale)
            except ValueError as error:
                raise np.linalg.LinAlgError("the logarithm overflows") from error
    # 2 artanh((M - I) / (M + I)) is many times quicker than SciPy's, and as exact this near to I.
    identity = np.eye(len(step))
    power = np.linalg.solve(step + identity, step - identity)
    square, total = power @ power, power.copy()
    for odd in range(3, int(-38 / np.log(max(reach, 1e-3))) + 8, 2):
        power = power @ square
        total += power / odd
    return 2 * total


def augmented(A: Array, B: Array, corner: float) -> Array:
    """The square matrix [[A, B], [0, corner I]]."""
    n, m = B.shape
    matrix = corner * np.eye(n + m)
    matrix[:n, :n], matrix[:n, n:] = A, B
    return matrix


def discretise(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """One step of `x' = A x + B u` with u held."""
    n = len(A)
    step = scipy.linalg.expm(augmented(A, B, 0) * dt)
    return step[:n, :n], step[:n, n:]


def undiscretise(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The continuous pair whose step, with u held, is (A, B)."""
    n = len(A)
    rates = logarithm(augmented(A, B, 1)) / dt
    return rates[:n, :n], rates[:n, n:]


def held_open_loop(transition: Array, B: Array, K: Array, dt: float) -> Array:
    """The continuous A that steps by `transition` when driven through B by a held `-K x`."""
    A = np.zeros_like(transition)
    for _ in range(200):
        previous = A
        A = logarithm(transition + discretise(A, B, dt)[1] @ K) / dt
        if np.abs(A - previous).max() <= 1e-14 * np.abs(A).max():
            break
    return A


def partial_steps(step: Array, z: Array, share: Array, n: int) -> Array:
    """The first n entries of `(step ** share - I) z` for each row of z and its own share."""
    rates = logarithm(step)
    reach = np.abs(np.linalg.eigvals(rates)).max() * share.max(initial=0)
    term, total, bound = z, np.zeros((len(z), n)), 1.0
    for order in range(1, 100):
        term = term @ rates.T * (share[:, None] / order)
        total += term[:, :n]
        if order > 4 and (bound := bound * reach / (order - 4)) < 1e-14:
            break
    return total
