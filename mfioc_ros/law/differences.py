"""`u = -K e + g(t)`, where g is not logged: a set point, a feed-forward, or dither that is held.

A controller passes the quick changes of its inputs straight to the command, and g does not follow
them. So K shows in the differences of both sides, whatever g does to the levels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.law.form import Design, Fit, fit_of
from mfioc_ros.law.law import Law
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.differences import Differenced, correlation_time, fit_differences, slope_drifts
from mfioc_ros.stats.outliers import runs
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.structure import bias_covariance
from mfioc_ros.stats.thresholds import NEGLIGIBLE, OUTLIER, SIGMAS
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_ORDERS = (1, 2, 3, 4)
_STRIDES = (4, 16)  # rows, for the test that bears noise
_INNOVATION = 3.0  # times the residual
_LEAP = 20.0  # times the usual difference of the feedback


def fit_differenced(design: Design) -> Fit | None:
    """The estimator, for a log of the very samples that the controller saw.

    What one order leaves of g may hide in K without a trace, so unless the residual is negligible
    it takes two orders, and the errors of the surer reach to the other.
    """
    found, sharp, tried = [], [], []
    for order in _ORDERS:
        each = _differenced(design, design.unsaturated, order)
        if not each or not _shows_feedback(each):
            continue
        tried.append(each)
        if each.share < NEGLIGIBLE:
            sharp.append(each)
            if each.kept.mean() > 1 - MATERIAL:  # or else a higher order may cover ramps too
                break
        elif not slope_drifts(each.x, each.y, design.samples.x[each.taps[0]], each.kept):
            found += [each] * (not each.follows_past())
        elif whole := _answer_to_reference(design, each):
            found.append(whole)
    if sharp:
        widest = max(sharp, key=lambda each: len(np.unique(each.taps[:, each.kept])))
        return _as_fit(design, widest, widest, tried)
    found.sort(key=lambda each: each.share)
    return _as_fit(design, found[0], found[1]) if len(found) > 1 else None


def term_follows_state(design: Design) -> bool:
    """Whether second differences fit closely, but with a slope that moves with the state."""
    fit = _differenced(design, design.unsaturated, 2)
    if fit is None or fit.share < NEGLIGIBLE:
        return False
    return slope_drifts(fit.x, fit.y, design.samples.x[fit.taps[0]], fit.kept)


def gains_of_differences(law: Law) -> list[tuple[Array, Array]]:
    """The gain that second differences give at each stride, with its covariance."""
    design = Design(law.form, law.samples)
    fits = (_differenced(design, law.used, 2, stride) for stride in _STRIDES)
    return [_gain(design, each, each.covariance) for each in fits if each]


def hausman_spread(law: Law) -> Array:
    """The covariance that reaches from K to the gain of the differences, if they disagree.

    A controller has one gain at every frequency. The plant's inverse has not, nor has a fit that
    something slow and unlogged has pulled towards it (Hausman's test).
    """
    spreads = [np.zeros_like(law.covariance)]
    for K, covariance in gains_of_differences(law):
        spread = np.outer(K - law.K, K - law.K)
        if law.share(spread) > SIGMAS * law.share(covariance + law.covariance):
            spreads.append(spread)
    return max(spreads, key=law.share)


def _differenced(design: Design, rows: Array, order: int, stride: int = 1) -> Differenced | None:
    samples = design.samples
    period = max(1.0, median(np.diff(samples.tick)))
    step = np.rint((samples.tick - samples.tick[0]) / period).astype(np.int64)
    return fit_differences(design.regressors, samples.feedback, step, rows, order, stride)


def _shows_feedback(fit: Differenced) -> bool:
    """Whether the commands answer what was unpredictable, or are exact between single jumps."""
    jumps = ~fit.kept
    if fit.regression.exact and len(fit.taps) == 2 and 5 * runs(jumps, 2).sum() < jumps.sum():
        return True
    return fit.innovation(min(2 * fit.x.shape[1] + 8, 20)) > _INNOVATION


def _answer_to_reference(design: Design, fit: Differenced) -> Differenced | None:
    """The fit with the reference's leaps, which a function of the state does not answer.

    None unless there are some, and one gain fits them better than it fits the rest.
    """
    if design.samples.reference is None:
        return None
    n, order = design.samples.x.shape[1], len(fit.taps) - 1
    leaps = np.diff(design.samples.reference[fit.taps], order, axis=0)[0] @ fit.regression.slope[:n]
    leaps = (np.abs(leaps) > _LEAP * np.median(np.abs(fit.y), axis=0)).any(axis=1)
    whole = fit.including(leaps)
    return whole if leaps.sum() > n * order and whole.share < fit.share else None


def _gain(design: Design, fit: Differenced, covariance: Array) -> tuple[Array, Array]:
    """K, and its part of a covariance of all slopes."""
    n, (size, m) = design.samples.x.shape[1], fit.regression.slope.shape
    gains = (np.arange(m)[:, None] * size + np.arange(n)).ravel()
    return -fit.regression.slope[:n].T, covariance[np.ix_(gains, gains)]


def _as_fit(
    design: Design, best: Differenced, second: Differenced, others: Sequence[Differenced] = ()
) -> Fit | None:
    """A row follows the law if a difference of any order with it does, or else contradicts it."""
    samples, regression = design.samples, best.regression
    left = rms(regression.residual)
    agree = best.kept | (np.abs(best.residual) <= OUTLIER * left).all(axis=1)
    used, judged = np.zeros((2, len(samples)), dtype=bool)
    used[best.taps[:, agree]] = judged[best.taps] = True
    for each in others:
        close = (np.abs(each.y - each.x @ regression.slope) <= OUTLIER * left).all(axis=1)
        used[each.taps[:, close]] = True
    term = samples.feedback - design.regressors @ regression.slope
    if (term[used].std(axis=0) < OUTLIER * left + NEGLIGIBLE * samples.u.std(axis=0)).all():
        return None  # there is no term
    intercept = term[used].mean(axis=0)
    rows = np.arange(len(samples))
    between = np.transpose([np.interp(rows, rows[used], each) for each in term[used].T])
    errors = np.where((judged & ~used & design.unsaturated)[:, None], term - between, np.nan)
    errors[best.taps[0, agree]] = best.residual[agree]
    gap = (regression.slope - second.regression.slope).T
    covariance = best.covariance + bias_covariance(best.x[best.kept], left) + np.outer(gap, gap)
    return replace(
        fit_of(design, regression, best.x[best.kept], used, errors),
        intercept=intercept,
        covariance=_gain(design, best, covariance)[1],
        structure=0 * left,
        exact=False,
        mixed=0.0,
        passed=(best.x[best.kept] @ regression.slope).var(axis=0),  # were it all logging noise
        held_for=correlation_time(term[used]),
    )
