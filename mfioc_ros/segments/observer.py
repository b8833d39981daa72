"""The stretches of a log that are each under one observer and gain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mfioc_ros.controller.holds import Misfit, holds
from mfioc_ros.law.case import Case
from mfioc_ros.law.observer.descent import LqgFit
from mfioc_ros.law.observer.forms import ObserverForm, ObserverModel
from mfioc_ros.law.observer.log import MOST_ROWS, OutputLog, log_of
from mfioc_ros.law.observer.search import ObserverFit, explain
from mfioc_ros.law.observer.subspace import autoregression
from mfioc_ros.law.observer.system import ResidualRun
from mfioc_ros.law.plateaus import inner_range
from mfioc_ros.stats.partition import partition
from mfioc_ros.stats.thresholds import FEW_ROWS, MAD, RARELY, SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

Which = Literal["longest", "latest", "every"]

_OTHER_LAGS = (1, -1)  # steps, tried when the log's own pairing does not explain the commands
_TRIES = 4  # starts for the whole log. Each other reading of it gets one, to bound the time
_FAR_OFF = 0.2  # the share of a residual that is not noise
_MOST_NOISE = 0.05  # of the command, that a log usually adds
_WILD = 0.2  # of the command, beyond which even a white residual is suspect
_CLEARLY_LESS = 0.7
_ROWS_PER_UNKNOWN = 4
_LEAST_SHARE, _LEAST_LATEST = 1 / 4, 1 / 8  # of the rows: any misfit is small in a short piece
_CHUNK = 6  # rows for each state, in which a change of controller is placed
_GLITCH = 8.0  # robust deviations of the residual's change
_LARGEST = 0.25  # of the largest such change
_GLITCH_ROUNDS = 3
_SETTLING = 0.1  # of the rows


@dataclass(frozen=True)
class ObserverStretch:
    """Consecutive rows, and the best controller for them."""

    rows: OutputLog
    explanation: ObserverFit
    glitches: int = 0
    changed_at: float | None = None  # its start, if other stretches of the log are left out
    settling: float = 0.0  # the seconds at its start that are left out

    @property
    def is_far_off(self) -> bool:
        """Whether it misses by so much that another delay or stretch could do clearly better."""
        best = self.explanation
        if best.holds:  # a wild controller can whiten anything
            return best.fit.error > _WILD
        return best.structure > _FAR_OFF or best.fit.error > _MOST_NOISE

    @property
    def is_sound(self) -> bool:
        """Whether its controller holds, and leaves little."""
        return self.explanation.holds and not self.is_far_off

    def beats(self, other: ObserverStretch) -> bool:
        """Whether it holds because it leaves less, and not because it has fewer rows to fail on."""
        mine, theirs = self.explanation, other.explanation
        return mine.holds and mine.fit.error < _CLEARLY_LESS * theirs.fit.error


@dataclass(frozen=True)
class ObserverSearch:
    """Looks for controllers of these forms. `hint` is a fit to an earlier window."""

    case: Case
    model: ObserverModel
    forms: tuple[ObserverForm, ...]
    hint: LqgFit | None = None

    @cached_property
    def log(self) -> OutputLog:
        """At the user's delay, or as the stamps pair it."""
        return self._at(round(self.case.given_lag))

    def _at(self, lag: int) -> OutputLog:
        return log_of(self.case.pairing, lag, self.case.given_limits, self.model.C).with_change()

    def spans(self, which: Which) -> list[ObserverStretch]:
        """The stretches asked for. If no controller explains any, the best attempt on the whole."""
        whole = self._whole(self.log, _TRIES)
        if not whole.is_far_off:
            return [whole]
        for lag in _OTHER_LAGS if self.case.options.delay is None else ():
            if self.suffices(log := self._at(lag)) and (late := self._whole(log)).beats(whole):
                return [late]
        parts = self._parts(self.log, which)
        least = len(self.log) * (_LEAST_LATEST if which == "latest" else _LEAST_SHARE)
        telling = (part for part in parts if len(part.rows) >= least or part.explanation.fit.exact)
        if not any(part.beats(whole) for part in telling):
            return [whole]
        if which == "every" or len(parts[0].rows) == len(self.log):
            return parts
        longest = max(parts, key=lambda span: len(span.rows))
        return [replace(longest, changed_at=float(longest.rows.t[0]))]

    def suffices(self, log: OutputLog) -> bool:
        """Whether there is enough to fit and check a controller."""
        (n, m), p, usable = self.model.B.shape, len(self.model.C), log.usable()
        unknowns = n * (m + p + usable.first.sum())
        return bool((~log.given.hit(usable.u)).sum() >= _ROWS_PER_UNKNOWN * unknowns > 0)

    def _whole(self, log: OutputLog, tries: int = 1) -> ObserverStretch:
        """One controller for all these rows, but for a few glitches."""
        kept = log.usable()
        first = found = explain(kept, self.model, self.forms, self.hint, tries)
        glitches, settling = 0, 0.0
        for _ in range(_GLITCH_ROUNDS):
            wild, before = _glitches(found), kept
            if wild[:_CHUNK].any() and not settling:  # as while a Kalman gain converges
                kept = kept.take(slice(int(_SETTLING * len(kept)), None)).usable()
                settling = float(kept.t[0] - before.t[0])
            elif 0 < wild.sum() <= FEW_ROWS * len(wild):
                kept = kept.take(~wild).usable()
                glitches += len(before) - len(kept)
            else:
                break
            found = explain(kept, self.model, self.forms, found.fit, 0)
        if not found.holds:
            return ObserverStretch(log, first)
        return ObserverStretch(log, found, glitches, settling=settling)

    def _parts(self, log: OutputLog, which: Which) -> list[ObserverStretch]:
        """The pieces between changes in the command's autoregression, each grown to its borders."""
        series = log.series(log.given, log.u)
        rows, past, u = autoregression(series, self.model.order)
        edges = [0, *rows[partition(past, u)[1:]], len(log)] if len(rows) else []
        pieces = list(map(range, edges, edges[1:])) if len(edges) > 2 else []
        pieces = pieces[-1:] if which == "latest" else sorted(pieces, key=len, reverse=True)
        parts, free = [], np.ones(len(log), dtype=bool)
        for piece in pieces if which == "every" else pieces[:_TRIES]:
            own = np.array(piece)[free[piece]]
            # The partition places a change only roughly.
            seed = own[len(own) // 8 : None if piece.stop == len(log) else len(own) * 7 // 8]
            if self.suffices(log.take(seed)) and (part := self._whole(log.take(seed))).is_sound:
                own = _grow(log, seed, part.explanation)
                grown = replace(self, hint=part.explanation.fit)._whole(log.take(own))
                parts.append(grown if grown.is_sound else part)
                free[own] = False
        for rest in np.split(np.arange(len(log)), np.flatnonzero(np.diff(free)) + 1):
            # What `_grow` leaves at a border is no stretch of its own.
            long = len(rest) > 2 * _CHUNK * self.model.order and self.suffices(log.take(rest))
            if which == "every" and parts and long and free[rest[0]]:
                parts.append(self._whole(log.take(rest)))
        return sorted(parts, key=lambda part: part.rows.row[0])


def _glitches(found: ObserverFit) -> Array:
    """The rows at which the residual leaps. A wild output may show only in the row after it."""
    if not SINGLE_PRECISION < found.fit.error < np.inf:
        return np.zeros(0, dtype=bool)
    errors = found.fit.response.errors * ~found.limits.hit(found.log.u)
    leaps = np.abs(np.diff(errors, axis=0, prepend=0))
    # The largest first, since a fit that they have bent is rough everywhere.
    limit = np.maximum(_GLITCH * np.median(leaps, axis=0) / MAD, _LARGEST * leaps.max(axis=0))
    wild = (leaps > limit).any(axis=1)
    onsets = wild & ~np.roll(wild, 1)
    return np.asarray(onsets | np.roll(onsets, -1))


def _grow(log: OutputLog, seed: Array, found: ObserverFit) -> Array:
    """The seed and the chunks on either side that its controller explains, each from any start."""
    size = _CHUNK * found.fit.system.order
    series = log.series(inner_range(log.u, log.given), log.u, like=found.log)
    chunk = (np.arange(len(log)) - seed[0]) // size
    series = replace(series, first=series.first | (np.diff(chunk, prepend=chunk[0]) > 0))
    batches = (series.part(slice(row, row + MOST_ROWS)) for row in range(0, len(log), MOST_ROWS))
    residual = np.vstack([ResidualRun(found.fit.system, batch).residual for batch in batches])
    energy, freedom = np.bincount(chunk - chunk[0], (residual**2).sum(axis=1)), residual[:size].size
    variance = np.full_like(energy, found.fit.variance)
    agrees = holds(Misfit(energy, freedom, variance), variance, freedom * variance, RARELY)
    changed = np.flatnonzero(~agrees[chunk - chunk[0]])
    start = changed[changed < seed[0]].max(initial=-1) + 1
    return np.arange(start, changed[changed > seed[-1]].min(initial=len(log)))
