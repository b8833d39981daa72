"""Integrals that stop at a clamp, whether or not the command is saturated.

Each integral is run with many pairs of ends, which needs no gains, and the run that fits best tells
which rows to leave out of the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from mfioc_ros.law.memory.command import Command, Stays
from mfioc_ros.law.memory.regressors import Regressor
from mfioc_ros.law.memory.selection import energies_left, project
from mfioc_ros.law.memory.thresholds import CLEARLY, TINY
from mfioc_ros.law.memory.view import View, view_of
from mfioc_ros.support.arrays import Array

_RIM = 0.08  # the share of an integral's range, at each end, that counts as near its clamp
_MOST_POINTS, _FEWEST_POINTS = 400, 150  # at which the runs are compared
_ENDS = np.append(0, np.geomspace(0.004, 0.63, 12))  # as shares of the free integral's range
_CUTS = np.linspace(0.02, 0.98, 13)  # as quantiles of the free integral
_ZOOMS = (0.4, 0.13, 0.04)  # how far each finer grid reaches, as shares of the best run's range
_STEPS = np.linspace(-1, 1, 7)
_COST = 20.0  # of each end, in twice the log likelihood
_MOST_NEAR = 0.85  # of the rows; the rest would fit anything, so the clamp itself must explain much
_LEAST_PART = 0.1  # of the rows, for a part between gaps to be looked at


class _ClampedSum(NamedTuple):
    """An integral between two ends."""

    score: float  # the lower the better
    values: Array
    low: float
    high: float


def find_stays(
    command: Command, terms: Sequence[Regressor], integrals: Sequence[Regressor], width: int
) -> Stays | None:
    """Of these integrals, if a clamp on them explains the command better beside the other terms."""
    log, count = command.log, len(command.y)
    pieces = command.pieces.without(~command.settled(terms), command.pieces.breaks)
    rows = len(pieces.rows)
    width = max(min(width, rows // _FEWEST_POINTS), rows // _MOST_POINTS, 1)
    if any(log.resets_of(term).any() for term in integrals):
        width = 1  # no average may span a reset
    view = view_of(log, pieces, width)
    if view.rows < 3 * (len(terms) + len(integrals)):
        return None
    grid = np.union1d(view.centres, np.arange(0, count, width))
    search = _ClampSearch(
        view, np.searchsorted(grid, view.centres), view.whiten(command.y[:, None])
    )
    # After a gap an integral may be anywhere, so each part of the log has a run of its own.
    part = np.cumsum(log.steps.restart)
    parts = [part == each for each in np.flatnonzero(np.bincount(part) > _LEAST_PART * count)]
    free = [(term, rows) for term in integrals for rows in parts]
    X = np.vstack(
        [
            *(view.whiten(log.values([term]) * rows[:, None]).T for term, rows in free),
            view.columns(terms),
        ]
    )
    runs, unclamped = dict[int, _ClampedSum](), search.score(X)
    for turn in range(2):  # one clamp blurs another
        for index, (term, rows) in enumerate(free if not turn or (runs and len(free) > 1) else ()):
            moves = np.diff(log.values([term])[:, 0], prepend=0.0) * (rows & ~log.steps.restart)
            # Firmware with a clamp may also freeze its integral in saturation.
            ways = {each.tobytes(): each for each in (moves, moves * ~command.pieces.breaks)}
            fresh = (log.resets_of(term) & rows)[grid]
            others = np.delete(X, index, axis=0)
            found = [search.best(np.cumsum(each)[grid], others, fresh) for each in ways.values()]
            found.append(search.best_cut(np.cumsum(moves)[grid], others))
            run = min(found, key=lambda each: each.score)
            bar = 1.0 if term == integrals[0] else view.rows * np.log(CLEARLY)
            if run.score < search.score(X) - bar:
                runs[index], X[index] = run, search.whitened(run.values[:, None])[:, 0]
    if not runs:
        return None
    steps = np.minimum(np.searchsorted(grid, np.arange(count)), len(grid) - 1)
    near, sides = np.zeros(count, dtype=bool), dict[int, Array]()
    for index, (_, values, low, high) in runs.items():
        (term, rows), rim = free[index], _RIM * np.ptp(values)
        if log.resets_of(term).any():  # it rests near 0 without any clamp
            low, high = (low if low < -3 * rim else -np.inf), (high if high > 3 * rim else np.inf)
        near |= maximum_filter1d((values < low + rim) | (values > high - rim), 3)[steps] & rows
        side = ((values == high) * 1.0 - (values == low))[steps] * rows
        sides[log.source(term)] = side + sides.get(log.source(term), 0.0)
    decisive = search.score(X) < unclamped - view.rows * np.log(CLEARLY**2)
    return Stays(near, sides) if decisive or near[pieces.rows].mean() <= _MOST_NEAR else None


@dataclass(frozen=True)
class _ClampSearch:
    """For the ends between which an integral best explains a command."""

    view: View
    points: Array  # the steps of a run at which the command is known
    y: Array  # whitened

    def whitened(self, runs: Array) -> Array:
        return self.view.innovations(runs[self.points])

    def score(self, X: Array) -> float:
        return float(self.view.rows * np.log((project(X, self.y)[1] ** 2).sum() + TINY))

    def best(self, free: Array, others: Array, fresh: Array) -> _ClampedSum:
        """Of the sums that stop at their ends, and that are reset before each `fresh` point."""
        highs, moves = _ENDS * np.ptp(free), np.where(fresh, free, np.diff(free, prepend=0.0))
        return self._zoomed(partial(_clamped, moves, fresh), -highs, highs, others)

    def best_cut(self, free: Array, others: Array) -> _ClampedSum:
        """Of the sums that run on, and are only cut off where they enter the command."""
        ends = np.quantile(free, _CUTS)
        return self._zoomed(partial(np.clip, free[:, None]), ends, ends, others)

    def _zoomed(
        self, run: Callable[[Array, Array], Array], lows: Array, highs: Array, others: Array
    ) -> _ClampedSum:
        """On a coarse grid, and then on finer ones for as long as some end is worth its cost."""
        for zoom in (*_ZOOMS, 0.0):
            ends = np.meshgrid(np.append(lows, -np.inf), np.append(highs, np.inf))
            low, high = np.reshape(ends, (2, -1))
            runs = run(low, high)
            scores = self.view.rows * np.log(energies_left(others, self.whitened(runs), self.y))
            scores += _COST * np.isfinite([low, high]).sum(axis=0)
            best = int(scores.argmin())
            if best == len(scores) - 1:
                break
            steps = _STEPS * zoom * np.ptp(runs[:, best])
            lows, highs = low[best] + steps, high[best] + steps
        return _ClampedSum(scores[best], runs[:, best], low[best], high[best])


def _clamped(moves: Array, fresh: Array, low: Array, high: Array) -> Array:
    """In columns, the sums of these moves between each pair of ends."""
    events = fresh | (moves != 0)
    runs = np.zeros((np.count_nonzero(events) + 1, len(low)))
    for row, (move, anew) in enumerate(zip(moves[events].tolist(), fresh[events], strict=True)):
        np.minimum(np.maximum(runs[0 if anew else row] + move, low), high, out=runs[row + 1])
    return np.take(runs, np.cumsum(events), axis=0)
