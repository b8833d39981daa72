"""The forward problem: the Riccati solve that certifies a model."""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from mfioc_ros.inverse.lyapunov import Lyapunov, is_stable
from mfioc_ros.support.arrays import Array

REFINEMENTS = 30


class Regulator(NamedTuple):
    """The LQR law `u = -K x` and its cost to go `x'P x`."""

    K: Array
    P: Array


def regulator(
    A: Array, B: Array, Q: Array, R: Array, discrete: bool, expected: Array | None = None
) -> Regulator:
    """Solve the Riccati equation from (A, B, Q, R) alone; LinAlgError if nothing stabilises.

    The Hamiltonian's stable subspace gives P, and Newton's method removes its rounding error. A
    gain that already equals `expected` needs no such polish.
    """
    try:
        found = _from_cost_to_go(A, B, R, _stable_subspace(A, B, Q, R, discrete), discrete)
        if expected is not None and relative_distance(found.K, expected) < 1e-11:
            return found
        return _refine(A, B, Q, R, found, discrete)
    except LinAlgError:  # SciPy's extended pencil is slower, and copes with a near-singular R
        method = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                P = method(A, B, Q, R)
        except ValueError as error:
            raise LinAlgError(str(error)) from error
        return _refine(A, B, Q, R, _from_cost_to_go(A, B, R, P, discrete), discrete)


def relative_distance(gain: Array, reference: Array) -> float:
    """‖gain - reference‖ / ‖reference‖, for scaled gains, which are of order one unless zero."""
    gap = gain - reference
    return math.sqrt(np.vdot(gap, gap) / max(float(np.vdot(reference, reference)), 1e-12))


def _stable_subspace(A: Array, B: Array, Q: Array, R: Array, discrete: bool) -> Array:
    n = len(A)
    hamiltonian: Array = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:] = A, -B @ np.linalg.solve(R, B.T)
    hamiltonian[n:, :n], hamiltonian[n:, n:] = -Q, -A.T
    if discrete:  # Cayley's transform of the symplectic pencil, which needs no inverse of A
        identity = np.eye(2 * n)
        total = hamiltonian + identity
        total[:n, n:] *= -1
        total[n:, n:] = A.T + identity[n:, n:]
        identity[n:] *= -1
        hamiltonian = np.linalg.solve(total, hamiltonian - identity)
    if not np.isfinite(hamiltonian).all():
        raise LinAlgError("the model is not finite")
    hamiltonian, _, _, scale, _ = lapack.dgebal(hamiltonian, scale=1)
    _, stable, _, _, axes, _, failed = lapack.dgees(is_stable, hamiltonian, sort_t=1)
    if failed or stable != n:
        raise LinAlgError("the Riccati equation has no stabilising solution")
    axes = axes[:, :n].T * scale
    half = 0.5 * np.linalg.solve(axes[:, :n], axes[:, n:])
    P: Array = half + half.T
    return P


def _from_cost_to_go(A: Array, B: Array, R: Array, P: Array, discrete: bool) -> Regulator:
    pull = B.T @ P
    return Regulator(
        np.linalg.solve(R + pull @ B, pull @ A) if discrete else np.linalg.solve(R, pull), P
    )


def _refine(A: Array, B: Array, Q: Array, R: Array, found: Regulator, discrete: bool) -> Regulator:
    """Kleinman's (in discrete time Hewer's) iteration, which also proves the gain stabilising."""
    last_change = np.inf
    for _ in range(REFINEMENTS):
        K = found.K
        if not np.isfinite(K).all():
            raise LinAlgError("the gain is not finite")
        P = Lyapunov(A - B @ K, discrete).solve(Q + K.T @ R @ K)
        found = _from_cost_to_go(A, B, R, P, discrete)
        change = relative_distance(found.K, K)
        if change < 1e-9 or last_change <= change < 1e-4:
            break
        last_change = change
    return found
