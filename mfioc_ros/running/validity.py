"""Whether an estimate holds on samples that it was not fitted to.

They are judged in spans of rows, so that a few outliers count for nothing. A robot at rest
contradicts nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.running.residuals import Residuals
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict import validity as words

SHORTEST_SPAN = 16  # commands; of fewer, chance could put a third out of line
_WRONG_SHARE = 1 / 3  # of a span's rows, beyond the fit's outliers, that refute the law
_THROUGHOUT = 0.9  # of a span; a swinging robot passes through the law's range
_FAR = 2.0  # times the most that the law asked for on the fitted samples
_COMING_BACK = 0.99  # the last third of a span asks for less than this share of the first
_STILL = 0.2  # a command that moves by less than this share of the law's stands still
_EXPLAINED = 0.5  # the share of a command's variance that shows the law at work


@dataclass(frozen=True)
class Check:
    """What some samples say of an estimate."""

    refutation: str | None = None
    enough: bool = False  # they fill a span
    moved: bool = False  # the law explains much of their commands, so this is not mere rest
    far: bool = False  # they ask for far more than the fitted samples did


def check(yardstick: Yardstick, pairing: Pairing, after: float) -> Check:
    """Judge the commands from the time `after` on."""

    def fresh_rows(shift: int) -> Residuals:
        seen = yardstick.residuals(pairing, shift)
        return seen.rows(seen.t_command >= after)

    fresh = fresh_rows(0)
    if len(fresh) < max(SHORTEST_SPAN, yardstick.span // 2):
        return Check()
    yardstick = replace(yardstick, span=min(yardstick.span, len(fresh)))  # some may be lost
    wrong = _wrong(yardstick, fresh, pairing)
    # On a busy machine a stretch of commands may be paired a step early or late.
    for shift in (-1, 1) if wrong.any() else ():
        other = _wrong(yardstick, fresh_rows(shift), pairing)
        rows = min(len(wrong), len(other))
        wrong[len(wrong) - rows :] &= other[len(other) - rows :]
    far = np.abs(fresh.wanted - yardstick.mean) > _FAR * yardstick.reach
    refutation = words.LOST if _is_lost(yardstick, fresh, far) else None
    if wrong.any() and not refutation:
        refutation = _contradiction(yardstick, fresh, *np.argwhere(wrong)[-1])
    return Check(refutation, enough=True, moved=_explains(fresh), far=bool(far.any()))


def _wrong(yardstick: Yardstick, fresh: Residuals, pairing: Pairing) -> Array:
    """For each span, by its first row, and each command: whether it refutes the law."""
    span, outliers = yardstick.span, yardstick.estimate.fit["outlier_share"] or 0.0
    counts = np.cumsum(np.pad(yardstick.wrong(fresh, pairing), ((1, 0), (0, 0))), axis=0)
    most = min(_WRONG_SHARE + 2 * outliers, _THROUGHOUT) * span
    return np.asarray(counts[span:] - counts[:-span] > most)


def _contradiction(yardstick: Yardstick, fresh: Residuals, start: int, command: int) -> str:
    stop = start + yardstick.span
    last = fresh.rows(slice(stop - yardstick.span // 3, stop))
    moves, asked = np.ptp(last.u[:, command]), np.ptp(last.wanted[:, command])
    still = moves <= _STILL * asked + yardstick.noise[command]
    return words.contradicted(yardstick.estimate.command_names[command], bool(still))


def _is_lost(yardstick: Yardstick, fresh: Residuals, far: Array) -> bool:
    """Whether the law is obeyed, at a limit, and yet does not bring the robot back."""
    span, third = yardstick.span, yardstick.span // 3
    asked = np.abs(fresh.wanted - yardstick.mean)
    denied = far & (np.abs(fresh.wanted - fresh.u) > yardstick.reach / _FAR)
    for stop in range(len(fresh), span - 1, -third):
        rows = slice(stop - span, stop)
        first, last = asked[rows][:third].mean(axis=0), asked[rows][-third:].mean(axis=0)
        held = (denied[rows].mean(axis=0) >= _THROUGHOUT) & (
            fresh.saturated[rows].mean(axis=0) > _WRONG_SHARE
        )
        if (held & (last >= _COMING_BACK * first)).any():
            return True
    return False


def _explains(fresh: Residuals) -> bool:
    free = ~fresh.saturated & np.isfinite(fresh.residual)
    return any(
        np.mean(residual[rows] ** 2) < (1 - _EXPLAINED) * np.var(feedback[rows])
        for residual, feedback, rows in zip(fresh.residual.T, fresh.feedback.T, free.T, strict=True)
        if rows.mean() > _WRONG_SHARE
    )
