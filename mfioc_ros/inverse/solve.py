"""From a gain and a closed loop to a certified LQR model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from mfioc_ros.inverse.conic import ConicSolution
from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.exact import ExactFit, fit_exactly, null_directions
from mfioc_ros.inverse.groups import weight_groups
from mfioc_ros.inverse.ignored import EDGES, decay_rates, remainder
from mfioc_ros.inverse.lyapunov import Lyapunov
from mfioc_ros.inverse.nearest import fit_nearest
from mfioc_ros.inverse.riccati import regulator, relative_distance
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.sketch import settled_sketch
from mfioc_ros.inverse.spread import spread
from mfioc_ros.support.arrays import Array

GOOD_ENOUGH = 1e-8  # a residual that counts as converged when the iterations run out
FAR_BEYOND = 100.0  # times the error of K: a distance for which no noise is to blame
GOOD_START = 0.1  # of K; weights that miss it by less are a better start than the prior


def solve_cost(problem: CostProblem, previous: CostSolution | None = None) -> CostSolution:
    """Find (A, B, Q, R, P) whose LQR gain is K; `previous` warm-starts the solver.

    The status is `ok` only if a Riccati solve on the model gives back K, to `problem.tolerance`
    or within the uncertainty of K and the plant. Numerical failure is `not_converged`.
    """
    try:
        return _solve_loop(problem, previous)
    except LinAlgError:
        return CostSolution("not_converged")


def sketch_cost(problem: CostProblem, near: CostSolution) -> CostSolution:
    """The status, the weights and `gain_sigmas`, starting from a solution `near` the answer.

    On an uncertain plant this saves most of the time, by doing without the certificate.
    """
    scaled = ScaledProblem(problem)
    if scaled.plant_covariance is None or near.Q_std is None or remainder(problem):
        return solve_cost(problem)
    try:
        found = settled_sketch(scaled, near)
    except LinAlgError:
        return solve_cost(problem)
    fields = scaled.model_in_user_units(found.gap.A, found.gap.B, found.weights, found.gap.P)
    fields.update(gain_sigmas=found.chi_square**0.5)
    return CostSolution("ok" if found.accepted else "not_optimal", **fields)


def _solve_loop(problem: CostProblem, previous: CostSolution | None) -> CostSolution:
    slowest = decay_rates(problem.closed_loop, problem.discrete).min()
    if slowest < max(EDGES) and (rest := remainder(problem)):
        return rest.restore(problem, solve_cost(rest.reduce(problem), previous))
    if slowest <= 0:
        return CostSolution("not_optimal", stabilises=False)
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
    other = _solve(easier, None, search=False)
    if other.status != "ok":
        return solution
    unknown: dict[str, Any] = dict.fromkeys(("Q_std", "R_std", "groups", "ranges"))
    return replace(other, freedom=solution.freedom, converged=False, **unknown)


def _solve(
    problem: CostProblem, previous: CostSolution | None, search: bool = True
) -> CostSolution:
    """Without `search`, an exact gain that no cost gives is not told its nearest one."""
    scaled = ScaledProblem(problem)
    try:
        # Weights that can be unique need standard errors, which only the weighted fit gives.
        if scaled.B is not None and scaled.uncertain and (problem.diagonal or scaled.K.size == 1):
            return _nearest(scaled, None, scaled.prior)
        exact = fit_exactly(scaled, previous.multipliers if previous else None)
        solution = _certify(scaled, exact)
        if solution.status == "ok" or scaled.B is None or not (search or scaled.uncertain):
            return solution
        distance = solution.gain_distance or np.inf
        error = np.linalg.norm(scaled.K_std) / np.linalg.norm(scaled.K)
        beyond_errors = distance > FAR_BEYOND * error and scaled.plant_covariance is None
        if distance < problem.near_enough and beyond_errors and not problem.diagonal:
            return replace(solution, status="not_optimal")
        if exact.weights is not None and distance < GOOD_START:
            return _nearest(scaled, exact, exact.weights)
        return _nearest(scaled, exact, scaled.prior)
    except LinAlgError:
        return CostSolution("not_converged")


def _certify(problem: ScaledProblem, fit: ExactFit) -> CostSolution:
    figures = progress([fit.run] if fit.run else [])
    if fit.weights is None:
        return CostSolution("not_converged", freedom=fit.freedom, **figures)
    Q, R = problem.split(fit.weights)
    B = _representative_input(problem, Q, R) if problem.B is None else problem.B
    A = problem.F + B @ problem.K
    try:
        gain, P = regulator(A, B, Q, R, problem.discrete, expected=problem.K)
    except LinAlgError:
        return CostSolution("not_converged", freedom=fit.freedom, **figures)
    distance = relative_distance(gain, problem.K)
    fields = problem.model_in_user_units(A, B, fit.weights, P)
    fields.update(figures, freedom=fit.freedom, gain_distance=distance)
    if not distance <= problem.source.tolerance:
        return CostSolution("not_optimal" if figures["converged"] else "not_converged", **fields)
    if fit.freedom == 0 and fit.deviations is None:
        fields.update(Q_std=np.zeros_like(Q), R_std=np.zeros_like(R))
    elif fit.directions is not None:
        deviations = np.zeros((1, len(fit.weights))) if fit.deviations is None else fit.deviations
        fields.update(
            spread(problem, fit.weights, fit.directions, deviations, weight_groups(problem))
        )
    fields.update(gain_sigmas=0.0 if problem.uncertain else None)
    fields.update(converged=figures["converged"] or fit.freedom == 0)
    return CostSolution("ok", multipliers=fit.run.multipliers if fit.run else None, **fields)


def _representative_input(problem: ScaledProblem, Q: Array, R: Array) -> Array:
    """The B that makes K optimal for any weights: `P B = K'R`, or `F'P B = K'R`."""
    K, F = problem.K, problem.F
    P = Lyapunov(F, problem.discrete).solve(Q + K.T @ R @ K)
    # Least squares, because P is singular when a mode costs nothing, and F may be too.
    B: Array = np.linalg.lstsq(F.T @ P if problem.discrete else P, K.T @ R, rcond=1e-14)[0]
    return B


def _nearest(problem: ScaledProblem, exact: ExactFit | None, start: Array) -> CostSolution:
    groups = weight_groups(problem)
    fit = fit_nearest(problem, groups, start)
    gap = fit.gap
    fields = problem.model_in_user_units(gap.A, gap.B, gap.weights, gap.P)
    fields.update(
        progress(([exact.run] if exact and exact.run else []) + fit.runs),
        converged=fit.settled or fit.accepted,
        freedom=exact.freedom if exact else len(groups) - 1,
        gain_distance=relative_distance(gap.gain, problem.K),
        gain_sigmas=gap.chi_square**0.5 if problem.uncertain else None,
    )
    if not fit.accepted:
        return CostSolution("not_optimal" if fit.settled else "not_converged", **fields)
    if problem.source.diagonal or not fields["freedom"]:
        directions = null_directions(gap.matrix, problem.m)[0]
        fields.update(spread(problem, gap.weights, directions, fit.deviations(groups), groups))
    return CostSolution("ok", **fields)


def progress(runs: list[ConicSolution]) -> dict[str, Any]:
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
