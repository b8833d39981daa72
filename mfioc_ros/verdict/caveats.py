"""What had to be allowed for in fitting the gain: its warnings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mfioc_ros.law.explanations.jitter import OtherStates
from mfioc_ros.law.explanations.remnant import Whitened
from mfioc_ros.law.explanations.slew import Slewing
from mfioc_ros.law.law import LONGEST_DITHER, Law
from mfioc_ros.law.open_loop import is_smooth
from mfioc_ros.law.planning import plans_around_limits
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.stretch import most_rows
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.excitation import measure_excitation, name_directions
from mfioc_ros.verdict.causes import PLANNED
from mfioc_ros.verdict.wording import percent

_SKEWED = (
    " That takes the log to be skewed. If it is not, a state that answers the command at once, "
    "such as a motor's current, has passed for feedback: leave it out of `state`."
)
_NOTABLE = 1e-3  # the share of the rows, or of K, that is worth a warning
_FEWEST_BEFORE = 5  # outliers
_SAME_DELAY = 0.05  # of a step

UNTRUSTED = "K is only the best linear fit. Do not take it for the controller's."


def stretch_warnings(choice: Choice, pairing: Pairing) -> Iterator[str]:
    """Which samples the fit rests on."""
    stretch, law = choice.stretch, choice.stretch.law
    if choice.among > 1:
        start, end = pairing.t_command[[stretch.start, stretch.stop - 1]]
        yield (
            f"The data has {choice.among} stretches: the controller changes, is overridden or "
            f"loses the robot. This fit rests on the {'latest' if choice.latest else 'longest'} "
            f"controller alone, from {start:.6g} s to {end:.6g} s; `mfioc scan` fits each stretch."
        )
    if choice.among > 2 and stretch.sound and len(pairing) <= most_rows(pairing):
        yield from [PLANNED] * plans_around_limits(stretch.sound, stretch.sound.samples_of(pairing))
    if len(stretch) > most_rows(pairing) and not choice.alone:
        yield (
            f"All {len(stretch)} commands were checked for a change of law; the model rests on "
            f"{len(law.samples)} of them, spread over the run and its liveliest parts."
        )
    if law.saturated.any() and law.form.clamped_later:
        yield (
            f"The command is beyond its limit in {law.saturated.mean():.1%} of the samples, and "
            "follows the law there, as it does when it is logged before its clamp."
        )
    elif law.limits.band is not None:
        yield (
            f"The command is idle in a dead band, or saturated, in {law.saturated.mean():.1%} of "
            "the samples. K is its slope elsewhere."
        )
    elif law.saturated.any():
        yield (
            f"The command is saturated in {law.saturated.mean():.1%} of the samples; they are "
            "left out of the gain."
        )


def delay_warnings(law: Law, pairing: Pairing, given: float | None) -> Iterator[str]:
    """The delay that K allows for, or that could not be seen."""
    if given is not None and abs(given - law.delay) > _SAME_DELAY * pairing.step:
        yield (
            f"`delay` is {given:.4g} s, which falls between two states. The commands fit the "
            f"nearest logged state better, so K is for a delay of {law.delay:.4g} s."
        )
    elif law.lag:
        between = ", with the state interpolated between two samples" * bool(law.lag % 1)
        yield (
            f"The command {'lags' if law.delay > 0 else 'leads'} its state by a delay of "
            f"{abs(law.delay):.4g} s, which K allows for{between}."
        ) + (_SKEWED if law.delay < 0 and given is None else "")
    # Exact rows of a table are taken at their word.
    elif given is None and not (law.exact and not pairing.phase) and (law.decay or not law.rich):
        yield (
            "Motion as simple as one free decay cannot show a delay between state and command, nor "
            "a missing state whose own motion is lost in the noise. K assumes neither; set "
            "`delay`, or disturb the robot to check."
        )


def law_warnings(law: Law, commands: Sequence[str]) -> Iterator[str]:
    """What the law has beyond K, and what it leaves."""
    if law.outliers.mean() > _NOTABLE:
        cause = "They are glitches, foreign commands, or answers to states that the log lacks."
        if _follow_a_slow_input(law):
            cause = (
                "They come while a reference or feed-forward keeps its last logged value: it is "
                "logged more slowly than the controller reads it."
            )
        elif plans_around_limits(law, law.samples):
            cause = f"{PLANNED} K is its gain within them."
        yield (
            f"{law.outliers.sum()} commands ({law.outliers.mean():.1%}) contradict the law and are "
            f"left out as outliers. {cause}"
        )
    if len(missing := law.excitation.missing):
        yield (
            f"The state never moves along {name_directions(missing, law.state_names)[0]}, so K "
            "rests on taking the set point and the command's offset to be zero. If they are not, "
            "name the `reference`, or add a run from another state."
        )
    feedback = law.samples.feedback[law.used]
    if len(commands) > 1 and len(fixed := measure_excitation(feedback).missing):
        yield (
            f"The commands never move along {'; '.join(name_directions(fixed, commands))}: a "
            "command is constant, or follows from the others. Its weight in R means nothing."
        )
    yield from dict.fromkeys(term.remark(law.state_names) for term in law.form.terms if term.kind)
    yield from _excuse_warnings(law, commands)
    if (shares := law.unlogged) is not None:
        yield (
            f"Up to {percent(shares.max())} of the command comes from an unlogged term that "
            f"changes over about {law.held_for:.0f} samples: {_likely_term(law)}. K does not "
            "depend on it, but the law is incomplete without it. If it can be logged, name it with "
            "`reference` or `feedforward`."
        )
    if law.bias > _NOTABLE / 10:
        yield (
            f"The law leaves {percent(law.unexplained)} of the command, and that is not pure "
            f"noise. It could move K by {percent(law.bias)}, which K_std allows for."
        )
    if not law.decay and is_smooth(law) and law.rich:
        yield (
            "The motion is smooth and has no logged cause. K takes it to come from forces on the "
            "robot. If it comes from a reference or a command that is not logged, K is only the "
            "plant's inverse: name that signal, or push the robot to check."
        )
    if derived := [name for name in law.state_names if name.startswith("d/dt(")]:
        yield (
            f"K is the gain on the true derivative for {', '.join(derived)}. A controller that "
            "computes its own has another gain: name it `diff(...)`, or set `law` to auto."
        )


def _likely_term(law: Law) -> str:
    if isinstance(law.form.estimator, Whitened):
        return "noise of its own, as an operator has, or dither"
    return "a set point or a feed-forward" if (law.held_for or 0) > LONGEST_DITHER else "dither"


def _follow_a_slow_input(law: Law) -> bool:
    """Whether the outliers come just before a logged input changes, and seldom just after."""
    for signal, _ in law.logged_terms():
        changes = (signal[1:] != signal[:-1]).any(axis=1)
        before, after = law.outliers[:-1][changes].sum(), law.outliers[1:][changes].sum()
        if changes.mean() < 0.5 and before > 2 * after + _FEWEST_BEFORE:
            return True
    return False


def _excuse_warnings(law: Law, commands: Sequence[str]) -> Iterator[str]:
    excuse, share = law.form.excuse, percent(law.excused.mean())
    if isinstance(excuse, Slewing):
        limited = [each for each in zip(commands, excuse.step, strict=True) if each[1] < np.inf]
        steps = ", ".join(f"{step:.3g} for {name}" for name, step in limited)
        yield (
            f"The command has a rate limit ({steps} in one sample), and is still on its way to "
            f"what the law asks in {share} of the samples. The limit is not part of K."
        )
    elif isinstance(excuse, OtherStates):
        yield (
            f"The delay jitters: {share} of the commands follow the law on a state just before or "
            "after the one that they are paired with. K rests on the others."
        )
