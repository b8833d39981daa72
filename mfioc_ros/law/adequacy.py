"""Whether the best law is adequate, and K's covariance with every source of bias."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.differences import hausman_spread
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.law import LONGEST_DITHER, ROUNDING_MARGIN, USABLE_GAIN, Law
from mfioc_ros.law.memory.lookalikes import may_lack_the_measurement
from mfioc_ros.law.open_loop import followed_set_point, is_smooth, leads, rests_at_several_levels
from mfioc_ros.signals.pairing import wrapping
from mfioc_ros.stats.outliers import column_medians, long_runs, runs
from mfioc_ros.stats.regression import least_squares
from mfioc_ros.stats.structure import bias_covariance
from mfioc_ros.stats.thresholds import NEGLIGIBLE, SINGLE_PRECISION
from mfioc_ros.stats.variety import is_cycling
from mfioc_ros.support.arrays import Array

_TOLERATED_BIAS = 0.04  # the share of K by which a structured residual may have moved it
_ONE_LAW = 0.02  # the share by which two sets of rows may differ and still follow one law
_SIMPLE_BIAS = 1e-3  # the same when the motion is simple, since more of a misfit then hides in K
_MOST_OUTLIERS = 0.45  # beyond this share no law has a clear majority


def assess(law: Law, case: Case, unrefuted: Sequence[Law] = (), rival: Law | None = None) -> Law:
    """The law with standard errors that cover its rivals and its residual, and with its flaw.

    A residual with a structured part of RMS p adds the bias term `p² cov(e)⁻¹`, and a rival K′ adds
    `(K′ - K)(K′ - K)ᵀ`.
    """
    covariance, bias = law.covariance, 0.0
    structure = np.maximum(law.fit.structure, _explained_by(rival, law))
    if structure.any():
        regressors = law.fit.regressors[:, : law.K.shape[1]]
        covariance = covariance + bias_covariance(regressors, structure)
        # Rounding to encoder counts is coloured when the robot is slow, but its size is known.
        beyond_rounding = np.maximum(structure**2 - ROUNDING_MARGIN * law.rounding, 0)
        bias = law.share(bias_covariance(regressors, np.sqrt(beyond_rounding)))
    for other in unrefuted:
        covariance = covariance + law.spread(other)
    flaw = _flaw(law, bias, case)
    if flaw is Flaw.FOREIGN and law.share(to_all := _towards_all_rows(law)) < _ONE_LAW:
        covariance, flaw = covariance + to_all, None
    flaw = flaw or _dominated_by_bias(law, covariance, Flaw.STRUCTURED)
    if not (flaw or law.white or is_sharp(law) or law.held_for or law.derived):
        covariance = covariance + hausman_spread(law)
        flaw = _dominated_by_bias(law, covariance, Flaw.INCOMPLETE)
    if flaw is Flaw.STRUCTURED and law.unexplained > _TOLERATED_BIAS and law.leaves_only_rounding:
        flaw = Flaw.ROUNDED
    if law.lag % 1:
        covariance = covariance + _interpolation(law)
        flaw = flaw or _dominated_by_bias(law, covariance, Flaw.COARSE)
    if (flaw or law.form.terms) and _has_unnamed_angle(law, case):
        flaw = Flaw.WRAPPED  # a term in the angle's sign would only stand in for its cut
    return replace(law, covariance=covariance, bias=bias, rival=rival, flaw=flaw)


def _towards_all_rows(law: Law) -> Array:
    """The covariance that reaches to the gain of all rows, outliers too.

    It is small if they only scatter about the same law, as when topics are logged out of step.
    """
    rows = ~law.saturated & ~law.samples.spikes
    gap = least_squares(law.samples.error[rows], law.left[rows]).slope.T
    return np.outer(gap, gap)


def _has_unnamed_angle(law: Law, case: Case) -> bool:
    return not set(np.flatnonzero(wrapping(law.samples.x[~law.samples.spikes]))) <= set(
        case.pairing.angles
    )


def _dominated_by_bias(law: Law, covariance: Array, flaw: Flaw) -> Flaw | None:
    """The flaw, if K is too uncertain and bias terms, not noise, make up most of that."""
    if covariance is law.covariance:
        return None
    added = law.share(covariance - law.covariance)
    return flaw if law.share(covariance) > USABLE_GAIN and added > law.uncertainty else None


def _interpolation(law: Law) -> Array:
    """The covariance of K's error from joining two states by a line, where the motion bends."""
    error, part = law.samples.error, law.lag % 1
    bend = np.diff(law.samples.x, 2, axis=0) @ law.K.T
    rows = law.used[:-2] & law.used[1:-1] & law.used[2:] & (np.diff(law.samples.tick, 2) == 0)
    per_command = max(float(np.median(np.diff(law.samples.tick))), 1.0)
    if rows.sum() <= 2 * error.shape[1]:
        return np.zeros_like(law.covariance)
    slope = least_squares(error[1:-1][rows], bend[rows] / per_command**2).slope
    return np.diag((part * (1 - part) / 2 * slope.T.ravel()) ** 2)


def is_sharp(law: Law) -> bool:
    """Whether the law fits the rows that it uses to within a trivial share."""
    return law.unexplained < NEGLIGIBLE


def _explained_by(rival: Law | None, law: Law) -> Array | float:
    """The RMS of what a rival explains: that much of the residual is not noise."""
    if rival is None:
        return 0.0
    part: Array = np.sqrt(np.maximum(law.residual_rms**2 - rival.residual_rms**2, 0))
    return part


def _flaw(law: Law, bias: float, case: Case) -> Flaw | None:
    if followed_set_point(law) is not None:
        return Flaw.SET_POINT
    if law.form.curves and _proportional_share(law) < _ONE_LAW:
        return Flaw.RELAY
    if (law.G is not None or law.form.terms) and _proportional_share(law) < SINGLE_PRECISION:
        return Flaw.FORWARDED
    if bias > _TOLERATED_BIAS:
        return Flaw.STRUCTURED
    if (law.held_for or 0) > LONGEST_DITHER and (bias or law.uncertainty > USABLE_GAIN):
        return Flaw.STRUCTURED  # short enough blocks follow any slow misfit, but not this cleanly
    if law.outliers.sum() > _MOST_OUTLIERS * (~law.saturated).sum():
        return Flaw.FOREIGN
    if np.any(law.fit.mixed > _ONE_LAW * law.command_scale):
        return Flaw.MIXED
    if _ignores_most_motion(law) or (_needs_varied_motion(law, bias, case) and not law.rich):
        return Flaw.STRUCTURED
    if _only_cycles(law):
        return Flaw.CYCLING
    if may_lack_the_measurement(law):
        return Flaw.ERROR_ONLY
    unexpected = leads(law) and case.options.delay is None
    if unexpected and (is_smooth(law) or rests_at_several_levels(law)):
        return Flaw.FOLLOWS
    return None


def _proportional_share(law: Law) -> float:
    """The largest `std(K e) / std(u - ff)` among the commands."""
    proportional = (law.samples.error[law.used] @ law.K.T).std(axis=0)
    return float((proportional / law.command_scale).max())


def _only_cycles(law: Law) -> bool:
    """Whether the motion is a steady oscillation, in which an unlogged drive is linear in x."""
    if law.samples.is_driven or law.saturated.any():
        return False
    return is_cycling(law.samples.error @ law.K[0], law.K.shape[1]) and not law.rich


def _ignores_most_motion(law: Law) -> bool:
    """Whether the majority is only rest, which fits any law, and the motion was set aside."""
    lasting = long_runs(law.outliers)
    if not lasting.any():
        return False
    feedback = law.samples.feedback
    effort = (((feedback - column_medians(feedback)) / law.command_scale) ** 2).sum(axis=1)
    return bool(effort[lasting].sum() > effort[law.used].sum())


def _needs_varied_motion(law: Law, bias: float, case: Case) -> bool:
    """Whether the law fits only but for some rows in a run or at the start, a limit or a bias.

    Few numbers describe a free decay, so with that much freedom a wrong law fits it too.
    """
    wrong = law.outliers
    if wrong.any():
        span = np.ptp(law.samples.feedback, axis=0)
        wrong = wrong & (np.abs(law.left) > NEGLIGIBLE * span).any(axis=1)
    if law.fit.truncation:  # a derivative is wrong at each jolt and both ends
        return bool(runs(wrong, 30).any() or bias > law.fit.truncation)
    # A missing mode takes many rows to sink into rounding, but few to sink into noise.
    if is_sharp(law):
        return bool(runs(wrong, 6).any() or bias > _SIMPLE_BIAS)
    return bool(
        runs(wrong, 3).any()
        or wrong[:3].any()
        or law.form.extras
        or law.held_for
        or bias > _SIMPLE_BIAS
        or not law.limits.are_flat(law.samples.u, case.given_limits)
    )
