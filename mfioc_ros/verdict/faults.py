"""What ends a fit before its cost is solved for, and what the user should do next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.segments.episodes import grows
from mfioc_ros.stats.excitation import name_directions
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.finding import DIVERGES, EXCITE, Fault

_USABLE_GAIN = 0.06  # the standard error of K, as a share of K, up to which a fit can be `ok`


def too_few(count: int, n: int) -> Fault:
    """Not enough samples to fit and check a law."""
    return Fault(
        "not_excited",
        f"Only {count} distinct, unsaturated sample(s) pair a state with a command: too few to fit "
        f"and check a gain on {n} state(s). Record for longer while the robot moves, and check "
        "`start`, `end` and `command_limit`.",
    )


def gain_fault(law: Law, names: Sequence[str], angles: Sequence[int]) -> Fault | None:
    """Why the law cannot be trusted, if it cannot."""
    if law.flaw in ("few", "still"):
        missing = tuple(name_directions(law.excitation.missing, names))
        if grows(law.samples.x) and law.flaw == "still":
            return Fault("unstable", DIVERGES + " It outgrows every other motion, so K is lost.")
        if law.flaw == "few":
            return Fault("not_excited", too_few(law.used.sum(), len(names)).message, missing)
        return Fault("not_excited", _still(law, names, missing), missing)
    if law.flaw == "undecided":
        return Fault(
            "not_excited",
            "The first commands are zero, and this motion cannot tell whether the controller "
            "started late or lags by that delay; the two give different gains. Set `delay` (0 for "
            "none), or disturb the robot again.",
        )
    if law.flaw == "constant":
        return Fault(
            "poor_fit",
            "The command is constant while the state moves, so no feedback acts here. Check that "
            "`command` names the controller's output and that the controller is running.",
        )
    if law.flaw:
        return Fault("poor_fit", _poor_law(law, names, angles))
    if law.uncertainty <= _USABLE_GAIN:
        return None
    if (law.deviation > 0.95 * law.command_scale).all() and not len(law.buried):
        return Fault(
            "poor_fit",
            "The state explains next to nothing of the command. Check that `state` names the "
            "signals that the controller sees and `command` its output.",
        )
    missing = tuple(name_directions(_least_known(law), names))
    return Fault(
        "not_excited",
        f"The motion is too small for the noise along {'; '.join(missing)} (each state in units "
        f"of its deviation), so K is uncertain by {min(law.uncertainty, 9.99):.0%}. {EXCITE}",
        missing,
    )


def _least_known(law: Law) -> Array:
    if len(law.buried):
        return law.buried
    n, m = len(law.state_scale), len(law.command_scale)
    errors = np.einsum("iaib,i->ab", law.covariance.reshape(m, n, m, n), law.command_scale**-2)
    return np.linalg.eigh(errors * np.outer(law.state_scale, law.state_scale))[1][:, -1:].T


def _still(law: Law, names: Sequence[str], missing: tuple[str, ...]) -> str:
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


def _poor_law(law: Law, names: Sequence[str], angles: Sequence[int]) -> str:
    if law.flaw == "foreign":
        return (
            f"No one law explains a clear majority of the commands ({law.outliers.mean():.0%} "
            "contradict the best). Another publisher may share the command's topic: record the "
            "controller's own output."
        )
    if law.flaw == "overtaken":
        return "The newest commands no longer follow the law. Let the robot move under the new one."
    if law.flaw == "mixed":
        return (
            "The commands fall on two different laws in turn, as if two controllers shared the "
            "topic. Record one controller's own output."
        )
    if law.flaw == "steps":
        return (
            "The command has a term that steps from one level to the next: most likely a "
            "reference or feed-forward that is not logged. Name it with `reference` or "
            "`feedforward`, or fit between two steps with `start` and `end`."
        )
    x = law.samples.x
    wraps = (np.abs(np.abs(np.diff(x, axis=0)) - 2 * np.pi) < 0.7).any(axis=0)
    wraps &= (np.ptp(x, axis=0) < 2.1 * np.pi) & ~np.isin(np.arange(len(names)), angles)
    if wraps.any():
        wrapped = ", ".join(np.array(names)[wraps])
        return f"No linear law fits, and {wrapped} jumps by 2π. Name it with `angle`."
    share = float((law.deviation / law.command_scale).max())
    return (
        f"A linear law leaves {100 * share:.2g}% of the command unexplained, and what it leaves is "
        f"not noise, so K is not to be trusted. {_likely_cause(law, names)} Log every signal that "
        "the controller uses, as it sees it, and name it in `state`, `reference` or `feedforward`."
    )


def _likely_cause(law: Law, names: Sequence[str]) -> str:
    """Guess from which further regressors would remove the residual."""
    samples, rows = law.samples, law.used
    x, u = samples.error, samples.feedback
    integrals = np.column_stack([np.cumsum(x, axis=0), np.arange(len(x))])

    def left(*more: Array) -> float:
        residual = least_squares(np.hstack([x, *more])[rows], u[rows]).residual
        return float(np.linalg.norm(rms(residual) / law.command_scale))

    plain = left()
    if left(integrals) < 0.25 * plain:
        each = [left(integrals[:, [column, -1]]) for column in range(len(names))]
        return (
            f"The likely cause is integral action on {names[int(np.argmin(each))]}, or a missing "
            "state; an unlogged, moving reference does the same."
        )
    if left(np.gradient(x, axis=0)) < 0.7 * plain:
        return (
            "The likely cause is a missing state, such as a velocity, or a filter between the "
            "logged state and the controller; less likely, a moving reference or integral action."
        )
    return (
        "The likely cause is a missing state or an unlogged, moving reference; integral action, "
        "a filter or a second publisher does the same."
    )


FELL = Fault(
    "unstable",
    "The robot falls here: its command is at the limit and its state runs away. Use the "
    "stretch before.",
)
