"""The verdict on a gain that varies, and the sentences about one that was not asked for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.controller.schedule import GainTable, Variable
from mfioc_ros.inverse.tracking import Tracking
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.law import USABLE_GAIN, Law
from mfioc_ros.law.schedule.table import table_of
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.plant.along_fit import SHARP, StepsAlong
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.prediction import HORIZON, Prediction
from mfioc_ros.plant.timebase import NoLogarithmError
from mfioc_ros.signals.task import Task
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.finding import Finding
from mfioc_ros.verdict.weights import judge_cost
from mfioc_ros.verdict.weights_words import NOTABLE
from mfioc_ros.verdict.wording import percent


def judge_schedule(
    task: Task,
    law: Law,
    steps: StepsAlong | None = None,
    run: Prediction | None = None,
    weights: Weights | None = None,
    tracking: Tracking | None = None,
) -> Finding:
    """The table, the plant along it, and the weights where B is known."""
    found = table_of(law)
    if found is None:
        return Finding(message=f"K is identified. {_remedy(task, None)}")
    table, errors = found
    name, (low, high) = table.variable.name, table.knots.points[[0, -1]]
    schedule = table.to_dict() | {"K_std": errors.tolist(), "plant": steps and _plant(steps)}
    keys: dict[str, Any] = {"schedule": schedule, "fit": _prediction(run, steps)}
    opening = f"K is scheduled on {name}, from {low:.4g} to {high:.4g}."
    warnings, trusted = _rough_parts(law, table, errors), _trusted(steps)
    if weights is None:
        if steps:
            keys |= _loop_keys(steps.plant, table.median, law.K, task.discrete)
        message = f"{opening} {_remedy(task, table.variable)}"
        return Finding(keys, trusted, message=message, warnings=warnings)
    cost, model = judge_cost(weights, law.state_names, task.given[0].command_names), weights.model
    keys |= {key: value for key, value in cost.keys.items() if key not in ("K_std", "fit")}
    keys |= _model_keys(model) | {"fit": keys["fit"] | cost.keys["fit"]}
    if tracking:
        keys["horizon"] = _horizon(tracking, model.dt)
    fault = cost.fault and replace(cost.fault, message=f"{opening} {cost.fault.message}")
    message = f"{opening} {cost.message.replace('K is identified, and', 'At every point it is')}"
    return Finding(keys, [*trusted, *cost.trusted], fault, message, [*warnings, *cost.warnings])


def _trusted(steps: StepsAlong | None) -> list[str]:
    if steps is None:
        return []
    if steps.plant.source == "given":
        return ["closed_loop"] * (steps.doubt < NOTABLE)
    return ["closed_loop", *["plant"] * steps.has_input] * (steps.doubt < SHARP)


def _plant(steps: StepsAlong) -> dict[str, Any]:
    plant = steps.plant
    return {
        "points": plant.knots.points.tolist(),
        "interpolation": "cubic" if plant.knots.cubic else "linear",
        "dt": plant.dt,
        "A": plant.A.tolist(),
        "B": plant.B.tolist(),
        "drift": steps.drift.tolist(),
        "about": "reference" if steps.tracks else "origin",
    }


def _prediction(run: Prediction | None, steps: StepsAlong | None) -> dict[str, Any]:
    if run is None or steps is None or not np.isfinite(run.trajectory_mse):
        return {}
    errors = {"trajectory_mse": run.trajectory_mse, "prediction_error": run.error}
    return errors | {"prediction_horizon": HORIZON * steps.plant.dt}


def _loop_keys(plant: PlantAlong, median: float, K: Array, discrete: bool) -> dict[str, Any]:
    """The closed loop at the median, and the plant there if it has a B."""
    with suppress(NoLogarithmError):
        plant = plant.in_base(discrete)
    model, (A, B) = plant.model(median, K), plant.at(median)
    if B.any():
        return _model_keys(model) | {"A": A, "B": B}
    return _model_keys(model) | {"dynamics_source": "representative", "command_hold": None}


def _model_keys(model: Model) -> dict[str, Any]:
    return {
        "time_base": "discrete" if model.discrete else "continuous",
        "dynamics_source": model.source,
        "closed_loop": model.closed_loop,
        "dt": model.dt,
        "command_hold": model.hold,
    }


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


def _remedy(task: Task, variable: Variable | None) -> str:
    if task.dynamics and task.dynamics.stack:
        return "No weights were found: check that the `points` of the dynamics cover the run."
    if variable and variable.source == "time":
        return "For its weights, give `dynamics` with A and B stacked along `points` in time."
    return (
        "For its weights, give `dynamics` with A and B stacked along `points` of that signal, or "
        "record for longer with strong, logged dither."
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
