"""The weights nearest the prior among those that make K exactly optimal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from mfioc_ros.inverse.bsum import solve_conic
from mfioc_ros.inverse.conditions import Conditions, rows_with_cost_to_go
from mfioc_ros.inverse.conic import ConicProblem, ConicSolution
from mfioc_ros.inverse.layout import layout_of
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array

R_FLOOR = 1e-3  # as a share of the prior's R; it excludes no cost, since any can be scaled up
RANK_TOLERANCE = 1e-12  # singular values below this share of the largest are zero
NEARLY_NULL = 1e-8
NOTICEABLE = 1e-6
DATA_ROUNDING = 1e-10  # a gain that a Riccati solver designed is seldom more exact
MOST_EQUILIBRATION = 1e3


class ExactFit(NamedTuple):
    weights: Array | None  # None when the linear conditions alone have no solution
    freedom: int
    run: ConicSolution | None
    deviations: Array | None = None  # of unique weights, by rounding, in rows; None if negligible
    directions: Array | None = None  # rows that span the diagonal weights which give K


def fit_exactly(problem: ScaledProblem, warm: Array | None) -> ExactFit:
    """Project the prior onto the cone of costs that give K."""
    layout = problem.layout
    normals, directions, blur = _gain_normals(problem)
    freedom = layout.size - len(normals) - 1
    if freedom < 0:
        return ExactFit(None, 0, None)
    # With error bars to fall back on, a barely feasible problem is not worth a long search.
    hurried = problem.largest_error > 1e-5 and problem.B is not None
    # With no freedom the solutions are one ray, which the first sweep reaches.
    accelerated = problem.source.accelerated or not freedom
    conic = conic_problem(problem, normals)
    run = solve_conic(conic, warm, accelerated, (24 if hurried else 150) if freedom else 1)
    if run.outcome == "infeasible" and problem.B is not None:  # without B any weights serve
        return ExactFit(None, freedom, run)
    weights = run.point[: layout.size]
    if run.residuals[-1] > 0 or problem.source.diagonal:
        # The point meets the linear conditions exactly, and the cones only nearly.
        floor = 0.5 * problem.command_part(conic.floor[: layout.size])
        weights = floor + layout.project(weights - floor)
        # A zero left at 1e-17 derails the balancing in SciPy's Riccati solvers.
        weights[np.abs(weights) < 0.1 * RANK_TOLERANCE * np.abs(weights).max()] = 0
    deviations = None if blur is None else blur * np.linalg.norm(weights)
    return ExactFit(weights, freedom, run, deviations, directions)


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


def null_directions(conditions: Array, m: int) -> tuple[Array, Array | None]:
    """Rows that span the diagonal weights which meet the conditions.

    Also, where rounding noticeably blurs unique weights of norm one, their deviations in rows.
    """
    G = conditions / _equilibration(conditions.T)[:, None]
    columns = _equilibration(G)
    _, values, axes = np.linalg.svd(G / columns, full_matrices=len(G) < len(columns))
    rank = np.count_nonzero(values > RANK_TOLERANCE * values[0])
    # Each of up to m sub-systems has a scale of its own, null to the data's rounding.
    while rank > len(columns) - m and values[rank - 1] < NEARLY_NULL * values[0]:
        rank -= 1
    null = axes[rank:] / columns
    rounding = max(DATA_ROUNDING * values[0], values[rank:].max(initial=0.0))
    if len(null) == 1 and rank and rounding > NOTICEABLE * values[rank - 1]:
        return null, axes[:rank] / columns * (rounding / values[:rank, None]) / np.linalg.norm(null)
    return null, None


def _gain_normals(problem: ScaledProblem) -> tuple[Array, Array | None, Array | None]:
    """Orthonormal rows that span the conditions which B puts on the weights.

    For diagonal weights, their `null_directions` follow.
    """
    if problem.B is None:
        return np.empty((0, problem.layout.size)), None, None
    G = Conditions(problem.layout, problem.K, problem.F, problem.B, problem.discrete).matrix()
    if problem.source.diagonal:
        null, blur = null_directions(G, problem.m)
        return np.linalg.qr(null.T, mode="complete")[0].T[len(null) :], null, blur
    axes, triangle, _ = qr(
        G.T / _equilibration(G.T), mode="economic", pivoting=True, check_finite=False
    )
    sizes = np.abs(triangle.diagonal())
    return axes.T[: np.count_nonzero(sizes > RANK_TOLERANCE * sizes[0])], None, None


def _equilibration(matrix: Array) -> Array:
    """Column norms to divide by, bounded so that a column of rounding errors stays small."""
    norms = np.sqrt((matrix * matrix).sum(axis=0))
    bounded: Array = np.maximum(norms, norms.max() / MOST_EQUILIBRATION or 1.0)
    return bounded
