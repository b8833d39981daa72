"""Whether an estimate holds on samples that it was not fitted to.

They are judged in spans of rows, so that a few outliers count for nothing. A robot at rest
contradicts nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.holds import lapses
from mfioc_ros.running.falls import has_fallen, is_far
from mfioc_ros.running.residuals import Residuals
from mfioc_ros.running.retuning import retuned
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict import validity as words

SHORTEST_SPAN = 16  # commands; of fewer, chance could put a third out of line
_WRONG_SHARE = 1 / 3  # of a span's rows, beyond the fit's outliers, that refute the law
_MOST_WRONG = 0.9  # of a span: this refutes it however many outliers the fit had
_STILL = 0.2  # a command that moves by less than this share of the law's stands still
_EXPLAINED = 0.5  # the share of a command's variance that shows the law at work


@dataclass(frozen=True)
class Check:
    """What some samples say of an estimate."""

    refutation: str | None = None
    altered: bool = False  # it is by a command that goes on moving, as under another law
    commands: tuple[int, ...] = ()  # those that have left the law
    enough: bool = False  # they fill a span
    moved: bool = False  # the law explains much of their commands, so this is not mere rest
    far: bool = False  # they ask for far more than the fitted samples did


def check(yardstick: Yardstick, pairing: Pairing, after: float) -> Check:
    """Judge the commands from the time `after` on."""
    recent = yardstick.residuals(pairing)
    fresh = recent.since(after)
    if len(fresh) < max(SHORTEST_SPAN, yardstick.span // 2):
        return Check()
    yardstick = replace(yardstick, span=min(yardstick.span, len(fresh)))  # some may be lost
    wrong, changed = _wrong(yardstick, fresh, pairing), retuned(yardstick, fresh, pairing)
    # On a busy machine a stretch of commands may be paired a step early or late.
    suspect = wrong.any() or changed.any()
    excess = _excess(yardstick, fresh) if suspect else 0.0
    for shift in (-1, 1) if suspect else ():
        shifted = yardstick.residuals(pairing, shift).since(after)
        other = _wrong(yardstick, shifted, pairing)
        rows = min(len(wrong), len(other))
        wrong[len(wrong) - rows :] &= other[len(other) - rows :]
        changed &= _excess(yardstick, shifted) > excess / 2
    found = Check(enough=True, moved=_explains(fresh), far=is_far(yardstick, fresh))
    if has_fallen(yardstick, fresh, recent):
        return replace(found, refutation=words.FALLEN)
    if wrong.any():
        start, command = np.argwhere(wrong)[-1]
        still = _stands_still(yardstick, fresh, start, command)
    elif changed.any():
        command, still = changed.argmax(), False
    else:
        return found
    refutation = words.contradicted(yardstick.estimate.command_names[command], still)
    commands = tuple(np.flatnonzero(wrong.any(axis=0) | changed).tolist())
    return replace(found, refutation=refutation, altered=not still, commands=commands)


def _wrong(yardstick: Yardstick, fresh: Residuals, pairing: Pairing) -> Array:
    """For each span, by its first row, and each command: whether it refutes the law."""
    span, outliers = yardstick.span, yardstick.estimate.fit["outlier_share"] or 0.0
    share = min(_WRONG_SHARE + 2 * outliers, _MOST_WRONG)
    return lapses(yardstick.wrong(fresh, pairing), span, share)


def _excess(yardstick: Yardstick, rows: Residuals) -> Array:
    """By how much the residual's variance exceeds the fit's, with outliers cut down."""
    sizes = np.minimum(np.abs(np.nan_to_num(rows.residual)), 2 * yardstick.noise)
    return np.asarray((sizes**2).mean(axis=0) - yardstick.fast**2)


def _stands_still(yardstick: Yardstick, fresh: Residuals, start: int, command: int) -> bool:
    stop = start + yardstick.span
    last = fresh.rows(slice(stop - yardstick.span // 3, stop))
    moves, asked = np.ptp(last.u[:, command]), np.ptp(last.wanted[:, command])
    return bool(moves <= _STILL * asked + yardstick.noise[command])


def _explains(fresh: Residuals) -> bool:
    free = ~fresh.saturated & np.isfinite(fresh.residual)
    return any(
        np.mean(residual[rows] ** 2) < (1 - _EXPLAINED) * np.var(feedback[rows])
        for residual, feedback, rows in zip(fresh.residual.T, fresh.feedback.T, free.T, strict=True)
        if rows.mean() > _WRONG_SHARE
    )
