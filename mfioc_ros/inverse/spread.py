"""How far the weights that give K may lie from those found: errors, groups and ranges."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.thresholds import COVERED, ZERO_WEIGHT
from mfioc_ros.support.arrays import Array


def spread(
    problem: ScaledProblem, weights: Array, directions: Array, deviations: Array, groups: Array
) -> dict[str, Any]:
    """Fields of a `CostSolution`, in the user's units.

    The rows of `directions` span the weights that meet the conditions exactly, and those of
    `deviations` are independent one-sigma errors.
    """
    if len(directions) > len(groups):
        return {"freedom": len(directions) - 1, "ranges": _ranges(problem, weights, directions)}
    errors = problem.errors_in_user_units(weights, deviations, groups)
    Q_std, R_std = problem.split(errors)
    fields = {"freedom": len(groups) - 1, "Q_std": Q_std, "R_std": R_std}
    if len(groups) > 1:
        fields |= {"groups": groups, "ranges": _group_ranges(problem, weights, errors, groups)}
    return fields


def _group_ranges(problem: ScaledProblem, weights: Array, errors: Array, groups: Array) -> Array:
    """Any one group may take all of `tr R = m`, or none of it."""
    m, weights = problem.m, weights / problem.weight_units
    weights *= m / weights[-m:].sum()
    shares = groups[:, -m:] @ weights[-m:] @ groups / m
    high = (weights + COVERED * errors) / shares
    high[-m:] = np.minimum(high[-m:], m)
    return np.column_stack([np.zeros_like(high), high])


def _ranges(problem: ScaledProblem, weights: Array, directions: Array) -> Array:
    """Each bound is a linear programme over the mixes of `directions` that keep `tr R`."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    weights, axes = weights / np.linalg.norm(weights), np.linalg.qr(directions.T)[0]
    trace = problem.command_part(1 / problem.weight_units) / problem.m
    held = [trace @ axes / np.linalg.norm(trace)]

    def furthest(toward: Array) -> float:
        found = linprog(-toward, -axes, weights + ZERO_WEIGHT, held, [0], (None, None), "highs")
        return float(-found.fun) if found.success else np.inf

    moves = np.array([[-furthest(-row), furthest(row)] for row in axes])
    units = problem.weight_units * (trace @ weights)
    ranges: Array = np.maximum(weights[:, None] + moves, 0) / units[:, None]
    return ranges
