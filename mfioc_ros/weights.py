"""From an identified law and dynamics to the cost problem, and its answer into the estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.arrays import Array
from mfioc_ros.estimate import Estimate
from mfioc_ros.identify.dynamics import Model, disagreement, stepping
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.plant import Plant
from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.solve import solve_cost
from mfioc_ros.task import Task
from mfioc_ros.verdict.caveats import is_rough
from mfioc_ros.verdict.cost import cost_message

_NEAR_MISS = 2e-3  # the share of K by which it may miss optimality with no noise to blame
_NOTABLE = 0.01  # the share by which models must differ to be worth a warning


def solve_weights(
    estimate: Estimate, task: Task, law: Law, plant: Plant, readings: list[Model],
    warm: CostSolution | None,
) -> tuple[Model, CostSolution]:  # fmt: skip
    """Solve for the cost under the best reading of the data, and fill in the estimate."""
    assert law.K is not None
    model, cost = readings[0], _solve(task, law, readings[0], warm)
    # Identified dynamics are held unless that fails; for B alone the hold is an open question.
    if len(readings) > 1 and (cost.status != "ok" or model.source == "given"):
        other, other_cost = readings[1], _solve(task, law, readings[1], None)
        if other_cost.status == "ok" and cost.status != "ok":
            model, cost = other, other_cost
        elif other_cost.status == "ok":
            model, cost = _settle_hold(estimate, law, (model, cost), (other, other_cost))
        elif cost.status != "ok" and _distance(other_cost) < 0.3 * _distance(cost):
            model, cost = other, other_cost
    if cost.status == "not_optimal" and _distance(cost) < _NEAR_MISS:
        cost = _allow_near_miss(estimate, task, law, model, cost)

    if cost.A is not None and cost.B is not None and model.B is not None:
        model = replace(model, closed_loop=cost.A - cost.B @ law.K, B=cost.B)
    estimate.status, estimate.dynamics_source = cost.status, model.source
    estimate.closed_loop, estimate.dt = model.closed_loop, model.dt
    estimate.command_hold = plant.steps.dt if model.held else None
    estimate.A, estimate.B = cost.A, cost.B
    if cost.A is None and model.B is not None:
        estimate.A, estimate.B = model.closed_loop + model.B @ law.K, model.B
    estimate.Q, estimate.R, estimate.P = cost.Q, cost.R, cost.P
    estimate.Q_std, estimate.R_std, estimate.cost_freedom = cost.Q_std, cost.R_std, cost.freedom
    estimate.fit["gain_distance"] = cost.gain_distance
    estimate.solver.update(
        iterations=cost.iterations, converged=cost.converged, residual=cost.residual
    )
    diagonal = task.options.structure == "diagonal"
    estimate.message = cost_message(estimate, cost, diagonal, is_rough(law, plant))
    if not _is_stable(model.closed_loop, task.discrete):
        estimate.message = (
            f"K is identified, but it does not stabilise the {model.source} dynamics, so no cost "
            "makes it their LQR gain. Check the order, signs and units of the states in A and B, "
            "or try the other `time_base`."
        )
    if model.source == "given":
        _compare_with_data(estimate, law, plant, stepping(model, plant, law.K, task.discrete))
    return model, cost


def _distance(cost: CostSolution) -> float:
    return np.inf if cost.gain_distance is None else cost.gain_distance


def _allow_near_miss(
    estimate: Estimate, task: Task, law: Law, model: Model, cost: CostSolution
) -> CostSolution:
    """Count a distance as small as a model's last digits as uncertainty, in K and the weights."""
    assert law.K is not None
    units = law.command_scale[:, None] / law.state_scale
    error = _distance(cost) * np.linalg.norm(law.K / units) * units
    wider = replace(law, covariance=law.covariance + np.diag(error.ravel() ** 2))
    allowed = _solve(task, wider, model, None)
    if allowed.status != "ok":
        return cost
    estimate.K_std = np.sqrt(np.diag(wider.covariance)).reshape(law.K.shape)
    estimate.warnings.append(
        f"K is {100 * _distance(cost):.2g}% from the nearest optimal gain, as rounding in a model "
        "or in the stamps would leave it. The standard errors allow for that."
    )
    return allowed


def _is_stable(closed_loop: Array, discrete: bool) -> bool:
    poles = np.linalg.eigvals(closed_loop)
    return bool((np.abs(poles) < 1).all() if discrete else (poles.real < 0).all())


def _solve(task: Task, law: Law, model: Model, warm: CostSolution | None) -> CostSolution:
    assert law.K is not None
    if model.B is not None and not _is_stable(model.closed_loop, task.discrete):
        return CostSolution("not_optimal")
    problem = CostProblem(
        law.K, model.closed_loop, task.discrete, law.state_scale, law.command_scale, model.B,
        diagonal=task.options.structure == "diagonal", prior=task.prior,
        K_covariance=None if law.uncertainty < 1e-9 else law.covariance,
        plant_covariance=model.covariance, accelerated=task.options.solver == "accelerated",
    )  # fmt: skip
    return solve_cost(problem, warm)


def _settle_hold(
    estimate: Estimate, law: Law, *readings: tuple[Model, CostSolution]
) -> tuple[Model, CostSolution]:
    """Choose between a held and a continuous command when both make K optimal."""
    scale = law.state_scale / law.state_scale[:, None]

    def zeros(reading: tuple[Model, CostSolution]) -> int:
        """A wrong reading does not leave the exact zeros that physical models have."""
        assert reading[1].A is not None
        entries = np.abs(reading[1].A * scale)
        return int((entries < 1e-7 * entries.max()).sum())

    (model, cost), (_, other) = sorted(readings, key=zeros, reverse=True)
    if zeros(readings[0]) != zeros(readings[1]):
        return model, cost
    assert cost.A is not None
    gap = np.linalg.norm((cost.A - other.A) * scale) / np.linalg.norm(cost.A * scale)
    if gap > _NOTABLE:
        estimate.warnings.append(
            "The data does not show whether the command is held between samples. It is taken to be "
            f"{'held' if model.held else 'continuous'}; otherwise A would differ by {gap:.0%}. "
            "Set `hold`, or give A too."
        )
    if cost.Q_std is None or cost.R_std is None or cost.Q is None or cost.R is None:
        return model, cost
    Q_std, R_std = np.hypot(cost.Q_std, cost.Q - other.Q), np.hypot(cost.R_std, cost.R - other.R)
    return model, replace(cost, Q_std=Q_std, R_std=R_std)


def _compare_with_data(estimate: Estimate, law: Law, plant: Plant, modelled: Plant) -> None:
    gap = disagreement(plant, modelled, law.samples.x[~law.outliers])
    if plant.identified:
        unit = law.command_scale / law.state_scale[:, None]
        size = np.linalg.norm(plant.response * unit)
        miss = np.linalg.norm((modelled.response - plant.response) * unit)
        n, m = plant.response.shape
        variances = (
            0 if plant.covariance is None else np.diag(plant.covariance).reshape(n, -1)[:, -m:]
        )
        if miss > 3 * np.linalg.norm(np.sqrt(variances) * unit):
            gap = max(gap, float(miss / size))
    if gap > _NOTABLE:
        estimate.warnings.append(
            f"The recording disagrees with the given dynamics by {gap:.0%} of its motion. The cost "
            "and the closed loop are those of the given model."
        )
