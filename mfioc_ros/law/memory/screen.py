"""Quick looks, by one regression on every term at once, at whether a search is worthwhile."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.memory.library import candidates, kind_of
from mfioc_ros.law.memory.lookalikes import echoes
from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.regressors import SignalLog
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import SHARP, SLIGHT, TESTABLE, TINY
from mfioc_ros.law.memory.view import view_of
from mfioc_ros.law.plateaus import suspected_limits
from mfioc_ros.stats.outliers import long_runs
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array

_MOST_LEFT = 0.8  # of the residual's energy, by all terms together
_OBVIOUS = 0.1  # the same, for the static law not to be worth fitting
_DECISIVE = 10.0  # the factor by which a residual that small must fall
_AVERAGES = 400  # at the coarser of the two time scales that are looked at


def log_of(case: Case, lag: float) -> SignalLog:
    """The samples at this lag."""
    return SignalLog.of(case.samples(lag), case.pairing.derived, case.pairing.angles)


def suspected(form: Form, u: Array) -> Limits:
    """The limits to search within: a static law fits too badly to have found them."""
    return form.limits if form.clamped_later else suspected_limits(u, form.limits)


def is_settled(law: Law) -> bool:
    """Whether a law leaves only noise, but for rows that are wrong one by one."""
    quiet = law.unexplained < SHARP or (
        law.white and len(law.samples) > TESTABLE and law.unexplained < 1 - _MOST_LEFT
    )
    return quiet and not long_runs(law.outliers).any()


def misses_steps(law: Law) -> bool:
    """Whether it is wrong at most steps of the reference, as if its integral were reset there."""
    reference = law.samples.reference
    if reference is None or law.G is not None or not law.derived:
        return False
    logged = np.delete(reference, [each.column for each in law.derived], axis=1)
    steps = np.diff(logged, axis=0, prepend=logged[:1]).any(axis=1) & ~law.saturated
    return bool(2 * law.outliers[steps].sum() > steps.sum())


def only_cancels_rounding(before: float, after: float) -> bool:
    """Whether a richer law takes only part of a residual that was tiny, as shares of the command.

    On a smooth run, integrals and differences can cancel some of a file's rounding.
    """
    return before < SLIGHT and after > before / _DECISIVE


def shows_memory(law: Law, log: SignalLog) -> bool:
    """Whether integrals, differences or the reference foresee some command's residual."""
    saturated = suspected(law.form, log.samples.u).reached(log.samples.u)
    # The outliers of a law that fits badly mean nothing.
    odd = law.outliers & ~long_runs(law.outliers) & (law.unexplained < 1 - _MOST_LEFT)
    pieces = log.whole.without(saturated | log.samples.spikes | odd, saturated).without(log.leaps)
    terms = candidates(log, {})
    kinds = np.array([kind_of(log, term) for term in terms])
    # A delay hides a difference from all but slow averages, and the law then fits hardly at all.
    counts = [len(log), _AVERAGES, *[_AVERAGES // 4] * (law.unexplained > _MOST_LEFT)]
    for width in sorted({max(len(log) // count, 1) for count in counts}):
        view = view_of(log, pieces, width)
        X, y = view.columns(terms), view.whiten(law.left)
        if view.rows < len(terms) + SIGMAS:
            continue
        plain, integrating, left = (
            project(X[chosen], y)[1] for chosen in (kinds == "state", kinds != "diff", slice(None))
        )
        by_chance = 1 - len(terms) / view.rows
        bar = _MOST_LEFT * by_chance * (plain**2).sum(axis=0)
        if ((integrating**2).sum(axis=0) < bar).any():
            return True
        if ((left**2).sum(axis=0) < bar).any():
            return width > 1 or not echoes(view.whiten(log.samples.feedback), left)
    return False


def is_obvious(log: SignalLog, pieces: Pieces) -> bool:
    """Whether all terms together leave some command far less than the logged states do."""
    width = max(len(log) // _AVERAGES, 1)
    view, terms = view_of(log, pieces.without(log.leaps), width), candidates(log, {})
    X, y = view.columns(terms), view.whiten(log.samples.feedback)
    states = np.array([kind_of(log, term) == "state" for term in terms])
    plain, left = ((project(X[chosen], y)[1] ** 2).sum(axis=0) for chosen in (states, slice(None)))
    beaten = left < _OBVIOUS * (1 - len(terms) / max(view.rows, 1)) * plain
    return bool((beaten & (plain > SLIGHT**2 * (y**2).sum(axis=0))).any())


def misfits(log: SignalLog, pieces: Pieces) -> Array:
    """For each command, the log of the share of its variance that all terms together leave."""
    view, feedback = view_of(log, pieces.without(log.leaps), 1), log.samples.feedback
    y = view.whiten(feedback)
    if not len(y):
        return np.full(feedback.shape[1], np.inf)
    left = project(view.columns(candidates(log, {})), y)[1]
    return np.asarray(np.log((left**2).mean(axis=0) / (feedback.var(axis=0) + TINY) + SHARP**2))
