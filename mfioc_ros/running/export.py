"""An estimate's plant, motion or controller as a model of python-control's."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.motion.model import stored_robot
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.facts import UNTRUSTED_PLANT, no_plant
from mfioc_ros.verdict.motion_keys import follows_recording
from mfioc_ros.verdict.prediction import no_motion


def state_space(estimate: EstimateRecord, part: str | None = None) -> Any:
    """One part as a `control.StateSpace`: by default the plant, or without one the motion."""
    exports = {"plant": _plant, "motion": _motion, "controller": _controller}
    if part is None:
        usable = estimate.predicted or follows_recording(estimate)
        part = "motion" if usable and not _has_plant(estimate) else "plant"
    if not isinstance(part, str) or part not in exports:
        raise InputError(f"to_control gives the plant, motion or controller, not {part!r}.")
    return exports[part](estimate)


def _has_plant(estimate: EstimateRecord) -> bool:
    return estimate.B is not None and estimate.dynamics_source != "representative"


def _plant(estimate: EstimateRecord) -> Any:
    """(A, B) in the estimate's time base. The outputs are the states, or the measured ones."""
    if estimate.A is None or estimate.B is None or not _has_plant(estimate):
        raise InputError(no_plant(estimate))
    # A given plant is confirmed through its closed loop, which any sign against A or B costs.
    if ("closed_loop" if estimate.dynamics_source == "given" else "plant") not in estimate.trusted:
        warnings.warn(UNTRUSTED_PLANT, stacklevel=4)
    states = estimate.state_names
    sensors = estimate.observer or {"C": np.eye(len(states)), "measured": states}
    dt = estimate.dt if estimate.time_base == "discrete" else 0
    names = {"states": states, "inputs": estimate.command_names, "outputs": sensors["measured"]}
    return _system((estimate.A, estimate.B, sensors["C"], 0), dt, names)


def _motion(estimate: EstimateRecord) -> Any:
    """From the commands to the logged states in discrete time, without offsets and friction."""
    if estimate.motion is None:
        raise InputError(no_motion(estimate))
    if "motion" not in estimate.trusted:
        warnings.warn("Not every loop's motion is trusted. See `loops`.", stacklevel=4)
    robot = stored_robot(estimate.motion)
    step, names = robot.sampled(), {"inputs": robot.commands, "outputs": robot.states}
    return _system((step.F, step.G, step.C, 0), robot.dt, names)


def _controller(estimate: EstimateRecord) -> Any:
    """From the logged signals and then their references to the commands, without limits."""
    law = control_law(estimate)
    linear, inputs = law.linearise(), [*law.names, *(f"r({name})" for name in law.names)]
    return _system(linear[:4], linear.dt, {"inputs": inputs, "outputs": law.command_names})


def _system(matrices: Sequence[Array | int], dt: float | None, names: dict[str, Any]) -> Any:
    try:
        import control
    except ImportError as error:
        raise InputError("to_control needs python-control: pip install control") from error
    return control.ss(*matrices, dt, **{role: _labels(each) for role, each in names.items()})


def _labels(names: Sequence[str]) -> list[str] | int:
    """python-control keeps the dot for subsystems, and numbers signals whose names are alike."""
    labels = [name.replace(".", "_") for name in names]
    return labels if len(set(labels)) == len(labels) else len(labels)
