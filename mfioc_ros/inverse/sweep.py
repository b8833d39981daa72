"""The gains of a finite horizon, and their derivatives by the weights."""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.descent import matrices
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array

_NUDGE = 1e-30  # of a complex step, whose derivative has no rounding error
_PADE_REACH = 0.25  # the norm up to which the (2, 2) approximant of exp is good to 1e-6


def discrete_gains(problem: ScaledProblem, A: Array, B: Array, weights: Array) -> Array:
    """K[k] of `Σ x'Q x + u'R u + x[N]'Q_final x[N]` for N stacked steps (A[k], B[k]).

    The result is N × (1 + weights) × m × n: each gain, then its derivative by each weight.
    """
    Q, P, R = matrices(problem, _nudged(weights))
    gains = []
    for A_k, B_k in zip(A[::-1], B[::-1], strict=True):
        pull = B_k.T @ P
        K = np.linalg.solve(R + pull @ B_k, pull @ A_k)
        P = Q + A_k.T @ P @ (A_k - B_k @ K)
        P = 0.5 * (P + P.swapaxes(1, 2))
        gains.append(K)
    return _with_derivatives(np.array(gains[::-1]))


def continuous_gains(
    problem: ScaledProblem, A: Array, B: Array, steps: Array, weights: Array
) -> Array:
    """The same for `-Ṗ = A'P + P A - P B R⁻¹ B'P + Q`, at the N + 1 ends of `steps`.

    A and B are given at those ends and halfway between them. Each step back is
    `P ← (Φ₂₁ + Φ₂₂ P)(Φ₁₁ + Φ₁₂ P)⁻¹`, where Φ is the Hamiltonian's flow by Magnus's expansion to
    fourth order, so a stiff final weight does no harm.
    """
    n = problem.n
    Q, P, R = matrices(problem, _nudged(weights))
    inverse = np.linalg.inv(R)
    hamiltonian = np.empty((len(A), len(Q), 2 * n, 2 * n), dtype=complex)
    A, B = A[:, None], B[:, None]
    hamiltonian[..., :n, :n], hamiltonian[..., n:, n:] = -A, A.swapaxes(2, 3)
    hamiltonian[..., :n, n:], hamiltonian[..., n:, :n] = B @ inverse @ B.swapaxes(2, 3), Q
    early, middle, late = hamiltonian[:-1:2], hamiltonian[1::2], hamiltonian[2::2]
    h = steps[:, None, None, None]
    magnus = h / 6 * (early + 4 * middle + late) + h**2 / 12 * (early @ late - late @ early)
    costs = [P]
    for flow in _exponentials(magnus)[::-1]:
        ends = (flow[..., :n] + flow[..., n:] @ P).swapaxes(1, 2)
        P = np.linalg.solve(ends[..., :n], ends[..., n:])
        costs.append(P)
    return _with_derivatives(inverse @ B[::2].swapaxes(2, 3) @ np.array(costs[::-1]))


def _nudged(weights: Array) -> Array:
    return np.asarray(weights + 1j * _NUDGE * np.eye(len(weights)))


def _with_derivatives(gains: Array) -> Array:
    return np.concatenate([gains[:, :1].real, gains.imag / _NUDGE], axis=1)


def _exponentials(stack: Array) -> Array:
    """By scaling and squaring. SciPy's takes no stack before version 1.9, and loops after it."""
    plain = stack[:, 0].real
    reach = float(np.sqrt(np.abs(plain @ plain).sum(axis=-1).max()))
    if not np.isfinite(reach):
        raise np.linalg.LinAlgError("the model is not finite")
    halvings = int(np.ceil(np.log2(max(reach / _PADE_REACH, 1.0))))
    scaled = stack / 2**halvings
    even = np.eye(stack.shape[-1]) + scaled @ scaled / 12
    flows: Array = np.linalg.solve(even - scaled / 2, even + scaled / 2)
    for _ in range(halvings):
        flows = flows @ flows
    return flows
