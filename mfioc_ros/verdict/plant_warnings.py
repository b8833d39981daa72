"""What had to be allowed for in fitting the closed loop and the plant, and what would help."""

from __future__ import annotations

import numpy as np

from mfioc_ros.plant.effects.curvature import Curvature
from mfioc_ros.plant.effects.disturbance import Disturbance
from mfioc_ros.plant.effects.lag import Lag
from mfioc_ros.plant.identify import OneStepFit
from mfioc_ros.plant.loop import MARGINAL, ROUGH
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.wording import percent

_TAKES_PART = 0.01  # of the excited directions
_NOTABLE = 0.1  # the standard error, as a share, that is worth a sentence
_NEGLIGIBLE = 1e-4  # and one so small that its cause is not
_ALL_OF_IT = 0.95  # of the plant's surprises


def plant_warnings(task: Task, motion: OneStepFit) -> list[str]:
    """In the order of their weight for the result."""
    found = [_about_given(task, motion), _about_loop(motion), *_about_clamps(task, motion)]
    if task.dynamics is None and not motion.rough:
        found.append(_about_plant(motion) if motion.checks.identified else _why_no_b(task, motion))
    if not motion.rough:
        found += _about_effects(motion)
    return [text for text in found if text]


def excited_commands(task: Task, motion: OneStepFit) -> list[str]:
    """The commands that took part in some departure from the policy."""
    departure = motion.plant.evidence.departure
    reach = np.abs(np.diag(departure.basis @ departure.inverse))
    names = task.given[0].command_names
    return [name for name, part in zip(names, reach, strict=True) if part > _TAKES_PART]


def _about_given(task: Task, motion: OneStepFit) -> str:
    if task.dynamics is None or not motion.readings or motion.readings[0].source == "given":
        return ""
    unused = "The given dynamics are not used"
    if motion.given is None:
        return (
            f"{unused}: they have {len(task.dynamics.B)} states, and the law has "
            f"{', '.join(motion.law.state_names)}. Give them for these, or the logged ones."
        )
    if task.dynamics.A is None:
        return f"{unused}: the closed loop is too rough to give A from B. Give A too."
    return f"{unused}: these states have no continuous-time model. Set `time_base` to discrete."


_CLAMPS = {
    "acted": "The motion shows that {names} was clamped at its limit after it was logged, so the "
    "plant gets the clamped command.",
    "absent": "The motion shows no clamp on {names}: the robot got the command as it was logged, "
    "and so does the plant. Check `command_limit`.",
    "open": "The motion does not show whether {names} was clamped at its limit. The plant gets the "
    "clamped command, as `command_limit` says.",
}


def _about_clamps(task: Task, motion: OneStepFit) -> list[str]:
    names, clamps = task.given[0].command_names, motion.clamps
    return [
        text.format(names=", ".join(names[each] for each in clamps if clamps[each] == reading))
        for reading, text in _CLAMPS.items()
        if reading in clamps.values()
    ]


_FLAWS = {
    "unsteady": "The robot stays put, yet no stable linear plant explains its motion. The closed "
    "loop is its mean behaviour, saturation and delay included",
    "misfit": "Of the motion, {misfit} is neither linear in the state nor noise (lasting pushes, a "
    "delay, nonlinearity or a missing state), so the closed loop is approximate",
    "difference": "A difference only stands in for the rate that moves the robot, so the closed "
    "loop is approximate",
    "short": "The run is too short to check the closed loop; a longer one would",
    "uncertain": "The closed loop is rough, with a standard error of {error}; {cause}",
}


def _about_loop(motion: OneStepFit) -> str:
    plant, flaw = motion.plant, motion.checks.flaw
    if flaw is None or flaw == "diverges":
        return ""
    if motion.given is not None and motion.given.dynamics.A is not None:
        return "The recording shows the dynamics too roughly to confirm the given ones."
    cause = "more motion or a longer run would narrow it"
    if plant.hidden_delay > motion.checks.loop_error / 2:
        cause = "without logged dither, the command's delay cannot be taken out of it"
    elif plant.explanation.find(Disturbance):
        cause = "a lasting disturbance hides the slow motion, which slower dither would show"
    elif plant.buried:
        cause = "along some directions the state is only noise from one sample to the next"
    elif plant.misfit or plant.doubt:
        cause = "parts of the run, or explanations of it, disagree"
    misfit, error = percent(plant.misfit), percent(motion.checks.loop_error)
    return (
        _FLAWS[flaw].format(misfit=misfit, error=error, cause=cause) + ". K does not depend on it."
    )


def _why_no_b(task: Task, motion: OneStepFit) -> str:
    plant, excited = motion.plant, excited_commands(task, motion)
    departure = plant.evidence.departure
    if not departure.rank or (motion.law.derived and not departure.external.any()):
        return ""
    if quiet := [name for name in task.given[0].command_names if name not in excited]:
        return (
            f"Only {', '.join(excited)} left the policy; {', '.join(quiet)} did not measurably, so "
            "B is not identified. Add dither to every command."
        )
    if not departure.whole:
        return (
            f"{', '.join(excited)} left the policy only in fixed proportions, so B is not "
            "identified. Add independent dither to every command."
        )
    return _why_rough_b(motion)


def _why_rough_b(motion: OneStepFit) -> str:
    plant, departure = motion.plant, motion.plant.evidence.departure
    if motion.checks.inert:
        return (
            "The robot does not respond to a command's departure from the policy, so B is not "
            "identified. Check that the logged command is the one that reached it."
        )
    if plant.missed > ROUGH / 2:
        return _MISSED.format(effect="B is not identified")
    if not departure.external.any():
        return "Saturation alone does not show B well enough here. Logged dither would."
    if plant.misfit or plant.doubt:
        return (
            "The command left the policy, but parts of the run, or explanations of it, disagree on "
            "B. Smaller motions under logged dither would show it better."
        )
    return (
        "The command left the policy, but too little for the noise to identify B. Use stronger "
        "dither, or record for longer."
    )


_MISSED = (
    "The robot moves as if the dither also changed between the logged samples, so {effect}. Log at "
    "the loop's own rate, or hold each value of the dither for several samples; if the log does "
    "hold every command, set `hold` to sampled."
)


def _about_plant(motion: OneStepFit) -> str:
    plant, checks = motion.plant, motion.checks
    if plant.missed > _NOTABLE / 2:
        return _MISSED.format(effect="B may be larger, and `B_std` allows for that")
    if 0 < plant.evidence.departure.unlogged_explains < _ALL_OF_IT:
        return (
            "B comes from dither that was not logged, and takes the logged command to be the "
            "applied one: noise in its log would make B too small and Q too large. Log the dither "
            "and name it with `feedforward` to rule that out."
        )
    if max(checks.loop_error, checks.response_error) < _NOTABLE:
        return ""
    advice = (
        "" if plant.misfit or plant.doubt else " Stronger dither or a longer run would narrow them."
    )
    return (
        "The identified plant is rough: the standard errors of the closed loop and of B are "
        f"{percent(checks.loop_error)} and {percent(checks.response_error)}.{advice}"
    )


def _about_effects(motion: OneStepFit) -> list[str]:
    plant, found = motion.plant, []
    if plant.delay:
        found.append(
            f"Commands take effect {plant.delay:.3g} s after their state was taken. A, B and the "
            "closed loop are those without this delay."
        )
    if lag := plant.explanation.find(Lag):
        words = "The actuator follows its command with a lag of"
        if len(lag.poles) > 1:
            words = "Each actuator follows its command with a lag of its own, of up to"
        found.append(f"{words} {plant.lag:.3g} s. A, B and the closed loop are those without it.")
    if plant.explanation.find(Curvature):
        found.append(
            "The robot is not quite linear over this motion. The model is its linearisation, "
            "without any dry friction or dead band."
        )
    elif plant.explanation.find(Disturbance) and motion.checks.loop_error > _NEGLIGIBLE:
        found.append(
            "A lasting disturbance, or something else that the model lacks, moves the robot too, "
            "so the model rests on the response to the added commands alone."
        )
    if any(model.hold_is_open for model in motion.readings):
        found.append(
            "The data does not show whether the loop runs faster than its log, and `B_std` allows "
            "for both. If the log holds every command, set `hold` to sampled for smaller errors."
        )
    if plant.loop.radius > MARGINAL:
        found.append(
            "The run does not show that the slowest mode decays. It is taken to, since the robot "
            "stays put."
        )
    return found
