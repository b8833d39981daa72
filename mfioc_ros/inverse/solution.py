"""The weights that a descent found, in the user's units and with their errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.descent import Misfit
from mfioc_ros.inverse.solve import progress
from mfioc_ros.inverse.spread import spread
from mfioc_ros.inverse.thresholds import EXACT
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Solution:
    """A cost, and the final weight where it has one of its own."""

    cost: CostSolution
    Q_final: Array | None = None
    Q_final_std: Array | None = None


def solution_of(misfit: Misfit, groups: Array, P: Array, fits: bool, distance: float) -> Solution:
    """With the plant of `misfit.problem` and its scaled cost to go P.

    The errors come from the curvature of χ², and are missing where a direction is left open.
    """
    problem, weights, step = misfit.problem, misfit.weights, misfit.step(groups)
    size, of_states = len(weights), problem.layout.spans[0].stop
    running = np.r_[:of_states, size - problem.layout.size + of_states : size]
    final = np.arange(size - problem.layout.size, size)
    A, B = np.hsplit(problem.plant, [problem.n])
    fields: dict[str, Any] = problem.model_in_user_units(A, B, weights[running], P)
    shown = step.values > EXACT * step.values[0]
    open_count = size - int(shown.sum())
    fields |= progress(misfit.runs) | {"converged": True, "freedom": len(groups) - 1 + open_count}
    fields |= {"gain_distance": distance, "gain_sigmas": misfit.chi_square**0.5}
    Q_final = problem.weights_in_user_units(weights[final])[0] if misfit.has_final else None
    if not fits or (open_count and not problem.source.diagonal):
        return Solution(CostSolution("ok" if fits else "not_optimal", **fields), Q_final)
    deviations = (step.axes * step.units / step.values[:, None])[shown]
    scales = groups[:, problem.layout.rows] * weights[running]
    unseen = np.linalg.svd(step.axes[shown])[2][size - open_count :] * step.units
    directions = np.vstack([scales, unseen[:, running]])
    fields |= spread(problem, weights[running], directions, deviations[:, running], groups)
    if open_count or not misfit.has_final:
        return Solution(CostSolution("ok", **fields), Q_final)
    errors = problem.errors_in_user_units(weights[final], deviations[:, final], groups)
    return Solution(CostSolution("ok", **fields), Q_final, problem.split(errors)[0])
