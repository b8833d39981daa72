"""Block successive upper-bound minimisation (BSUM) on the dual of the conic problem."""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.conic import TOLERANCE, ConicProblem, ConicSolution
from mfioc_ros.inverse.interior import follow_central_path
from mfioc_ros.inverse.layout import layout_of
from mfioc_ros.inverse.newton import Newton
from mfioc_ros.support.arrays import Array

PLAIN_SWEEPS = 20_000
OPENING_SWEEPS = 2
NEWTON_STEPS_PER_SWEEP = 10
# Shares of the residual that the first round of Newton steps, and a later one, may leave.
STALLED = (0.5, 0.1)
TRIAL_STEPS = 4  # within which the residual must fall at all


def solve_conic(
    problem: ConicProblem, warm: Array | None = None, accelerated: bool = True, limit: int = 150
) -> ConicSolution:
    """Sweep until the optimality conditions hold, with Newton steps between sweeps if accelerated.

    A Newton step or the `warm` multipliers replace λ only if they lower the dual objective, so
    every sweep starts at least as low as the last one ended, and BSUM's O(1/k) bound holds.
    `limit` bounds the accelerated iterations.
    """
    solution = ConicSolution(problem.unconstrained, np.zeros(problem.layout.size))
    margins = np.linalg.eigvalsh(problem.layout.matrix(problem.margin))
    violation = max(-float(margins[0]), 0.0) / _norm(problem.unconstrained)
    if violation <= TOLERANCE:  # the first sweep leaves λ at zero
        solution.record(problem, 0.0, violation)
        return solution

    newton = None
    if warm is not None and warm.shape == solution.multipliers.shape and warm.any():
        if accelerated:
            newton = Newton(problem, warm)
            newton.improve(solution, NEWTON_STEPS_PER_SWEEP)
        elif problem.dual_objective(warm) < 0:
            solution.multipliers = warm
    curvatures: list[float] = []
    while solution.outcome == "unfinished":
        if len(solution.residuals) >= (limit if accelerated else PLAIN_SWEEPS):
            break
        curvatures = curvatures or problem.block_curvatures()
        _sweep(problem, solution, curvatures)
        opened = len(solution.residuals) >= OPENING_SWEEPS
        if accelerated and opened and solution.outcome == "unfinished":
            newton = newton or Newton(problem, solution.multipliers)
            if not _advances(problem, newton, solution):
                follow_central_path(problem, solution)
                break
    return solution


def _advances(problem: ConicProblem, newton: Newton, solution: ConicSolution) -> bool:
    """Take a round of Newton steps, and tell whether they are worth another."""
    count, least = len(solution.residuals), min(solution.residuals)
    rounds = [(NEWTON_STEPS_PER_SWEEP, STALLED[count > NEWTON_STEPS_PER_SWEEP])]
    # Where most directions are conditions, a step on the central path costs less than these.
    if 2 * len(problem.normals) > problem.layout.size and not np.any(problem.slack):
        rounds = [(TRIAL_STEPS, 1.0), (NEWTON_STEPS_PER_SWEEP - TRIAL_STEPS, rounds[0][1])]
    for steps, share in rounds:
        newton.improve(solution, steps)
        if solution.outcome != "unfinished":
            return True
        if min(solution.residuals[count:]) > share * least:
            return False
    return True


def _sweep(problem: ConicProblem, solution: ConicSolution, curvatures: list[float]) -> None:
    """`λ_i ← Π(λ_i - (H λ + ξ̄ - floor)_i / λ_max(H_ii))` for each block in turn."""
    layout = problem.layout
    multipliers = solution.multipliers.copy()
    gradient = problem.apply_hessian(multipliers) + problem.margin
    for block, span, curvature in zip(layout.blocks, layout.spans, curvatures, strict=True):
        multipliers[span] = layout_of(block).project(multipliers[span] - gradient[span] / curvature)
        gradient = problem.apply_hessian(multipliers) + problem.margin
    solution.multipliers, solution.point = multipliers, gradient + problem.floor
    # Zero exactly when ξ - floor and λ are both in the cone and orthogonal.
    mismatch = gradient - layout.project(gradient - multipliers)
    objective = 0.5 * float(multipliers @ (gradient + problem.margin))
    solution.record(problem, objective, _norm(mismatch) / _norm(solution.point))


def _norm(vector: Array) -> float:
    return float(np.sqrt(vector @ vector)) or 1e-300
