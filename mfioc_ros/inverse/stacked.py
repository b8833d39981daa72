"""One Q and R for the stationary gains at several operating points: the same rows, stacked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.descent import Residual, WeightsFit, descend
from mfioc_ros.inverse.riccati import regulator
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array

Whitening = Callable[[Array], Array]  # from gaps in the scaled gains, in rows, to standard errors

_OPENING_ROUNDS = 3
_INSIDE = 1e-6  # of the largest weight: a zero in Q may hide a mode on the edge of stability


def gain_gap(point: ScaledProblem, weights: Array, at_data: bool) -> tuple[Array, Array]:
    """The LQR gain of the weights less K, flattened, and its derivative by them."""
    (A, B), (Q, R) = np.hsplit(point.plant, [point.n]), point.split(weights)
    K = point.K if at_data else regulator(A, B, Q, R, point.discrete).K
    conditions = Conditions(point.layout, K, A - B @ K, B, point.discrete)
    curvature = R + B.T @ conditions.cost_to_go(weights) @ B if point.discrete else R
    slope = np.linalg.solve(curvature, conditions.matrix().reshape(point.m, -1)).reshape(K.size, -1)
    return (K - point.K).ravel(), slope


def stationary_residual(
    points: Sequence[ScaledProblem], whiten: Whitening, at_data: bool = False
) -> Residual:
    """From each point's K to the LQR gain of the weights there.

    With `at_data` it is linearised at K, where the conditions are linear in the weights.
    """

    def residual(weights: Array) -> tuple[Array, Array]:
        gaps = [gain_gap(point, weights, at_data) for point in points]
        white = whiten(np.vstack([np.column_stack(gap) for gap in gaps]))
        return white[:, 0], white[:, 1:]

    return residual


def fit_stationary(points: Sequence[ScaledProblem], whiten: Whitening, groups: Array) -> WeightsFit:
    """The weights whose gains are nearest. Raises LinAlgError if a K does not stabilise."""
    problem, weights = points[0], points[0].prior
    opening = stationary_residual(points, whiten, at_data=True)
    for _ in range(_OPENING_ROUNDS):
        weights = WeightsFit(problem, weights, *opening(weights)).step(groups).solve([])
    residual = stationary_residual(points, whiten)
    inside = _INSIDE * np.abs(weights).max() * problem.layout.on_diagonal
    for start in (weights, weights + inside):
        with suppress(LinAlgError):
            return descend(problem, residual, start, groups)
    return descend(problem, residual, problem.prior, groups)
