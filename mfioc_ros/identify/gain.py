"""The search for the control law of one stretch of samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.arrays import Array
from mfioc_ros.identify.decay import fit_decay
from mfioc_ros.identify.delay import estimate_lag
from mfioc_ros.identify.law import Law, begin, with_fit
from mfioc_ros.identify.outliers import runs
from mfioc_ros.identify.pairing import Pairing
from mfioc_ros.identify.regression import least_squares, rms
from mfioc_ros.identify.robust import fit_robust
from mfioc_ros.identify.saturation import given_limits, inner_range
from mfioc_ros.options import Options

_SMOOTH_DOUBT = 1e-3  # the share of K that structure may put in doubt when the motion is simple


def fit_law(pairing: Pairing, options: Options) -> Law:
    """Fit the gain, finding the delay, the saturation and the outliers on the way."""
    usual = 0 if options.delay is None else round((options.delay - pairing.phase) / pairing.step)
    limits = given_limits(options.command_limit, pairing.u.shape[1])
    start = begin(pairing.at(usual), usual, limits)
    if simple := start if start.flaw else _fit_simple(start):
        return simple

    inner = inner_range(start.samples.u, limits)
    derived = any(name.startswith("d/dt(") for name in options.state)
    laws: dict[int, Law] = {}

    def at(lag: int) -> Law:
        if lag not in laws:
            begun = start if lag == usual else begin(pairing.at(lag), lag, limits)
            laws[lag] = fit_robust(begun, inner, derived)
        return laws[lag]

    def search(law: Law, good: Array, suspect: Array) -> Law:
        known = options.delay is not None
        return at(usual if known else estimate_lag(pairing, law.samples, good, suspect, usual))

    law = search(start, ~inner.reached(start.samples.u), start.samples.spikes)
    for _ in range(3):  # outliers and plateaus blur the search, and are known only now
        if law.K is None or not (law.outliers | law.saturated).any():
            break
        if (previous := law) is (law := search(previous, previous.used, previous.outliers)):
            break
    # A coloured residual can pass for a delay, and so can a missing state in a smooth decay.
    if law.lag != usual and law.flaw:
        law = at(usual) if at(usual).flaw in (None, "steps") else law
    elif law.lag != usual and law.outliers.any():
        # Between pushes every lag fits; at each push a wrong one is far out.
        if not law.rich or _misfit(at(usual)) < 0.5 * _misfit(law):
            law = at(usual)
    elif law.lag != usual and not (law.exact or law.rich):
        law = at(usual)
    if law.flaw is None and _makes_allowances(law) and not law.rich:
        return replace(law, flaw="structured", white=False)
    return law


def _misfit(law: Law) -> float:
    """The mean square of the residual, outliers included."""
    if law.K is None:
        return np.inf
    residual = law.residual(law.samples)[~law.saturated & ~law.samples.spikes]
    return float(np.sum((rms(residual) / law.command_scale) ** 2))


def _makes_allowances(law: Law) -> bool:
    """Whether the law fits only but for some rows in a run or at the start, a limit or a bias."""
    return bool(
        runs(law.outliers, 3).any()
        or (law.outliers[:3].any() and not law.exact and not law.doubt)
        or law.friction
        or law.doubt > _SMOOTH_DOUBT
        or not law.limits.are_flat(law.samples.u)
    )


def _fit_simple(law: Law) -> Law | None:
    """The two cases that need no search: exact data, and a free decay in white noise."""
    samples = law.samples
    fit = least_squares(samples.error[law.used], samples.feedback[law.used], rms(samples.u))
    if fit.exact:
        return with_fit(law, fit)
    free = samples.reference is None or not np.ptp(samples.reference, axis=0).any()
    free &= samples.feedforward is None or not np.ptp(samples.feedforward, axis=0).any()
    if not (free and law.used.all() and samples.run[0] == samples.run[-1]):
        return None
    decay = fit_decay(samples.t, samples.error, samples.feedback)
    if decay is None:
        return None
    return replace(
        law, K=decay.K, intercept=decay.u_rest + decay.K @ decay.rest,
        covariance=decay.K_covariance, buried=decay.buried, decay=decay,
    )  # fmt: skip
