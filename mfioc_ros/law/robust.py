"""The gain at one lag: past saturation and outliers, and with its residual accounted for."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mfioc_ros.law.colour import (
    fit_low_passed,
    fit_within_blocks,
    friction_terms,
    rounding_variance,
)
from mfioc_ros.law.law import Law, begin, with_fit
from mfioc_ros.law.saturation import Limits, find_plateaus, piles_up
from mfioc_ros.signals.pairing import Samples
from mfioc_ros.stats.outliers import column_medians, fit_majority
from mfioc_ros.stats.regression import Regression, instrumental, rms
from mfioc_ros.stats.structure import bias_covariance, mixed_part, structured_part
from mfioc_ros.support.arrays import Array

_TOLERATED_DOUBT = 0.02  # the share of K that a structured residual may put in doubt
_DERIVATIVE_ERROR = 0.01  # as a share of K: differences also err in ways that leave no residual
_LONGEST_DITHER = 30  # samples; an unlogged term that is held for longer is a moving reference


def fit_robust(start: Law, inner: Limits, derived: bool) -> Law:
    """Give a law from `begin` its gain. With `derived`, some states are derivatives."""
    if start.flaw:
        return start
    samples = start.samples
    has_past = np.append(False, samples.run[1:] == samples.run[:-1])
    limits, fit, rows = _fit_unsaturated(start, inner, has_past)
    usable = ~limits.reached(samples.u) & has_past
    if fit is None:
        return begin(samples, start.lag, limits, usable)
    if limits.any and not fit.exact:
        rows = _clear_of_limits(samples, limits, fit, rows)
        fit = _regress(samples, rows)
    law = replace(start, limits=limits, used=rows)
    if (rows != has_past).any() and (law := begin(samples, start.lag, limits, rows)).flaw:
        return law
    if not fit.exact and rows.sum() < 3 * samples.x.shape[1] + 12:
        return replace(law, flaw="few")

    law = _explain_residual(with_fit(law, fit), fit)
    if derived and (slow := _fit_low_passed(law, usable)) and slow.K is not None:
        truncation = np.diag((_DERIVATIVE_ERROR * slow.K.ravel()) ** 2)
        return replace(slow, covariance=slow.covariance + truncation)
    if law.flaw:
        return _fit_held(law) or law
    if law.outliers.sum() > 0.45 * usable.sum():
        return replace(law, flaw="foreign")
    if not fit.exact and (mixed_part(fit) > _TOLERATED_DOUBT * law.command_scale).any():
        return replace(law, flaw="mixed", white=False)
    return law


def _regress(samples: Samples, rows: Array, more: Array | None = None) -> Regression:
    regressors = samples.error if more is None else np.hstack([samples.error, more])
    tools = samples.instruments.over(rows)
    return instrumental(regressors[rows], samples.feedback[rows], tools, rms(samples.u))


def _fit_unsaturated(
    start: Law, inner: Limits, has_past: Array
) -> tuple[Limits, Regression | None, Array]:
    """The limits, and the fit of the rows within them that agree; no fit if they are too few."""
    samples, limits = start.samples, start.limits
    calm, fewest = ~samples.spikes, samples.x.shape[1] + 3
    majority = partial(fit_majority, partial(_regress, samples), samples.error, samples.feedback)
    usable, inside = start.used & has_past, ~inner.reached(samples.u) & has_past
    plain = None
    if not piles_up(samples.u, inner):
        plain = majority(usable, calm)
        if not (usable & ~inside & ~plain[1]).any():
            return limits, *plain
    if inside.sum() > 2 * fewest:
        fit, rows = majority(inside, calm)
        wanted = fit.predict(samples.error) + samples.u - samples.feedback
        limits = find_plateaus(samples.u[calm], wanted[calm], inner, limits)
        calm = calm & (rows | ~inside)
    within = ~limits.reached(samples.u) & has_past
    if plain is not None and (within == usable).all():
        return limits, *plain
    if within.sum() <= fewest:
        return limits, None, within
    return limits, *majority(within, calm)


def _clear_of_limits(samples: Samples, limits: Limits, fit: Regression, rows: Array) -> Array:
    """Drop rows that escaped saturation only by luck of the noise in the command.

    Keeping them would flatten the slope. Noise in the state does no such harm.
    """
    u = samples.u[rows]
    own_noise = (fit.residual * (u - u.mean(axis=0))).mean(axis=0)
    variance = (fit.residual**2).mean(axis=0)
    margin = np.where(own_noise > 0.5 * variance, 2.5 * np.sqrt(variance), -np.inf)
    wanted = fit.predict(samples.error) + samples.u - samples.feedback
    bounded = np.isfinite(margin)
    margin = np.where(bounded, margin, 0)
    near = ((wanted < limits.low + margin) | (wanted > limits.high - margin)) & bounded
    clear: Array = rows & ~near.any(axis=1)
    return clear if clear.sum() > 0.2 * rows.sum() else rows


def _explain_residual(law: Law, fit: Regression) -> Law:
    """Allow for the residual's structure, less any that is friction compensation."""
    samples, rows = law.samples, law.used
    part = structured_part(fit)
    if part.any() and (signed := friction_terms(samples.x[rows], fit.residual)):
        extended = _regress(samples, rows, np.sign(samples.x[:, signed]))
        if ((left := structured_part(extended)) <= 0.3 * part).all():
            law, part = replace(with_fit(law, extended), friction=tuple(signed), exact=False), left
    return _allow_for(law, samples.error[rows], part)


def _allow_for(law: Law, regressors: Array, part: Array) -> Law:
    """Widen K's uncertainty by a residual's structure, and flaw the law if that is too much."""
    if not part.any():
        return law
    assert law.K is not None
    # Rounding to encoder counts is coloured when the robot is slow, but its size is known.
    unexplained = np.sqrt(np.maximum(part**2 - 1.5 * rounding_variance(law.samples, law.K), 0))
    doubt = law.share(bias_covariance(regressors, unexplained))
    return replace(
        law, covariance=law.covariance + bias_covariance(regressors, part), white=False,
        doubt=doubt, flaw="structured" if doubt > _TOLERATED_DOUBT else None,
    )  # fmt: skip


def _fit_low_passed(law: Law, usable: Array) -> Law | None:
    """The law from the slow motion, where a numerical derivative is right; None if none fits."""
    candidates = []
    # A jolt's errors do not average out, so the outliers are tried both in and out.
    for rows in (usable & ~law.samples.spikes, law.used):
        for fit, regressors in fit_low_passed(law.samples, rows):
            slow = replace(with_fit(replace(law, used=rows), fit), exact=False, friction=())
            candidates.append(_allow_for(slow, regressors, rms(fit.residual) + 1e-300))
    best = min(candidates, key=lambda slow: slow.uncertainty, default=None)
    return None if best is None or best.flaw else best


def _fit_held(law: Law) -> Law | None:
    """The law, if the structure is an unlogged term that is held for some rows at a time."""
    assert law.K is not None
    samples, rows = law.samples, law.used
    blocks = fit_within_blocks(samples, rows, law.K)
    if blocks is None:
        return None
    held = with_fit(law, blocks.fit)
    assert held.K is not None
    term = samples.feedback[rows] + samples.error[rows] @ held.K.T
    if (rms(blocks.fit.residual) > 0.7 * rms(term - term.mean(axis=0))).all():
        return None
    held = replace(
        held, intercept=term.mean(axis=0), exact=False, white=True, flaw=None,
        held_for=(length := blocks.persistence(term)),
    )  # fmt: skip
    held = _allow_for(held, blocks.regressors, structured_part(blocks.fit))
    if held.flaw:
        return None
    side = np.sign(term - column_medians(term))  # by sign, which stray commands cannot sway
    lasts = (side[_LONGEST_DITHER:] * side[:-_LONGEST_DITHER]).sum(axis=0).max() > 0.3 * len(side)
    if lasts or length > min(_LONGEST_DITHER, rows.sum() / 30):
        return replace(held, flaw="steps", white=False)
    return held
