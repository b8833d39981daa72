"""The verdict on the closed loop and the plant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.identify import Motion
from mfioc_ros.plant.plant import Plant
from mfioc_ros.plant.prediction import HORIZON, Prediction
from mfioc_ros.segments.episodes import grows
from mfioc_ros.signals.task import Task
from mfioc_ros.stats.excitation import name_directions
from mfioc_ros.verdict.finding import DIVERGES, EXCITE, Fault, Finding


def judge_plant(task: Task, law: Law, motion: Motion | None) -> Finding:
    """Whether the closed loop and the plant can be trusted."""
    states, commands = task.given[0].state_names, task.given[0].command_names
    plant, given = motion and motion.plant, task.dynamics
    fault = plant_fault(law, plant, states, task.discrete)
    if motion is None or plant is None:
        return Finding(fault=fault)
    diverges = fault and fault.status == "unstable" and grows(law.samples.x)
    if given is not None and given.A is not None and not diverges:
        fault = None  # a given A needs none from the data
    keys: dict[str, Any] = {
        "dt": plant.steps.dt,
        "excitation": {"excited_commands": excited_commands(plant, commands)},
        "state_offset": plant.rest,
        "command_offset": law.resting_intercept - law.K @ plant.rest,
    }
    if motion.readings:
        likeliest = motion.readings[0]
        keys |= {"closed_loop": likeliest.closed_loop, "dynamics_source": likeliest.source}
    else:
        fault = fault or no_logarithm(law, plant)
    rough = is_rough(law, plant)
    return Finding(
        keys,
        [] if fault or rough else ["closed_loop", *["plant"] * plant.identified],
        fault,
        warnings=plant_warnings(law, plant, commands, given is not None, task.discrete),
    )


def judge_prediction(task: Task, motion: Motion, prediction: Prediction) -> Finding:
    """How well the model that is reported predicts the samples."""
    errors = {"trajectory_mse": prediction.trajectory_mse, "prediction_error": prediction.error}
    fit = {key: error if np.isfinite(error) else None for key, error in errors.items()}
    resets = (
        f"The state is reset {prediction.resets} time(s). The episodes follow one controller and "
        "are fitted together; `mfioc scan` fits each."
    )
    return Finding(
        {"fit": {**fit, "prediction_horizon": HORIZON * motion.plant.steps.dt}},
        fault=None if task.dynamics else prediction_fault(motion.plant, prediction),
        warnings=[resets] * bool(prediction.resets),
    )


def plant_fault(
    law: Law, plant: Plant | None, names: Sequence[str], discrete: bool
) -> Fault | None:
    """Why the closed loop cannot be trusted, or is no LQR loop."""
    if plant is None:
        return Fault(
            "not_excited",
            "K is identified, but too few samples follow one another, with advancing stamps and "
            "no gap, to show the closed loop. Check the clock, or record for longer.",
        )
    if len(plant.buried) and (not discrete or len(plant.buried) == len(names)):
        missing = tuple(name_directions(plant.buried, names))
        return Fault(
            "not_excited",
            f"K is identified, but the closed loop is not: along {'; '.join(missing)} the state "
            f"is only noise from one sample to the next, or the run is too short. "
            f"{EXCITE} For a loop that settles "
            "within a sample, set `time_base` to discrete.",
            missing,
        )
    radius, error = plant.slowest_pole()
    if radius < 1 - 1e-12:
        return None
    growth = f"its slowest mode changes by a factor {radius:.6g} each sample"
    if grows(law.samples.x) and radius - 1 > error:
        return Fault("unstable", f"{DIVERGES} K is identified; {growth}. Check the controller.")
    if error and radius - 1 < max(3 * error, 1 / len(law.samples)):
        return Fault(
            "not_excited",
            "K is identified, but the run is too short to tell whether the slowest mode decays. "
            "Record for longer.",
        )
    return Fault(
        "unstable",
        f"K is identified, but the closed loop is not stable: {growth}, so no cost explains it. "
        "If the robot does settle, a state is missing or it moves beyond its linear range.",
    )


def prediction_fault(plant: Plant, prediction: Prediction) -> Fault | None:
    """A model that predicts worse than a constant, for a reason other than noise."""
    if not prediction.error >= 1.5 or plant.unmodelled < 0.1:
        return None
    return Fault(
        "poor_fit",
        "K is identified, but the closed loop predicts the next samples worse than a constant "
        "would. The likely cause is a missing state, or motion beyond the robot's linear range.",
    )


def no_logarithm(law: Law, plant: Plant) -> Fault:
    """A step that no continuous model makes, unless that is only the fit's own error."""
    if plant.uncertainty(law.state_scale, law.command_scale)[0] < 0.2:
        return _NO_LOGARITHM
    return Fault(
        "not_excited",
        "K is identified, but the closed loop is too rough for a continuous-time model. Record "
        "for longer, or set `time_base` to discrete.",
    )


_NO_LOGARITHM = Fault(
    "poor_fit",
    "K is identified, but a step of these dynamics has a negative or zero real eigenvalue, which "
    "no continuous-time model gives. Set `time_base` to discrete (`--time-base discrete`).",
)


def plant_warnings(
    law: Law, plant: Plant, commands: Sequence[str], given: bool, discrete: bool
) -> list[str]:
    """What had to be allowed for in fitting the closed loop."""
    warnings = []
    excited = excited_commands(plant, commands)
    if plant.departure.rank and not plant.identified and not given:
        quiet = [name for name in commands if name not in excited]
        if plant.departure.rank == len(commands):
            warnings.append(
                "The command left the policy, but too little for the noise to identify B. Use "
                "stronger dither, or record for longer."
            )
        elif quiet:
            warnings.append(
                f"Only {', '.join(excited)} left the policy; {', '.join(quiet)} did not "
                "measurably, so B is not identified. Add dither to every command."
            )
        else:
            warnings.append(
                f"{', '.join(excited)} left the policy only in fixed proportions, so B is not "
                "identified. Add independent dither to every command."
            )
    explains = plant.departure.unlogged_explains
    if plant.identified and not given and 0 < explains < 0.95:
        warnings.append(
            "B comes from dither that was not logged, and takes the logged command to be the "
            "applied one: noise in its log would make B too small and Q too large. Log the dither "
            "and name it with `feedforward` to rule that out."
        )
    if plant.input_lag:
        warnings.append(
            f"Commands take effect {plant.input_lag * plant.steps.dt:.4g} s after their state was "
            "taken. A, B and the closed loop are those without this delay."
        )
    if plant.steadied:
        warnings.append(
            "The run is too short to show that the slowest mode decays; the closed loop takes it "
            "to, since the robot stays put."
        )
    if plant.averaged:
        warnings.append(
            "No linear plant explains the motion, so the "
            "closed loop is the robot's mean behaviour, with any saturation and delay in it, and "
            "not A - B K of the real plant. K does not depend on it."
        )
    elif plant.unmodelled > 0.1:
        warnings.append(
            f"{plant.unmodelled:.0%} of the motion is neither linear in the state nor white noise "
            "(lasting pushes, a delay, nonlinearity or a missing state), so the closed loop is "
            "approximate. K does not depend on it."
        )
    motion, response = plant.uncertainty(law.state_scale, law.command_scale)
    if not given and plant.identified and max(motion, response) > 0.1:
        warnings.append(
            "The identified plant is rough: the standard errors of the closed loop and of B are "
            f"{motion:.0%} and {response:.0%}. Stronger dither or a longer run would narrow them."
        )
    elif not given and not plant.averaged and is_rough(law, plant):
        warnings.append(
            f"The closed loop is rough, with a standard error of {min(motion, 9.99):.0%}. K does "
            "not depend on it; more motion or a longer run would narrow it."
        )
    if len(plant.buried) and discrete:
        warnings.append(
            "Along some directions the state forgets its past within a sample. The closed loop "
            "takes that for motion, not for noise in the log."
        )
    return warnings


def is_rough(law: Law, plant: Plant) -> bool:
    """Whether the closed loop is far less sure than K."""
    return plant.averaged or plant.uncertainty(law.state_scale, law.command_scale)[0] > 0.25


def excited_commands(plant: Plant, commands: Sequence[str]) -> list[str]:
    """The commands that took part in some departure from the policy."""
    reach = np.abs(np.diag(plant.departure.basis @ plant.departure.inverse))
    return [name for name, part in zip(commands, reach, strict=True) if part > 0.01]
