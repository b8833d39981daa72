"""Why no linear law on these signals explains the command, as far as the evidence tells."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.law import Law
from mfioc_ros.law.open_loop import followed_set_point, moves_smoothly
from mfioc_ros.law.planning import plans_around_limits
from mfioc_ros.law.symptoms import has_steps, is_undersampled, leftover_term, line_frequencies
from mfioc_ros.signals.pairing import wrapping
from mfioc_ros.stats.noise import quantum
from mfioc_ros.stats.outliers import long_runs
from mfioc_ros.verdict.memory import cause_of_misfit, error_only, stuck_integral
from mfioc_ros.verdict.observer_hint import cause_of_dynamics
from mfioc_ros.verdict.varying import cause_of_variation
from mfioc_ros.verdict.wording import percent

_CLOSE = 0.01  # the share of the command below which a residual is not the trouble
_RELAY_LEVELS = 3  # on, off and reversed

PLANNED = (
    "The law holds far from the limits and not near them: the controller plans around its limits, "
    "as MPC or a safety filter does."
)


def explain_misfit(law: Law) -> str:
    """The cause of a flawed law and what would help, or that no cause was established."""
    if all(len(np.unique(command)) <= _RELAY_LEVELS for command in law.samples.feedback.T):
        return _relay(law)
    flaw = law.flaw or Flaw.STRUCTURED
    if flaw is Flaw.VARYING and law.samples.run[0] == law.samples.run[-1] and moves_smoothly(law):
        flaw = Flaw.INCOMPLETE  # in one smooth run, a gain that varies fits any unlogged term
    if flaw.is_unspecific and plans_around_limits(law, law.samples):
        return f"{PLANNED} For its gain within them, record smaller motion that reaches no limit."
    return (flaw.is_unspecific and undersampled(law)) or CAUSES[flaw](law)


def undersampled(law: Law) -> str:
    """The sentence for a log whose samples are all but independent, if this is one."""
    if not is_undersampled(law):
        return ""
    return (
        "Each sample is all but independent of the one before, so the log, at "
        f"{1 / np.median(np.diff(law.samples.t)):.3g} Hz, is too slow for this loop, or shows only "
        "noise. Record at the controller's rate, or log its inputs and output in one message."
    )


def _wrapped(law: Law) -> str:
    names = ", ".join(np.array(law.state_names)[wrapping(law.samples.x[~law.samples.spikes])])
    return f"No linear law fits, and {names} jumps by 2π. Name it with `angle`."


def _structured(law: Law) -> str:
    if law.unexplained < _CLOSE and _holds_in_spells(law):
        return _spells(law)
    misfit = (
        f"A linear law leaves {percent(law.unexplained)} of the command unexplained, and what it "
        "leaves is not noise."
    )
    if law.flaw is Flaw.INCOMPLETE or moves_smoothly(law):
        misfit = (
            "No linear law explains the command. Something that is not logged drives it, and the "
            "robot follows, so the best fit may be more the plant's inverse than a controller."
        )
    term = leftover_term(law)
    if hertz := line_frequencies(term, law.samples.t[law.used]):
        cause = f"The command has a periodic term at {', '.join(f'{f:.3g}' for f in hertz)} Hz"
    elif has_steps(term):
        cause = "The command has a term that steps from one level to the next"
    else:
        return (
            f"{misfit} No law that was tried explains it, so the controller seems to have an input "
            "that the log lacks. The data does not show whether that is a missing state or a term "
            "that is added. Log every signal that the controller uses, as it sees it, and name it "
            "in `state`, `reference` or `feedforward`."
        )
    return (
        f"{misfit} {cause}, which is not logged, and the differences do not give K beside it. Log "
        "it, and name it with `reference` or `feedforward`."
    )


def _cycling(law: Law) -> str:
    return (
        "The robot only repeats one oscillation that does not decay. Periodic dither or a moving "
        "reference that is not logged would do that, and would pass for feedback, so K cannot be "
        "told. Name any such signal with `feedforward` or `reference`, or push the robot too."
    )


def _coarse(law: Law) -> str:
    return (
        f"The command answers a state {law.delay:.4g} s before it, between two samples, and the "
        f"robot moves so much in one step that K is uncertain by {percent(law.uncertainty)}. Log "
        "the state that the controller sees, or log faster."
    )


def _relay(law: Law) -> str:
    return (
        "The command only switches between fixed levels, as under on-off or bang-bang control, so "
        "it shows no gain. If a linear law drives the switch, as in pulse-width modulation, log "
        "that law's own output."
    )


def _set_point(law: Law) -> str:
    return (
        f"The command is a set point that {law.state_names[followed_set_point(law) or 0]} follows, "
        "as in a position- or velocity-controlled joint, so it shows no feedback. Name it as the "
        "`reference`, and the effort or current that the joint's own controller sends as the "
        "`command`."
    )


def _follows(law: Law) -> str:
    return (
        f"The command comes {-law.delay:.3g} s before the state that would explain it, so the "
        "robot may only be following it: K would then be the plant's inverse. Name the `reference` "
        "or `feedforward`, and leave out any state that answers the command at once, such as a "
        "motor's current. If the log is skewed by that much, give `delay`."
    )


def _forwarded(law: Law) -> str:
    return (
        "The command only passes the reference on, as it does for a position-controlled joint, so "
        "it shows no feedback. Name the effort or current that the joint's own controller sends as "
        "the `command`."
    )


def _rounded(law: Law) -> str:
    of_command = quantum(law.samples.u) ** 2 / 12 > law.rounding / 2
    return (
        f"The {'command' if of_command.any() else 'state'} is rounded to steps that are large "
        f"against the motion: they leave {percent(law.unexplained)} of the command unexplained, so "
        "K is not to be trusted. Record larger motion, or log the values before they are rounded."
    )


def _holds_in_spells(law: Law) -> bool:
    return bool(2 * long_runs(law.outliers).sum() > law.outliers.sum())


def _spells(law: Law) -> str:
    return (
        f"One law holds only in spells, and {percent(law.outliers.mean())} of the commands "
        "contradict it. In between, another mode or a term that is not logged is at work, such as "
        "an integral or a reference. Name that signal, or choose the spells with `when`, or with "
        "`start` and `end`."
    )


def _foreign(law: Law) -> str:
    if _holds_in_spells(law):
        return _spells(law)
    return (
        f"No one law explains a clear majority of the commands ({percent(law.outliers.mean())} "
        "contradict the best). Another publisher may share the command's topic: record the "
        "controller's own output."
    )


def _mixed(law: Law) -> str:
    return (
        "The commands fall on two different laws in turn, as if two controllers shared the topic. "
        "Record one controller's own output."
    )


def _overtaken(law: Law) -> str:
    return "The newest commands no longer follow the law. Let the robot move under the new one."


CAUSES: dict[Flaw, Callable[[Law], str]] = {
    Flaw.STRUCTURED: _structured,
    Flaw.MEMORY: cause_of_misfit,
    Flaw.ERROR_ONLY: error_only,
    Flaw.CLAMPED: stuck_integral,
    Flaw.DYNAMIC: cause_of_dynamics,
    Flaw.SCHEDULED: cause_of_variation,
    Flaw.VARYING: cause_of_variation,
    Flaw.INCOMPLETE: _structured,
    Flaw.CYCLING: _cycling,
    Flaw.WRAPPED: _wrapped,
    Flaw.COARSE: _coarse,
    Flaw.RELAY: _relay,
    Flaw.SET_POINT: _set_point,
    Flaw.FOLLOWS: _follows,
    Flaw.FORWARDED: _forwarded,
    Flaw.ROUNDED: _rounded,
    Flaw.FOREIGN: _foreign,
    Flaw.MIXED: _mixed,
    Flaw.OVERTAKEN: _overtaken,
}
