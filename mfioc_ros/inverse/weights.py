"""From an identified law and dynamics to the cost problem and its answer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.solve import solve_cost
from mfioc_ros.law.law import Law
from mfioc_ros.plant.dynamics import Model, disagreement, stepping
from mfioc_ros.plant.identify import Motion
from mfioc_ros.plant.plant import Plant
from mfioc_ros.signals.task import Task
from mfioc_ros.support.arrays import Array

_NEAR_MISS = 2e-3  # the share of K by which it may miss optimality with no noise to blame


@dataclass(frozen=True)
class Weights:
    """The cost, and the reading of the data under which it was found."""

    model: Model
    cost: CostSolution
    stepped: Plant  # as this model steps it
    K_covariance: Array
    stabilises: bool
    near_miss: float | None = None  # the share by which K misses optimality and still passes
    hold_gap: float | None = None  # the share by which A would differ under the other hold
    disagreement: float = 0.0  # of the data with given dynamics, as a share of the motion


def solve_weights(task: Task, law: Law, motion: Motion, warm: CostSolution | None) -> Weights:
    """Solve for the cost under the best reading of the data."""
    readings, hold_gap, near_miss, covariance = motion.readings, None, None, law.covariance
    model, cost = readings[0], _solve(task, law, readings[0], warm)
    # Identified dynamics are held unless that fails; for B alone the hold is an open question.
    if len(readings) > 1 and (cost.status != "ok" or model.source == "given"):
        other, other_cost = readings[1], _solve(task, law, readings[1], None)
        if other_cost.status == "ok" and cost.status != "ok":
            model, cost = other, other_cost
        elif other_cost.status == "ok":
            model, cost, hold_gap = _settle_hold(law, (model, cost), (other, other_cost))
        elif cost.status != "ok" and _distance(other_cost) < 0.3 * _distance(cost):
            model, cost = other, other_cost
    if cost.status == "not_optimal" and _distance(cost) < _NEAR_MISS:
        wider = _allow_near_miss(law, cost)
        if (allowed := _solve(task, wider, model, None)).status == "ok":
            near_miss, cost, covariance = _distance(cost), allowed, wider.covariance
    if cost.A is not None and cost.B is not None and model.B is not None:
        model = replace(model, closed_loop=cost.A - cost.B @ law.K, B=cost.B)
    stepped = stepping(model, motion.plant, law.K, task.discrete)
    gap = _compare_with_data(law, motion.plant, stepped) if model.source == "given" else 0.0
    stable = _is_stable(model.closed_loop, task.discrete)
    return Weights(model, cost, stepped, covariance, stable, near_miss, hold_gap, gap)


def _distance(cost: CostSolution) -> float:
    return np.inf if cost.gain_distance is None else cost.gain_distance


def _allow_near_miss(law: Law, cost: CostSolution) -> Law:
    """Count a distance as small as a model's last digits as uncertainty in K."""
    units = law.command_scale[:, None] / law.state_scale
    error = _distance(cost) * np.linalg.norm(law.K / units) * units
    return replace(law, covariance=law.covariance + np.diag(error.ravel() ** 2))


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
    law: Law, *readings: tuple[Model, CostSolution]
) -> tuple[Model, CostSolution, float | None]:
    """Choose between a held and a continuous command when both make K optimal."""
    scale = law.state_scale / law.state_scale[:, None]

    def zeros(reading: tuple[Model, CostSolution]) -> int:
        """A wrong reading does not leave the exact zeros that physical models have."""
        assert reading[1].A is not None
        entries = np.abs(reading[1].A * scale)
        return int((entries < 1e-7 * entries.max()).sum())

    (model, cost), (_, other) = sorted(readings, key=zeros, reverse=True)
    if zeros(readings[0]) != zeros(readings[1]):
        return model, cost, None
    assert cost.A is not None
    gap = np.linalg.norm((cost.A - other.A) * scale) / np.linalg.norm(cost.A * scale)
    if cost.Q_std is None or cost.R_std is None or cost.Q is None or cost.R is None:
        return model, cost, float(gap)
    Q_std, R_std = np.hypot(cost.Q_std, cost.Q - other.Q), np.hypot(cost.R_std, cost.R - other.R)
    return model, replace(cost, Q_std=Q_std, R_std=R_std), float(gap)


def _compare_with_data(law: Law, plant: Plant, modelled: Plant) -> float:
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
    return gap
