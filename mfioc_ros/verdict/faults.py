"""Why there is no gain to trust, and what the user should do next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.law import USABLE_GAIN, Law, NoLaw
from mfioc_ros.segments.episodes import grows
from mfioc_ros.stats.excitation import name_directions
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.causes import explain_misfit, undersampled
from mfioc_ros.verdict.finding import DIVERGES, EXCITE, Fault
from mfioc_ros.verdict.wording import percent


def too_few(count: int, n: int) -> Fault:
    """Not enough samples to fit and check a law."""
    return Fault(
        "not_excited",
        f"Only {count} distinct, unsaturated sample(s) pair a state with a command: too few to fit "
        f"and check a gain on {n} state(s). Record for longer while the robot moves, and check "
        "`start`, `end` and `command_limit`.",
    )


def no_law_fault(attempt: NoLaw) -> Fault:
    """Why these samples give no gain at all."""
    names = attempt.samples.names
    if attempt.flaw is Flaw.CONSTANT:
        return Fault(
            "poor_fit",
            "The command is constant while the state moves, so no feedback acts here. Check that "
            "`command` names the controller's output and that the controller is running.",
        )
    missing = tuple(name_directions(attempt.excitation.missing, names))
    if attempt.flaw is Flaw.FEW:
        return Fault("not_excited", too_few(attempt.used.sum(), len(names)).message, missing)
    if grows(attempt.samples.x):
        return Fault("unstable", DIVERGES + " It outgrows every other motion, so K is lost.")
    return Fault("not_excited", _still(attempt, names, missing), missing)


def gain_fault(law: Law) -> Fault | None:
    """Why the gain cannot be trusted, if it cannot."""
    if law.flaw is Flaw.UNDECIDED:
        return Fault(
            "not_excited",
            "The first commands are zero, and this motion cannot tell whether the controller "
            "started late or lags by that delay; the two give different gains. Set `delay` (0 for "
            "none), or disturb the robot again.",
        )
    if law.flaw:
        return Fault("poor_fit", explain_misfit(law))
    if law.uncertainty <= USABLE_GAIN:
        return None
    if (law.deviation > 0.95 * law.command_scale).all() and not len(law.fit.buried):
        return Fault(
            "poor_fit",
            undersampled(law)
            or "The state explains next to nothing of the command. Check that `state` names the "
            "signals that the controller sees and `command` its output.",
        )
    missing = tuple(name_directions(_least_known(law), law.state_names))
    message = (
        f"The motion is too small for the noise along {'; '.join(missing)} (each state in units "
        f"of its deviation), so K is uncertain by {percent(law.uncertainty)}. {EXCITE} "
    )
    return Fault("not_excited", (message + undersampled(law)).rstrip(), missing)


def _least_known(law: Law) -> Array:
    if len(law.fit.buried):
        return law.fit.buried
    n, m = len(law.state_scale), len(law.command_scale)
    errors = np.einsum("iaib,i->ab", law.covariance.reshape(m, n, m, n), law.command_scale**-2)
    return np.linalg.eigh(errors * np.outer(law.state_scale, law.state_scale))[1][:, -1:].T


def _still(law: NoLaw, names: Sequence[str], missing: tuple[str, ...]) -> str:
    x = law.samples.error[law.used]
    moving = np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)
    if not moving.any():
        return f"The state is constant ({', '.join(names)}), so it shows no gain. {EXCITE}"
    notes = [f"{name} is constant" for name, moves in zip(names, moving, strict=True) if not moves]
    columns = np.flatnonzero(moving)
    if len(columns) - len(missing) + len(notes) > 1:  # along one mode everything is in proportion
        relative = x[:, columns] / np.abs(x[:, columns]).max(axis=0)
        twins = np.triu(np.abs(np.corrcoef(relative.T)) > 1 - 1e-12, 1)
        notes += [
            f"{names[columns[j]]} duplicates {names[columns[i]]}" for i, j in np.argwhere(twins)
        ]
    named = f" {'; '.join(notes)}: leave such channels out of `state`, or make them move."
    return (
        f"The state never moves along {'; '.join(missing)} (each state in units of its deviation), "
        f"so the gain there is unknown.{named if notes else ''} {EXCITE}"
    )


FELL = Fault(
    "unstable",
    "The robot falls here: its command is at the limit and its state runs away. Use the "
    "stretch before.",
)
