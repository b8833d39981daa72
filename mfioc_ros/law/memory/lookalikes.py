"""Laws with memory that fit the commands and are not the controller's.

Differences can read the last command back from the plant, or restate how one logged signal follows
from another. A slow lag passes for an integral in a log of a few time constants.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.pieces import smoothed
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import CLEARLY, SHARP, TINY
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array

_SLOW = 4  # rows in an average: differenced noise can make any fit look as good as another
_LEAST_WEIGHT = 0.5  # of a set point, in a law that has no integral to bring the state there
_NEARLY_ALL = 0.1  # by which a noisy log of a velocity may seem to hold more, or less
_CLEAR = 10.0  # times a residual that is not noise
_ECHO = 0.3  # the share of an unforeseen move of the command that a law may repeat
_DECISIVE = 0.7  # of the residual's energy, which a leak may leave
_LEAK_COST = 30.0  # in twice the log likelihood
_FORGOTTEN = 0.1  # the share that an integral may forget in a log, and still be one


def is_lookalike(law: Law) -> bool:
    """Whether a law that the search has found is one of these."""
    if any(each.kind != "integral" for each in law.derived):
        saturated = law.limits.reached(law.samples.u)[:, None]
        if echoes(law.samples.feedback, np.where(saturated, np.nan, law.fit.errors)):
            return True
    return _is_a_velocity(law) or _inverts_the_plant(law) or _leaks(law)


def may_lack_the_measurement(law: Law) -> bool:
    """Whether a state may be an error, and its derivative a stand-in for the measurement's.

    With no reference in the log, that shows only in a residual that carries on from row to row,
    and that is not small beside the derivative's term.
    """
    samples = law.samples
    if samples.is_driven or law.held_for or not law.derived or law.leaves_only_rounding:
        return False
    left = law.left[law.used]
    carried = (left[1:] * left[:-1]).sum(axis=0) / ((left**2).sum(axis=0) + TINY)
    coloured = (carried > SIGMAS / np.sqrt(len(left))) & (
        law.residual_rms > SHARP * law.command_scale
    )
    X = samples.error[law.used] - samples.error[law.used].mean(axis=0)
    for column in (each.column for each in law.derived if each.kind == "diff"):
        own = (
            np.abs(law.K[:, column])
            * project(np.delete(X, column, axis=1).T, X[:, column])[1].std()
        )
        if (coloured & (own > 0) & (own < _CLEAR * law.residual_rms)).any():
            return True
    return False


def _is_a_velocity(law: Law) -> bool:
    """Whether some command is just the rate of a state, as the plant `dx/dt = u` makes it.

    A damper is a difference alone too, but it opposes the motion.
    """
    sizes = np.abs(law.K) * law.state_scale / law.command_scale[:, None]
    for column in (each.column for each in law.derived if each.kind == "diff"):
        gain, rest = law.K[:, column], np.delete(sizes, column, axis=1).sum(axis=1)
        if (((rest == 0) & (gain < 0)) | (np.maximum(rest, np.abs(gain + 1)) < _NEARLY_ALL)).any():
            return True
    return False


def echoes(y: Array, left: Array) -> bool:
    """Whether a law that leaves this of the commands only reads the last one back from the plant.

    Differences can do that, and so foretell any unlogged term that lasts, one step late. The law
    then repeats each move that it did not foresee. Rows with NaN do not count.
    """
    known = np.asarray(np.isfinite(left).all(axis=1))
    rows = np.flatnonzero(known[:-2] & known[1:-1] & known[2:]) + 1
    if not len(rows):
        return False
    miss = left[rows]
    moves = np.array([signal[rows + 1] - signal[rows - 1] for signal in (y, y - left)])
    energy = (miss**2).sum(axis=0) + TINY
    repeated = (moves * miss).sum(axis=1) / energy
    scatter = ((moves - repeated[:, None] * miss) / (1 + 1e-9 - miss**2 / energy)) ** 2
    chance = np.sqrt(
        np.maximum(scatter.mean(axis=1), (scatter * miss**2).sum(axis=1) / energy) / energy
    )
    echo = (repeated > np.maximum(_ECHO, SIGMAS * chance)) & (repeated < 2 - _ECHO)
    sudden = ((miss - left[rows - 1]) ** 2).sum(axis=0) > energy / 2
    return bool((echo.all(axis=0) & sudden).any())


def _inverts_the_plant(law: Law) -> bool:
    """Whether some command's differences tell the last command as well as they tell this one.

    A plant's motion follows from the command before it, and a controller's command from the motion
    before it. In one free decay everything follows from everything, so a tie there shows nothing.
    """
    samples, back = law.samples, 1 + max(round(law.lag), 0)
    rows = back + np.flatnonzero(
        law.used[back:] & law.used[:-back] & (samples.run[back:] == samples.run[:-back])
    )
    logged = np.setdiff1d(np.arange(law.K.shape[1]), [each.column for each in law.derived])
    for gains, u, left, deaf in zip(law.K, samples.u.T, law.left.T, _are_deaf(law), strict=True):
        diffs = [each.column for each in law.derived if each.kind == "diff" and gains[each.column]]
        if not diffs or not len(rows):
            continue
        table = np.column_stack([samples.x[rows][:, [*logged, *diffs]], u[rows - back], u[rows]])
        last, this = _misses(table)
        if last.mean() < SHARP**2 * u[rows].var() and (law.rich or samples.is_driven):
            return True
        closer = (this - last).mean() > SIGMAS * (this - last).std() / np.sqrt(len(rows))
        if (closer or deaf) and all(
            _misses(smoothed(table, width))[0].mean() < CLEARLY * smoothed(left[rows], width).var()
            for width in (1, _SLOW)
        ):
            return True
    return False


def _misses(table: Array) -> Array:
    """In rows, the squares of what the other columns leave of each of the last two."""
    table = table - table.mean(axis=0)
    return np.asarray(project(table[:, :-2].T, table[:, -2:])[1].T ** 2)


def _are_deaf(law: Law) -> list[bool]:
    """For each command, whether it hardly answers a reference that its state follows."""
    samples = law.samples
    if law.G is None or samples.reference is None:
        return [False] * len(law.K)
    followed = samples.error.var(axis=0) < samples.reference.var(axis=0)
    integrals = [each.column for each in law.derived if each.kind == "integral"]
    followed[[each.column for each in law.derived]] = False
    weak = (law.K + law.G) * law.K < _LEAST_WEIGHT * law.K**2
    return list(weak[:, followed].any(axis=1) & ~law.K[:, integrals].any(axis=1))


def _leaks(law: Law) -> bool:
    """Whether a command forgets its own past, as under `du/dt = -u / tau + ...`."""
    samples, rows = law.samples, law.used
    diffs = [each.column for each in law.derived if each.kind == "diff"]
    integrals = [each.column for each in law.derived if each.kind == "integral"]
    states = np.delete(samples.error, diffs, axis=1)
    for gains, u, left in zip(law.K, samples.feedback.T, law.left[rows].T, strict=True):
        if not gains[integrals].any() or left.std() <= SHARP * u[rows].std():
            continue
        table = np.column_stack([states, np.arange(len(u)), np.cumsum(u) - u, u])[rows]
        table -= table.mean(axis=0)
        slopes, rest = project(table[:, :-1].T, table[:, -1])
        # To spare logging noise is no merit, so only the slow part of the gain counts.
        gained = smoothed(left, _SLOW).var() - smoothed(rest, _SLOW).var()
        better = gained > (1 - min(_DECISIVE, np.exp(-_LEAK_COST / len(rest)))) * left.var()
        if better and -slopes[-1] * len(u) > _FORGOTTEN:
            return True
    return False
