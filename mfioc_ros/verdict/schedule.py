"""The verdict on a gain that varies, and the sentences about one that was not asked for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.controller.schedule import GainTable, Variable
from mfioc_ros.inverse.tracking import Tracking
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.adequacy import USABLE_GAIN
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.table import table_of
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.signals.task import Task
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.finding import Finding
from mfioc_ros.verdict.weights import judge_cost
from mfioc_ros.verdict.wording import percent


def judge_schedule(
    task: Task,
    law: Law,
    plant: PlantAlong | None = None,
    weights: Weights | None = None,
    tracking: Tracking | None = None,
) -> Finding:
    """The table, and the weights where a plant is known along it."""
    found = table_of(law)
    if found is None:
        return Finding(message=f"K is identified. {_remedy(task, None, plant)}")
    table, errors = found
    name, (low, high) = table.variable.name, table.knots.points[[0, -1]]
    schedule: dict[str, Any] = table.to_dict() | {"K_std": errors.tolist()}
    opening = f"K is scheduled on {name}, from {low:.4g} to {high:.4g}."
    warnings = _rough_parts(law, table, errors)
    if weights is None:
        message = f"{opening} {_remedy(task, table.variable, plant)}"
        return Finding({"schedule": schedule}, message=message, warnings=warnings)
    cost, model = judge_cost(weights, law.state_names, task.given[0].command_names), weights.model
    keys = {**cost.keys, "schedule": schedule, "dynamics_source": model.source, "dt": model.dt}
    keys |= {"closed_loop": model.closed_loop, "command_hold": model.hold}
    keys.pop("K_std", None)
    if tracking:
        keys |= {"horizon": _horizon(tracking, model.dt), "P": None}
    fault = cost.fault and replace(cost.fault, message=f"{opening} {cost.fault.message}")
    message = f"{opening} {cost.message.replace('K is identified, and', 'At every point it is')}"
    return Finding(keys, cost.trusted, fault, message, [*warnings, *cost.warnings])


def constant(variable: Variable, span: Array) -> str:
    """The warning when `schedule` finds none."""
    return (
        f"The gain does not measurably vary with {variable.name} from {span[0]:.4g} to "
        f"{span[1]:.4g}, so the estimate has no schedule."
    )


def _horizon(tracking: Tracking, dt: float) -> dict[str, Any]:
    steps, solution = round(tracking.end / dt), tracking.solution
    finals = {"Q_final": solution.Q_final, "Q_final_std": solution.Q_final_std}
    listed = {name: None if each is None else each.tolist() for name, each in finals.items()}
    return {"steps": steps, "candidates": [steps], "terminal": "own", "receding": False, **listed}


def _remedy(task: Task, variable: Variable | None, plant: PlantAlong | None) -> str:
    if plant is not None and plant.source == "given":
        return "The run keeps away from the `points` of the dynamics, so there are no weights."
    along = "times" if variable and variable.source == "time" else "values of it"
    return (
        f"For its weights, give `dynamics` with A and B stacked along `points`, which are {along}."
    )


def _rough_parts(law: Law, table: GainTable, errors: Array) -> list[str]:
    units = law.state_scale / law.command_scale[:, None]
    shares = np.linalg.norm(errors * units, axis=(1, 2)) / np.linalg.norm(law.K * units)
    rough = table.knots.points[shares > USABLE_GAIN]
    if not len(rough):
        return []
    return [
        f"The run shows little of the gain at {len(rough)} of the schedule's {len(shares)} points, "
        f"between {table.variable.name} = {rough[0]:.4g} and {rough[-1]:.4g}: its standard error "
        f"reaches {percent(shares.max())} there. See the schedule's `K_std`."
    ]
