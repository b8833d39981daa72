"""The verdict on the closed loop and the plant."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.departure import moving_reference
from mfioc_ros.plant.identify import OneStepFit
from mfioc_ros.plant.model import Model, closed_loop_std
from mfioc_ros.plant.prediction import HORIZON, Prediction
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.faults import gain_fault
from mfioc_ros.verdict.finding import DIVERGES, Fault, Finding
from mfioc_ros.verdict.plant_warnings import excited_commands, plant_warnings

_AGREES = 0.01  # the share of the motion by which the data may contradict a given closed loop

_NO_STEPS = Fault(
    "not_excited",
    "K is identified, but too few samples follow one another, with advancing stamps and no gap, to "
    "show the closed loop. Check the clock, or record for longer.",
)
_NO_LOGARITHM = Fault(
    "poor_fit",
    "K is identified, but a step of these dynamics has a negative or zero real eigenvalue, which "
    "no continuous-time model gives. Set `time_base` to discrete (`--time-base discrete`).",
)


def judge_plant(task: Task, law: Law, motion: OneStepFit | None) -> Finding:
    """What the steps show, and whether there is a model to solve for a cost on."""
    if motion is None:
        return Finding(fault=_NO_STEPS)
    plant, rest = motion.plant, motion.loop.rest
    spread = plant.evidence.memory.spread(True)[0]
    away = (law.samples.x - moving_reference(law))[law.used] - rest
    keys: dict[str, Any] = {
        "dt": motion.dt,
        "excitation": {"excited_commands": excited_commands(task, motion)},
        "state_offset": rest,
        "command_offset": law.resting_intercept - law.K @ rest,
        "actuator_lag": None if motion.rough else plant.lag,
        "process_noise": spread @ plant.noise @ spread.T,
        "state_covariance": away.T @ away / len(away),
    }
    return Finding(keys, fault=_fault(motion), warnings=plant_warnings(task, motion))


def _fault(motion: OneStepFit) -> Fault | None:
    if motion.checks.flaw == "diverges":
        growth = f"its slowest mode changes by a factor {motion.loop.radius:.6g} each sample"
        return Fault("unstable", f"{DIVERGES} K is identified; {growth}. Check the controller.")
    return None if motion.readings else _NO_LOGARITHM


def judge_model(motion: OneStepFit, model: Model | None, prediction: Prediction) -> Finding:
    """Whether the model that is reported can be trusted, and how well it predicts the samples."""
    errors = {"trajectory_mse": prediction.trajectory_mse, "prediction_error": prediction.error}
    fit = {key: error if np.isfinite(error) else None for key, error in errors.items()}
    keys: dict[str, Any] = {"fit": {**fit, "prediction_horizon": HORIZON * motion.dt}}
    resets = (
        f"The state is reset {prediction.resets} time(s). The episodes follow one controller and "
        "are fitted together; `mfioc scan` fits each."
    )
    if model is None:
        return Finding(keys, warnings=[resets] * bool(prediction.resets))
    keys |= _model_keys(motion, model)
    if prediction.response is not None:
        keys["response"] = prediction.response.tolist()
    contradicted = model.source == "given" and motion.disagreement(model) > _AGREES
    trusted = ["closed_loop", *["plant"] * (model.source == "identified")]
    return Finding(
        keys,
        [] if motion.rough or contradicted or gain_fault(motion.law) else trusted,
        warnings=[resets] * bool(prediction.resets),
    )


def _model_keys(motion: OneStepFit, model: Model) -> dict[str, Any]:
    stands_in = model.B is None and motion.checks.flaw == "unsteady"
    keys: dict[str, Any] = {
        "time_base": "discrete" if model.discrete else "continuous",
        "dynamics_source": model.source,
        "closed_loop": model.closed_loop,
        "closed_loop_std": None if stands_in else closed_loop_std(model, motion.plant),
        "dt": model.dt,
        "command_hold": model.hold,
    }
    if model.source == "identified":
        m, n = motion.law.K.shape
        errors = np.zeros((n, n + m)) if model.covariance is None else model.covariance.std
        keys |= {"A_std": errors[:, :n], "B_std": errors[:, n:]}
    return keys
