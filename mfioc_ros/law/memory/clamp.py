"""An integral that stops at a clamp, whether or not the command is saturated.

The rows near the clamp are left out of the fit, and each stay there begins a new piece.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from mfioc_ros.law.memory.command import Command
from mfioc_ros.law.memory.pieces import Levels, Pieces
from mfioc_ros.law.memory.regression import Solution
from mfioc_ros.law.memory.scales import solve
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.terms import Term
from mfioc_ros.support.arrays import Array

_RIM = 0.1  # the share of an integral's range, at each end, in which a clamp is looked for
_ROUNDS = 4
_FLAT = 0.25  # of how far the integral would have gone beyond the clamp
_POINTS = 400  # at which clamps are tried out
_SHARES = np.append(0, np.geomspace(0.004, 1, 13))  # of the free integral's range, for each end
_ZOOM = np.geomspace(1 / 1.6, 1.6, 7)
_BETTER = 0.8  # of the residual's energy, which a clamp may leave


@dataclass(frozen=True)
class Clamp:
    """Where the integral term stops, in the command's units, and the rows near there."""

    low: float = -np.inf
    high: float = np.inf
    near: Array | None = None


def find_clamp(solution: Solution) -> Clamp:
    """Fit again without the ends of the integral's range, and see whether it is flat there."""
    problem, found = solution.problem, Clamp()
    pieces = problem.pieces
    for _ in range(_ROUNDS):
        top, bottom = _rims(solution, pieces)
        inside = solve(replace(problem, pieces=pieces.without(top | bottom)), solution.width)
        if inside is None:
            return found
        solution = inside
        if inside.exact:
            break
    top, bottom = _rims(solution, pieces)
    high, low = _plateau(solution, top, 1.0), -_plateau(solution, bottom, -1.0)
    near = (top & np.isfinite(high)) | (bottom & np.isfinite(low))
    return Clamp(low, high, near) if near.any() else found


def guess_clamp(command: Command, terms: Sequence[Term], integral: Term) -> Array | None:
    """The rows near the clamp that fits best when the integral is run with it, if any helps.

    This needs no gains, so it serves when a clamp is so often reached that they are far out.
    """
    log, every = command.log, max(len(command.y) // _POINTS, 1)
    free = log.values([integral])[::every, 0]
    table = np.column_stack([log.values(terms), command.y])
    table = uniform_filter1d(table, every, axis=0)[::every]
    whole = ~maximum_filter1d(~command.pieces.usable | ~command.settled(terms), every + 1)[::every]
    levels = Levels(np.cumsum(command.pieces.breaks)[::every][whole])
    if levels.count < 3 * len(terms):
        return None
    table, moves = levels.whiten(table[whole]), np.diff(free, prepend=0.0)
    moves[np.diff(np.cumsum(log.steps.restart)[::every], prepend=0) > 0] = 0.0
    lows = highs = _SHARES * np.ptp(free)
    for _ in range(2):
        low, high = (each.ravel() for each in np.meshgrid(-lows, highs))
        runs = _clamped(moves, low, high)
        left = project(
            table[:, :-1].T, np.column_stack([levels.whiten(runs[whole]), table[:, -1]])
        )[1]
        gains = (left[:, -1] @ left[:, :-1]) ** 2 / ((left[:, :-1] ** 2).sum(axis=0) + 1e-200)
        best = int(gains.argmax())
        lows, highs = -low[best] * _ZOOM, high[best] * _ZOOM
    if gains[best] < (1 - _BETTER) * left[:, -1] @ left[:, -1]:
        return None
    run, margin = runs[:, best], _RIM * np.ptp(runs[:, best])
    near = maximum_filter1d((run < low[best] + margin) | (run > high[best] - margin), 3)
    return np.repeat(near, every)[: len(command.y)]


def _clamped(moves: Array, low: Array, high: Array) -> Array:
    """In columns, the sums of these moves between each pair of ends."""
    runs = np.zeros((len(moves) + 1, len(low)))
    for row, move in enumerate(moves.tolist()):
        np.minimum(np.maximum(runs[row] + move, low), high, out=runs[row + 1])
    return runs[1:]


def _rims(solution: Solution, pieces: Pieces) -> tuple[Array, Array]:
    """The rows in which the integral term, as the command shows it, is near each of its ends."""
    shown = uniform_filter1d((solution.left + free_integral(solution))[pieces.rows], solution.width)
    low, high = np.quantile(shown, [0.01, 0.99])
    top, bottom = np.zeros((2, len(pieces.usable)), dtype=bool)
    top[pieces.rows] = shown > high - _RIM * (high - low)
    bottom[pieces.rows] = shown < low + _RIM * (high - low)
    return top, bottom


def _plateau(solution: Solution, rim: Array, sign: float) -> float:
    """The level that `sign` times the integral term keeps while it should be rising beyond."""
    free = sign * free_integral(solution)
    shown = free + sign * solution.left
    # A stay near the clamp begins after a row that is not, and lasts through saturations.
    rows, stay = np.flatnonzero(rim), np.cumsum(solution.problem.pieces.usable)
    entry = np.arange(len(rim))
    entry[rows] = rows[np.searchsorted(stay[rows], stay[rows])]
    unstopped = shown[entry] + free - free[entry]
    if not rim.any():
        return np.inf
    beyond = rim & (unstopped > shown[rim].max()) & (np.diff(free, prepend=np.inf) > 0)
    if beyond.sum() < 3:
        return np.inf
    level = float(np.median(shown[beyond]))
    spread = np.median(np.abs(shown[beyond] - level))
    return level if spread < _FLAT * np.median(unstopped[beyond] - level) else np.inf


def free_integral(solution: Solution) -> Array:
    """The integral terms as they would run from 0 with no limit."""
    problem = solution.problem
    return np.asarray(problem.X @ (solution.coefficients * problem.integrals))


def held_levels(solution: Solution) -> Array:
    """Each row's level. Where the command does not show it, the integral runs on freely."""
    usable = solution.problem.pieces.usable
    return solution.level[np.maximum(np.cumsum(usable) - 1, 0)] if usable.any() else 0.0 * usable


def clamped_levels(solution: Solution, clamp: Clamp, lost: Array) -> Array:
    """The same, but near the clamp the integral is run with it, from where it was last seen.

    If its ends are not known, the command alone says where the integral is.
    """
    level, usable = held_levels(solution), solution.problem.pieces.usable
    if clamp.near is None:
        return level
    if np.isinf([clamp.low, clamp.high]).all():
        return np.where(clamp.near, solution.left, level)
    free, hidden = free_integral(solution), np.flatnonzero(~usable)
    afresh = clamp.near & (lost | ~np.roll(clamp.near | usable, 1))
    for row in hidden.tolist():
        last = solution.left[row] if afresh[row] else level[row if lost[row] else row - 1]
        level[row] = min(max(last, clamp.low - free[row]), clamp.high - free[row])
    return level
