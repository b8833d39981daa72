"""The one conic problem, and the pieces of its dual that the solvers share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mfioc_ros.inverse.layout import Layout
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.progress import advance

Outcome = Literal["converged", "infeasible", "unfinished"]

ACTIVITY = "Solving for the weights"
TOLERANCE = 1e-11  # on the optimality conditions, as a share of the solution's norm
# A solution this many times larger than the prior has an R that is singular for all purposes.
FARTHEST = 1e6


class ConicProblem:
    """Minimise `½‖ξ - prior‖² + ½ Σ (normals ξ - levels)² / slack` subject to `ξ - floor ⪰ 0`.

    The rows of `normals` are orthonormal, and one with no slack is an equality. With ξ̄ the
    minimiser without the cones, the primal point of multipliers λ ⪰ 0 is `ξ̄ + H λ`, and the
    dual is `min ½ λ'H λ + λ'(ξ̄ - floor)`.
    """

    def __init__(
        self,
        layout: Layout,
        prior: Array,
        floor: Array,
        normals: Array,
        levels: Array | float = 0.0,
        slack: Array | float = 0.0,
    ) -> None:
        self.layout, self.prior, self.floor = layout, prior, floor
        self.normals, self.levels, self.slack = normals, levels, slack
        self.firmness = 1 / (1 + slack)
        self.unconstrained: Array = prior + self.pull(prior) @ normals
        self.margin: Array = self.unconstrained - floor
        self.size = float(max(prior @ prior, floor @ floor)) ** 0.5

    def pull(self, point: Array) -> Array:
        """The move along each normal that takes `point` to the conditions."""
        pull: Array = (self.levels - self.normals @ point) * self.firmness
        return pull

    def apply_hessian(self, multipliers: Array) -> Array:
        """H λ. Without slack, H projects onto the null space of the conditions."""
        product: Array = multipliers - (self.normals @ multipliers * self.firmness) @ self.normals
        return product

    def dual_objective(self, multipliers: Array) -> float:
        return float(multipliers @ (0.5 * self.apply_hessian(multipliers) + self.margin))

    def block_curvatures(self) -> list[float]:
        """The largest eigenvalue of each diagonal block of H."""
        curvatures = []
        for span in self.layout.spans:
            part = self.normals[:, span]
            if part.shape[1] > len(part):
                curvatures.append(1.0)
            else:
                held = np.linalg.eigvalsh((part.T * self.firmness) @ part)[0]
                curvatures.append(max(1 - float(held), 1e-12))
        return curvatures


@dataclass
class ConicSolution:
    """The best multipliers so far, and how they were reached."""

    point: Array
    multipliers: Array
    outcome: Outcome = "unfinished"
    dual_objective: list[float] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)

    def record(self, problem: ConicProblem, objective: float, residual: float) -> None:
        """Note one iteration, and decide whether it is the last."""
        advance(ACTIVITY)
        self.dual_objective.append(objective)
        self.residuals.append(residual)
        if residual <= TOLERANCE:
            self.outcome = "converged"
        elif -objective > (FARTHEST * problem.size) ** 2:
            # By weak duality no feasible point is any nearer to the prior than that.
            self.outcome = "infeasible"
