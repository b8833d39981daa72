"""A difference or a filter can stand in for a delay, and the reverse: which lags to search at."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.estimator import pieces_of
from mfioc_ros.law.memory.pieces import smoothed
from mfioc_ros.law.memory.screen import log_of, misfits
from mfioc_ros.law.memory.thresholds import CLEARLY, FAR_OFF, SMALL
from mfioc_ros.stats.thresholds import NEGLIGIBLE

_LAGS_AHEAD = 6  # a difference of noise fits at one lag alone, so there is no slope to follow
_LONGEST_LAG = 30  # steps
_BARELY = 0.05  # of K
_GLITCHES = 1e-3  # of the rows
_SLOW = 8  # rows in an average
_COST = 40.0  # and the least in twice the log likelihood
_LAG_ROWS = 1500  # enough to compare lags on


def other_lags(form: Form, law: Law | None, case: Case) -> list[float]:
    """Those worth a search, given what one has found at this form's own."""
    if law and law.white and barely_weighs(law):
        return [form.lag + 1, *[0.0] * bool(form.lag)]
    if law and law.white and looks_back(law):
        return [_best_lag(form, case, form.lag + 1)]
    if law and _leaves_no_doubt(law):
        return [0.0] * bool(form.lag)
    # A law that is far off is mended by no lag that fits only a little better.
    margin = np.log(CLEARLY) if law is None or is_far_off(law) else 0.0
    return list({_best_lag(form, case, 0.0, margin), 0.0} - {form.lag})


def is_far_off(law: Law) -> bool:
    """Whether it leaves so much beyond noise that it will be refused."""
    return bool((law.fit.structure > FAR_OFF * law.command_scale).any())


def is_clean(law: Law) -> bool:
    """Whether no more rows contradict it than a glitch or two would."""
    return bool(law.outliers.sum() <= 2 + _GLITCHES * len(law.outliers))


def _leaves_no_doubt(law: Law) -> bool:
    """Another lag would show in the residual, or be made up for by a difference."""
    quiet = law.white and law.unexplained < SMALL
    plain = quiet and all(each.kind == "integral" for each in law.derived)
    return (plain or law.unexplained < NEGLIGIBLE) and is_clean(law)


def barely_weighs(law: Law) -> bool:
    """Whether the gain on the reference is so small that it may only make up for a step's delay."""
    return (
        law.G is not None
        and not law.exact
        and bool((np.abs(law.G) <= _BARELY * np.abs(law.K)).all())
    )


def looks_back(law: Law) -> bool:
    """Whether a difference works against its state's gain, as it does to make up a past state."""
    diffs = [each for each in law.derived if each.kind == "diff"]
    return any((law.K[:, each.column] * law.K[:, each.source] < 0).all() for each in diffs)


def beats(rival: Law, law: Law) -> bool:
    """Row by row, or on averages: those show a misfit that differenced noise would hide."""
    if rival is law:
        return False
    _, mine, theirs = np.intersect1d(rival.score.rows, law.score.rows, return_indices=True)
    count = len(mine) // _SLOW
    if count and not (rival.exact and law.exact):
        new, old = (
            (smoothed(each.residual[rows], _SLOW) ** 2).mean(axis=0) + each.floor**2
            for each, rows in ((rival.score, mine), (law.score, theirs))
        )
        gain = np.log(old / new).mean()
        if abs(gain) > max(np.log(CLEARLY), _COST / count):
            return bool(gain > 0)
    return rival.against(law).significant


def _best_lag(form: Form, case: Case, start: float, margin: float = 0.0) -> float:
    """Of the first few from `start` on, and later ones for as long as the fit improves."""

    first = Case(case.pairing.take(slice(_LAG_ROWS)), case.options)

    def at(lag: float) -> float:
        design = first.design(replace(form, lag=lag))
        if design.unsaturated.sum() < 2 * _LONGEST_LAG:
            return np.inf
        log = replace(log_of(first, lag), fixed_step=True)
        return float(misfits(log, pieces_of(design, log)).mean())

    scores = {start + later: at(start + later) for later in range(_LAGS_AHEAD)}
    while (best := min(scores, key=scores.__getitem__)) == max(scores) < _LONGEST_LAG:
        scores[best + 1] = at(best + 1)
    return best if scores[best] <= scores.get(form.lag, np.inf) - margin else form.lag
