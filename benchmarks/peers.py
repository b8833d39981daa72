"""The same conic problem as a CVXPY user would write it."""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.exact import R_FLOOR
from mfioc_ros.support.arrays import Array

SETTINGS = {"CLARABEL": {}, "SCS": {"eps": 1e-8, "time_limit_secs": 10}}


class PeerSolution(NamedTuple):
    Q: Array
    R: Array
    P: Array
    own_time: float  # seconds inside the solver, without CVXPY's modelling


def solve_with_cvxpy(problem: CostProblem, solver: str = "CLARABEL", **settings) -> PeerSolution:
    """The weights in user units with `tr R = m`, for the default prior or the least norm."""
    x, u = problem.state_scale, problem.command_scale
    K, F = problem.K * x / u[:, None], problem.closed_loop * x / x[:, None]
    m, n = K.shape
    shape = {"diag": True} if problem.diagonal else {"symmetric": True}
    Q, R = cp.Variable((n, n), **shape), cp.Variable((m, m), **shape)
    P = cp.Variable((n, n), symmetric=True)
    lyapunov = (F.T @ P @ F - P if problem.discrete else F.T @ P + P @ F) + Q + K.T @ R @ K
    constraints = [lyapunov == 0, Q >> 0]
    if problem.B is not None:
        pull = (problem.B * u / x[:, None]).T @ P
        constraints.append((pull @ F if problem.discrete else pull) == R @ K)
    if problem.prior == "least-norm":
        rate = 1 - np.trace(F @ F) / n if problem.discrete else -np.trace(F) / n
        # As one vector, because CVXPY 1.6 gets the sum of these three terms wrong.
        objective = cp.sum_squares(cp.hstack([cp.vec(each, "F") for each in (Q, R, rate * P)]))
        constraints += [R >> np.eye(m), rate * P >> np.eye(n)]
    else:
        objective = cp.sum_squares(Q - np.eye(n)) + cp.sum_squares(R - np.eye(m))
        constraints.append(R >> R_FLOOR * np.eye(m))
    conic = cp.Problem(cp.Minimize(objective), constraints)
    conic.solve(solver=solver, **{**SETTINGS[solver], **settings})
    if Q.value is None:
        raise cp.SolverError(f"{solver} found the problem {conic.status}")
    Q, R, P = (
        weight.value @ np.eye(len(scale)) / np.outer(scale, scale)
        for weight, scale in ((Q, x), (R, u), (P, x))
    )
    stats, factor = conic.solver_stats, m / R.trace()
    own_time = stats.solve_time + (stats.setup_time or 0.0)
    return PeerSolution(Q * factor, R * factor, P * factor, own_time)
