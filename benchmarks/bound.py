"""The O(1/k) guarantee of BSUM, with constants that can be computed."""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.support.arrays import Array


def sublinear_bound(plain: CostSolution) -> Array:
    """The paper's `c / (σ k)` after each sweep of a converged run that started at λ = 0.

    Its radius, that of the starting level set about λ*, is at least ‖λ*‖. Using that can only
    lower the bound. H is a projector, so the gradient's Lipschitz constant is 1.
    """
    sigma = 1 / (2 * 3**2 * float(plain.multipliers @ plain.multipliers))
    c = max(4 * sigma - 2, -plain.dual_objective[-1], 2)
    return c / sigma / np.arange(1, plain.iterations + 1)
