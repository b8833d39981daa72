"""The weights that a descent found, in the user's units and with their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.descent import WeightsFit
from mfioc_ros.inverse.reading import differences
from mfioc_ros.inverse.solve import progress
from mfioc_ros.inverse.spread import spread
from mfioc_ros.inverse.thresholds import COVERED, EXACT
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class DesignCost:
    """A cost, and the final weight where it has one of its own."""

    cost: CostSolution
    Q_final: Array | None = None
    Q_final_std: Array | None = None


def solution_of(
    misfit: WeightsFit, groups: Array, P: Array, fits: bool, distance: float
) -> DesignCost:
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
        return DesignCost(CostSolution("ok" if fits else "not_optimal", **fields), Q_final)
    deviations = (step.axes * step.units / step.values[:, None])[shown]
    scales = groups[:, problem.layout.rows] * weights[running]
    unseen = np.linalg.svd(step.axes[shown])[2][size - open_count :] * step.units
    directions = np.vstack([scales, unseen[:, running]])
    fields |= spread(problem, weights[running], directions, deviations[:, running], groups)
    if open_count or not misfit.has_final:
        return DesignCost(CostSolution("ok", **fields), Q_final)
    errors = problem.errors_in_user_units(weights[final], deviations[:, final], groups)
    return DesignCost(CostSolution("ok", **fields), Q_final, problem.split(errors)[0])


def covering(rivals: Sequence[tuple[DesignCost, float]]) -> DesignCost:
    """The first solution, with errors that reach each of the others as far as its χ² allows."""
    chosen, least = rivals[0][0], min(chi_square for _, chi_square in rivals)
    cost, errors = chosen.cost, _errors(chosen)
    if cost.Q_std is None:
        return chosen
    for other, chi_square in rivals[1:]:
        sigmas = (chi_square - least) ** 0.5
        inside = np.sqrt(max(1 - (sigmas / COVERED) ** 2, 0.0))
        gaps = list(differences(cost, other.cost))
        if chosen.Q_final is not None:
            theirs = other.cost if other.Q_final is None else replace(other.cost, Q=other.Q_final)
            gaps.append(differences(replace(cost, Q=chosen.Q_final), theirs)[0])
        owns = [*_errors(other), *_errors(chosen)[len(_errors(other)) :]][: len(errors)]
        errors = [
            np.maximum(error, np.abs(gap) / max(sigmas, COVERED) + inside * own)
            for error, gap, own in zip(errors, gaps, owns, strict=True)
        ]
    return DesignCost(replace(cost, Q_std=errors[0], R_std=errors[1]), chosen.Q_final, *errors[2:])


def _errors(solution: DesignCost) -> list[Array]:
    errors = solution.cost.Q_std, solution.cost.R_std, solution.Q_final_std
    return [each for each in errors if each is not None]
