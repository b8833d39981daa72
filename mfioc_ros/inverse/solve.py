"""From a gain and a closed loop to a certified LQR model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from mfioc_ros.inverse.conic import ConicSolution
from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.exact import ExactFit, fit_exactly
from mfioc_ros.inverse.nearest import fit_nearest
from mfioc_ros.inverse.riccati import Lyapunov, regulator, relative_distance
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array

GOOD_ENOUGH = 1e-8  # a residual that counts as converged when the iterations run out


def solve_cost(problem: CostProblem, previous: CostSolution | None = None) -> CostSolution:
    """Find (A, B, Q, R, P) whose LQR gain is K; `previous` warm-starts the solver.

    The status is `ok` only if a Riccati solve on the model gives back K, to `problem.tolerance`
    or within the uncertainty of K and the plant. Numerical failure is `not_converged`.
    """
    solution = _solve(problem, previous)
    if solution.status == "ok":
        return solution
    # On the edge of the cone the solver may stall short of a cost that an easier search finds.
    if problem.B is None and problem.prior == "least-norm":
        easier = replace(problem, prior=(None, None))
    elif problem.B is not None and not problem.diagonal and solution.freedom:
        easier = replace(problem, diagonal=True)
    else:
        return solution
    other = _solve(easier, None)
    if other.status != "ok":
        return solution
    return replace(other, freedom=solution.freedom, Q_std=None, R_std=None, converged=False)


def _solve(problem: CostProblem, previous: CostSolution | None) -> CostSolution:
    scaled = ScaledProblem(problem)
    try:
        # Weights that can be unique need standard errors, which only the weighted fit gives.
        if scaled.B is not None and scaled.uncertain and (problem.diagonal or scaled.n == 1):
            return _nearest(scaled, None)
        exact = fit_exactly(scaled, previous.multipliers if previous else None)
        solution = _certify(scaled, exact)
        if solution.status == "ok" or scaled.B is None:
            return solution
        return _nearest(scaled, exact)
    except LinAlgError:
        return CostSolution("not_converged")


def _certify(problem: ScaledProblem, fit: ExactFit) -> CostSolution:
    progress = _progress([fit.run] if fit.run else [])
    if fit.weights is None:
        return CostSolution("not_converged", freedom=fit.freedom, **progress)
    Q, R = problem.split(fit.weights)
    B = _representative_input(problem, Q, R) if problem.B is None else problem.B
    A = problem.F + B @ problem.K
    try:
        gain, P = regulator(A, B, Q, R, problem.discrete, expected=problem.K)
    except LinAlgError:
        return CostSolution("not_converged", freedom=fit.freedom, **progress)
    distance = relative_distance(gain, problem.K)
    fields = problem.model_in_user_units(A, B, fit.weights, P)
    fields.update(progress, freedom=fit.freedom, gain_distance=distance)
    if not distance <= problem.source.tolerance:
        return CostSolution("not_optimal" if progress["converged"] else "not_converged", **fields)
    if fit.freedom == 0:
        fields.update(Q_std=np.zeros_like(Q), R_std=np.zeros_like(R), converged=True)
        if fit.deviations is not None:
            fields.update(problem.errors_in_user_units(fit.weights, fit.deviations))
    fields.update(gain_sigmas=0.0 if problem.uncertain else None)
    return CostSolution("ok", multipliers=fit.run.multipliers if fit.run else None, **fields)


def _representative_input(problem: ScaledProblem, Q: Array, R: Array) -> Array:
    """The B that makes K optimal for any weights: `P B = K'R`, or `F'P B = K'R`."""
    K, F = problem.K, problem.F
    P = Lyapunov(F, problem.discrete).solve(Q + K.T @ R @ K)
    # Least squares, because P is singular when a mode costs nothing, and F may be too.
    B: Array = np.linalg.lstsq(F.T @ P if problem.discrete else P, K.T @ R, rcond=1e-14)[0]
    return B


def _nearest(problem: ScaledProblem, exact: ExactFit | None) -> CostSolution:
    fit = fit_nearest(problem, exact.freedom if exact else 0)
    gap = fit.gap
    fields = problem.model_in_user_units(gap.A, gap.B, gap.weights, gap.P)
    fields.update(
        _progress(([exact.run] if exact and exact.run else []) + fit.runs),
        converged=fit.settled or fit.accepted,
        freedom=fit.freedom,
        gain_distance=relative_distance(gap.gain, problem.K),
        gain_sigmas=gap.chi_square**0.5 if problem.uncertain else None,
    )
    if fit.accepted:
        if fit.freedom == 0:
            fields.update(problem.errors_in_user_units(gap.weights, fit.deviations()))
        return CostSolution("ok", **fields)
    return CostSolution("not_optimal" if fit.settled else "not_converged", **fields)


def _progress(runs: list[ConicSolution]) -> dict[str, Any]:
    """The solver's figures: iterations of all conic problems, and the curve of the longest."""
    if not runs:
        return {"converged": False}
    longest = max(runs, key=lambda run: len(run.residuals))
    return {
        "iterations": sum(len(run.residuals) for run in runs),
        "converged": runs[-1].residuals[-1] <= GOOD_ENOUGH,
        "residual": runs[-1].residuals[-1],
        "dual_objective": longest.dual_objective,
        "residuals": longest.residuals,
    }
