"""What had to be allowed for on the way to an estimate: its warnings."""

from __future__ import annotations

from collections.abc import Sequence

from mfioc_ros.law.law import Law
from mfioc_ros.stats.excitation import measure_excitation, name_directions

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
