"""How many conditions of optimality are left over to test a design, once the weights are fitted."""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.groups import acting, components, noticeable, weight_groups
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array


def spare_equations(problem: CostProblem) -> int | None:
    """`m n - (n + m - 1)` for each part of the robot, with its own states and commands.

    Parts are told apart in any basis of the commands: a PD on each axis of a quadrotor proves no
    more for being sent through a mixer to four motors. Full weights leave nothing over, and
    without B there are no conditions.
    """
    scaled = ScaledProblem(problem)
    if scaled.B is None:
        return None
    if not problem.diagonal:
        return 0
    groups = weight_groups(scaled)[:, : scaled.n]
    used, spare = acting(scaled).any(axis=0), 0
    for part in components(_couplings(scaled) & (groups.T @ groups)) & used:
        if part.sum() > 1:
            values = np.linalg.svd(scaled.K[:, part], compute_uv=False)
            commands = noticeable(scaled, values, scaled.K_std[:, part].max()).sum()
            spare += max(commands - 1, 0) * (part.sum() - 1)
    return int(spare)


def _couplings(problem: ScaledProblem) -> Array:
    """Which states move which, through the plant or through the controller."""
    K, n = problem.K, problem.n
    (A, B), (A_std, B_std) = np.hsplit(problem.plant, [n]), np.hsplit(problem.plant_std, [n])
    control_std = np.sqrt(B_std**2 @ K**2 + B**2 @ problem.K_std**2)
    drift = A - problem.discrete * np.eye(n)
    links: Array = noticeable(problem, drift, A_std) | noticeable(problem, B @ K, control_std)
    return links
