"""What an integral does besides integrating: it is reset, and it stops at a clamp."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_closing, label, uniform_filter1d

from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.regression import Solution, solve
from mfioc_ros.support.arrays import Array

_JUMP = 4.0  # times the 90th percentile of the residual's steps, which is 6.6 normal deviations
_LEAST_JUMP = 0.01  # of the command's deviation
_BURST = 8  # rows; between jumps that are closer, nothing is trusted
_ROWS_PER_RESET = 200  # more frequent jumps are a term of the law, and no resets
_RIM = 0.1  # the share of an integral's range, at each end, in which a clamp is looked for
_ROUNDS = 4
_FLAT = 0.25  # of how far the integral would have gone beyond the clamp


def without_jumps(solution: Solution, pieces: Pieces, settled: Array) -> Pieces:
    """Without the rows at which the residual leaps. Where it stays changed, a new piece begins."""
    problem, rows = solution.problem, pieces.rows
    inside = (np.diff(pieces.piece) == 0) & settled[rows[:-1]] & settled[rows[1:]]
    steps = np.diff(solution.left[rows]) * inside
    usual = np.quantile(np.abs(steps[steps != 0]), 0.9) if steps.any() else 0.0
    limit = max(_JUMP * usual, _LEAST_JUMP * problem.y[rows].std())
    leaps = np.abs(steps) > limit
    if not leaps.any():
        return pieces
    burst = label(leaps | binary_closing(leaps, np.ones(_BURST)))[0]
    lasting = np.abs(np.bincount(burst, steps)) > limit
    lasting[0] = False
    lasting &= lasting.sum() <= 2 + len(rows) / _ROWS_PER_RESET
    dropped, breaks = np.zeros((2, len(pieces.usable)), dtype=bool)
    dropped[rows[1:]], breaks[rows[1:]] = burst > 0, lasting[burst]
    return pieces.without(dropped, breaks)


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


def free_integral(solution: Solution) -> Array:
    """The integral terms as they would run from 0 with no limit."""
    problem = solution.problem
    return np.asarray(problem.X @ (solution.coefficients * problem.integrals))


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
    entry = np.maximum.accumulate(np.arange(len(rim)) * (rim & ~np.roll(rim, 1)))
    unstopped = shown[entry] + free - free[entry]
    if not rim.any():
        return np.inf
    beyond = rim & (unstopped > shown[rim].max()) & (np.diff(free, prepend=np.inf) > 0)
    if beyond.sum() < 3:
        return np.inf
    level = float(np.median(shown[beyond]))
    spread = np.median(np.abs(shown[beyond] - level))
    return level if spread < _FLAT * np.median(unstopped[beyond] - level) else np.inf


def levels_everywhere(solution: Solution, clamp: Clamp) -> Array:
    """Each row's level. Where the command does not show it, the integral runs on to its clamp."""
    pieces, free = solution.problem.pieces, free_integral(solution)
    if not len(pieces.rows):
        return np.zeros(len(free))
    shown = np.cumsum(pieces.usable) - 1
    level = solution.level[np.maximum(shown, 0)]
    if clamp.near is not None:
        hidden = np.flatnonzero(~pieces.usable)
        for run in np.split(hidden, np.flatnonzero(np.diff(hidden) > 1) + 1):
            for _ in range(2):  # a run may touch both ends
                level[run] -= np.maximum.accumulate(
                    np.maximum((level[run] + free[run]) - clamp.high, 0)
                )
                level[run] += np.maximum.accumulate(
                    np.maximum(clamp.low - (level[run] + free[run]), 0)
                )
    return np.asarray(level)
