"""What had to be allowed for on the way to an estimate: its warnings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.identify.excitation import measure_excitation, name_directions
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.plant import Plant

UNSEEN_DELAY = (
    "Motion as simple as one free decay cannot show a delay between state and command, nor a "
    "missing state whose own motion is lost in the noise. K assumes neither; set `delay`, or "
    "disturb the robot to check."
)


def law_warnings(
    law: Law, delay: float, states: Sequence[str], commands: Sequence[str]
) -> list[str]:
    """What had to be allowed for in fitting the gain."""
    warnings = []
    if law.saturated.any():
        warnings.append(
            f"The command is saturated in {law.saturated.mean():.1%} of the samples; they are "
            "left out of the gain."
        )
    if law.K is None:
        return warnings
    if law.flaw:
        return [*warnings, "K is only the best linear fit. Do not take it for the controller's."]
    if law.outliers.mean() > 0.001:
        warnings.append(
            f"{law.outliers.sum()} commands ({law.outliers.mean():.1%}) contradict the law and are "
            "left out as outliers: glitches, or foreign commands on the same topic."
        )
    if law.lag:
        warnings.append(
            f"The command {'lags' if delay > 0 else 'leads'} its state by a delay of "
            f"{abs(delay):.4g} s, which K allows for."
        )
    feedback = law.samples.feedback[law.used]
    if len(commands) > 1 and len(fixed := measure_excitation(feedback).missing):
        warnings.append(
            f"The commands never move along {'; '.join(name_directions(fixed, commands))}: a "
            "command is constant, or follows from the others. Its weight in R means nothing."
        )
    if law.friction:
        signed = ", ".join(states[column] for column in law.friction)
        warnings.append(
            f"The command has a term that follows the sign of {signed}, as friction compensation "
            "would. It is not part of K."
        )
    if law.held_for:
        warnings.append(
            f"The command has an unlogged term that is held for about {law.held_for:.0f} samples, "
            "taken to be dither. Log it and name it with `feedforward` for a sharper K."
        )
    if not law.white and (law.deviation > 1e-4 * law.command_scale).any():
        warnings.append("The law's residual is small but not pure noise; K_std allows for that.")
    if derived := [name for name in states if name.startswith("d/dt(")]:
        warnings.append(
            f"K is the gain on the true derivative for {', '.join(derived)}. If the controller's "
            "own estimate lags, its designed gain differs."
        )
    return warnings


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
