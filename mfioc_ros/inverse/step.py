"""One Gauss-Newton step toward the nearest optimal gain, posed as the conic problem."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from mfioc_ros.inverse.bsum import solve_conic
from mfioc_ros.inverse.conic import ConicProblem, ConicSolution
from mfioc_ros.inverse.layout import Layout
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array

SHRINK = 0.1  # in one step R keeps at least this share of itself, and so stays definite
# The χ² that moving the weights by their own size costs. Full weights are never unique, and
# without more of it they would chase the noise to a singular R.
DIAGONAL_DAMPING, FULL_DAMPING = 0.01, 3.0
LARGEST_MULTIPLIER = 100.0
SOLVED = 1e-7


class Linearised(Protocol):
    """Near `weights`, the misfit of weights w is `offset + jacobian @ w` standard errors."""

    @property
    def problem(self) -> ScaledProblem: ...

    @property
    def layout(self) -> Layout:
        """Of the weights, whose last block is R."""

    @property
    def weights(self) -> Array: ...

    @property
    def offset(self) -> Array: ...

    @property
    def jacobian(self) -> Array: ...


def predict(gap: Linearised, weights: Array) -> float:
    """The χ² of other weights, to first order."""
    misfit = gap.offset + gap.jacobian @ weights
    return float(misfit @ misfit)


class Step:
    """The linearised gap as a conic problem, in units that give each weight the same effect."""

    def __init__(self, gap: Linearised, groups: Array) -> None:
        self.gap = gap
        m, layout = gap.problem.m, gap.layout
        effects = np.linalg.norm(gap.jacobian[:, layout.on_diagonal], axis=0)
        roots = np.maximum(effects, 1e-8 * effects.max() or 1.0) ** -0.5
        self.units = roots[layout.rows] * roots[layout.columns]  # a congruence keeps the cones
        self.units *= np.linalg.norm(gap.weights / self.units)
        self.centre = gap.weights / self.units
        rows = gap.jacobian * self.units
        # The gain ignores the weights' scale, so hold tr(R⁻¹ R_new) of each group as well.
        scale = np.zeros((layout.order, layout.order))
        scale[-m:, -m:] = np.linalg.inv(layout.matrix(gap.weights)[-m:, -m:])
        fixed = layout.vector(scale) * groups[:, layout.rows] * self.units
        firmness = max(np.linalg.norm(rows), 100.0)
        fixed *= firmness / np.linalg.norm(fixed, axis=1, keepdims=True)
        left, values, self.axes = np.linalg.svd(np.vstack([rows, fixed]), full_matrices=False)
        self.values = np.maximum(values, 1e-16 * values[0])
        self.levels = np.concatenate([-gap.offset, fixed @ self.centre]) @ left / self.values

    def solve(self, runs: list[ConicSolution]) -> Array:
        """The weights that minimise the linearised gap, slightly damped."""
        problem, layout = self.gap.problem, self.gap.layout
        floor = SHRINK * self.centre * (layout.rows >= layout.order - problem.m)
        damping = DIAGONAL_DAMPING if problem.source.diagonal else FULL_DAMPING
        conic = self._conic(floor, damping)
        margins, axes = np.linalg.eigh(layout.matrix(conic.margin))
        if margins[0] < 0:
            # Against a cone the multipliers grow as the damping falls, and swamp the solution.
            worst = layout.vector(np.outer(axes[:, 0], axes[:, 0]))
            shares = (self.axes @ worst) ** 2
            give = max(1 - shares.sum() - 1e-14, 0) + shares @ (conic.slack * conic.firmness)
            damping *= max(1, -margins[0] / give / LARGEST_MULTIPLIER)
            damping = max(damping, 1e-3 * predict(self.gap, self.gap.weights))
        for factor in (1, 1e2, 1e4):
            conic = self._conic(floor, factor * damping)
            runs.append(solve_conic(conic, accelerated=problem.source.accelerated, limit=30))
            if runs[-1].residuals[-1] < SOLVED:
                break
        weights: Array = (floor + layout.project(runs[-1].point - floor)) * self.units
        return weights

    def _conic(self, floor: Array, damping: float) -> ConicProblem:
        slack = damping / self.values**2
        return ConicProblem(self.gap.layout, self.centre, floor, self.axes, self.levels, slack)
