"""The poles of a plant that its commands cannot move."""

from __future__ import annotations

import numpy as np
from scipy.linalg import matrix_balance, null_space

from mfioc_ros.support.arrays import Array

_ROUNDING = 1e-12  # relative to the size of A


def fixed_poles(A: Array, B: Array, discrete: bool) -> list[tuple[complex, bool]]:
    """Each pole that B does not reach, and whether it is stable. (Aᵀ, Cᵀ) gives those C misses."""
    # Near the identity, as at a short step, A hides the couplings that A - I shows.
    shifted, (scale, _) = matrix_balance(
        A - discrete * np.eye(len(A)), permute=False, separate=True
    )
    size = float(np.linalg.norm(shifted, 2)) or 1.0
    reached = np.zeros((len(A), 0))
    fresh = B / scale[:, None]
    fresh = fresh / np.maximum(np.linalg.norm(fresh, axis=0), np.finfo(float).tiny)
    while fresh.size and reached.shape[1] < len(A):
        for _ in range(2):
            fresh = fresh - reached @ (reached.T @ fresh)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        fresh = directions[:, strengths > _ROUNDING]
        reached = np.hstack([reached, fresh])
        fresh = shifted @ fresh / size
    rest = null_space(reached.T) if reached.size else np.eye(len(A))
    return [
        (
            complex(pole) if pole.imag else float(pole.real),
            bool((abs(pole) - 1 if discrete else pole.real) <= -_ROUNDING * size),
        )
        for pole in np.linalg.eigvals(rest.T @ shifted @ rest) + discrete
    ]
