"""The weights nearest the prior among those that make K exactly optimal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mfioc_ros.arrays import Array
from mfioc_ros.inverse.bsum import solve_conic
from mfioc_ros.inverse.conditions import Conditions, rows_with_cost_to_go
from mfioc_ros.inverse.conic import ConicProblem, ConicSolution
from mfioc_ros.inverse.layout import layout_of
from mfioc_ros.inverse.scaling import ScaledProblem

R_FLOOR = 1e-3  # as a share of the prior's R; it excludes no cost, since any can be scaled up
ROUNDING = 1e-12  # singular values below this share of the largest are zero
COARSEST_ROUNDING = 1e-7
MOST_EQUILIBRATION = 1e3


class ExactFit(NamedTuple):
    weights: Array | None  # None when the linear conditions alone have no solution
    freedom: int
    run: ConicSolution | None


def fit_exactly(problem: ScaledProblem, warm: Array | None) -> ExactFit:
    """Project the prior onto the cone of costs that give K."""
    layout = problem.layout
    normals = gain_normals(problem)
    freedom = layout.size - len(normals) - 1
    if freedom < 0:
        return ExactFit(None, 0, None)
    # With error bars to fall back on, a barely feasible problem is not worth a long search.
    limit = 24 if problem.uncertain and problem.B is not None else 150
    # With no freedom the solutions are one ray, which the first sweep reaches.
    accelerated = problem.source.accelerated or not freedom
    conic = conic_problem(problem, normals)
    run = solve_conic(conic, warm, accelerated, limit if freedom else 1)
    if run.outcome == "infeasible":
        return ExactFit(None, freedom, run)
    weights = run.point[: layout.size]
    if run.residuals[-1] > 0 or problem.source.diagonal:
        # The point meets the linear conditions exactly, and the cones only nearly.
        floor = 0.5 * problem.command_part(conic.floor[: layout.size])
        weights = floor + layout.project(weights - floor)
    return ExactFit(weights, freedom, run)


def conic_problem(problem: ScaledProblem, normals: Array) -> ConicProblem:
    """The conic problem over (Q, R), or for the least norm over the paper's (Q, R, P)."""
    if not problem.least_norm:  # P ⪰ 0 follows from Q ⪰ 0, R ⪰ 0 and a stable closed loop
        floor = R_FLOOR * problem.command_part(problem.prior)
        if problem.source.diagonal:  # a zero in Q may be rounded to either side
            floor[problem.layout.spans[0]] = -1e-9
        return ConicProblem(problem.layout, problem.prior, floor, normals)
    layout = layout_of(*problem.layout.blocks, (problem.n, False))
    lyapunov = rows_with_cost_to_go(problem.layout, problem.K, problem.F, problem.discrete)
    rows = np.concatenate([np.pad(normals, ((0, 0), (0, len(lyapunov)))), lyapunov])
    floor = problem.command_part(layout.on_diagonal.astype(float))
    return ConicProblem(layout, np.zeros(layout.size), floor, np.linalg.qr(rows.T)[0].T)


def gain_normals(problem: ScaledProblem) -> Array:
    """Orthonormal rows that span the conditions which B puts on the weights."""
    if problem.B is None:
        return np.empty((0, problem.layout.size))
    G = Conditions(problem.layout, problem.K, problem.F, problem.B, problem.discrete).matrix()
    G = G / equilibration(G.T)[:, None]
    if not problem.source.diagonal:
        _, values, axes = _svd(G)
        return axes[: _rank(values, G.shape)]
    columns = equilibration(G)
    _, values, axes = np.linalg.svd(G / columns, full_matrices=len(G) < len(columns))
    null = axes[_rank(values, G.shape) :] / columns
    if not len(null):
        return np.eye(len(columns))
    return np.linalg.qr(null.T, mode="complete")[0].T[len(null) :]


def equilibration(matrix: Array) -> Array:
    """Column norms to divide by, bounded so that a column of rounding errors stays small."""
    norms = np.sqrt((matrix * matrix).sum(axis=0))
    bounded: Array = np.maximum(norms, norms.max() / MOST_EQUILIBRATION or 1.0)
    return bounded


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    left, values, right, failed = lapack.dgesdd(matrix.T, full_matrices=0)
    if failed:
        raise np.linalg.LinAlgError("the singular values did not converge")
    return right.T, values, left.T


def _rank(values: Array, shape: tuple[int, ...]) -> int:
    zero = ROUNDING * values[0]
    if shape[0] >= shape[1] and values[-1] < COARSEST_ROUNDING * values[0]:
        # The cost's own direction should be null, so its singular value measures the rounding.
        zero = max(zero, 100 * values[-1])
    return int(np.count_nonzero(values > zero))
