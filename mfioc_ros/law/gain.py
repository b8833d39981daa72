"""The search for the control law of one stretch of samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.delay import estimate_lag
from mfioc_ros.law.law import Law, begin, with_fit
from mfioc_ros.law.robust import fit_robust
from mfioc_ros.law.saturation import Limits, given_limits, inner_range
from mfioc_ros.options import Options
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.decay import fit_decay
from mfioc_ros.stats.outliers import column_medians, long_runs, runs
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array

_SMOOTH_DOUBT = 1e-3  # the share of K that structure may put in doubt when the motion is simple
_LONGEST_IDLE = 10  # commands; a longer wait is a stretch of its own
_UNDECIDED = 0.03  # the share of K by which two readings of the start may differ
_TRIVIAL = 1e-4  # the share of the command's range below which an outlier is no evidence


def fit_law(pairing: Pairing, options: Options) -> Law:
    """Fit the gain, finding the delay, the saturation and the outliers on the way."""
    law = _fit_law(pairing, options)
    return replace(law, delay=pairing.phase + law.lag * pairing.step)


def _fit_law(pairing: Pairing, options: Options) -> Law:
    law = _search(pairing, options)
    idle = _idle_start(pairing.feedback)
    if not idle or (law.flaw is None and (law.rich or (law.exact and not law.outliers.any()))):
        return law
    # The first commands are zero: the controller started late, or it lags by as much.
    lag = int(pairing.command_tick[idle] - pairing.command_tick[0])
    delays = [pairing.phase, pairing.phase + lag * pairing.step]
    started = pairing.take(slice(idle, None))
    readings = [
        _search(started, replace(options, delay=delay))
        for delay in (delays if options.delay is None else [options.delay])
    ]
    sound = [reading for reading in readings if reading.flaw is None]
    if len(sound) < 2:
        return (sound or [law if law.flaw else readings[0]])[0]
    prompt, late = sound
    assert prompt.K is not None
    gap = np.ravel(prompt.K - late.K)
    # A real delay leaves a mark of second order on the first commands, unless noise hides it.
    mark = min(prompt.share(np.outer(gap, gap)), 0.2) ** 2 * np.abs(started.feedback[0])
    if (mark > 5 * prompt.deviation).any():
        return prompt
    either = replace(prompt, covariance=prompt.covariance + np.outer(gap, gap))
    undecided = either.uncertainty > max(_UNDECIDED, 2 * prompt.uncertainty)
    return replace(either, flaw="undecided") if undecided else either


def _idle_start(u: Array) -> int:
    """How many commands at the very start are zero, if a leap then ends them."""
    if len(u) < 4 * _LONGEST_IDLE:
        return 0
    head = np.abs(u[: _LONGEST_IDLE + 1])
    noise = 2 * column_medians(np.abs(np.diff(u[:200], 3, axis=0)))
    idle = int((head > noise).any(axis=1).argmax())
    return idle if (head[idle] > np.maximum(10 * noise, 0.2 * head.max(axis=0))).any() else 0


def _search(pairing: Pairing, options: Options) -> Law:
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
        previous, law = law, search(law, law.used, law.outliers)
        if law is previous:
            break
    # A coloured residual can pass for a delay, and so can a missing state in a smooth decay.
    if law.lag != usual and (law.flaw or derived):
        plausible = law.flaw is None and law.rich and _misfit(law) < _misfit(at(usual))
        if at(usual).flaw in (None, "steps") or not plausible:
            law = at(usual)
    elif law.lag != usual and law.outliers.any():
        # Between pushes every lag fits; at each push a wrong one is far out.
        if not law.rich or _misfit(at(usual)) < 0.5 * _misfit(law):
            law = at(usual)
    elif law.lag != usual and not (law.exact or law.rich):
        law = at(usual)
    if law.flaw or not (
        _ignores_most_motion(law) or (_makes_allowances(law, limits, derived) and not law.rich)
    ):
        return law
    return replace(law, flaw="structured", white=False)


def _misfit(law: Law) -> float:
    """The mean square of the residual, outliers included."""
    if law.K is None:
        return np.inf
    residual = law.residual(law.samples)[~law.saturated & ~law.samples.spikes]
    return float(np.sum((rms(residual) / law.command_scale) ** 2))


def _ignores_most_motion(law: Law) -> bool:
    """Whether the majority is only rest, which fits any law, and the motion was set aside."""
    lasting = long_runs(law.outliers)
    if not lasting.any():
        return False
    feedback = law.samples.feedback
    effort = (((feedback - column_medians(feedback)) / law.command_scale) ** 2).sum(axis=1)
    return bool(effort[lasting].sum() > effort[law.used].sum())


def _makes_allowances(law: Law, given: Limits, derived: bool) -> bool:
    """Whether the law fits only but for some rows in a run or at the start, a limit or a bias."""
    wrong = law.outliers
    if wrong.any():
        span = np.ptp(law.samples.feedback, axis=0)
        wrong = wrong & (np.abs(law.residual(law.samples)) > _TRIVIAL * span).any(axis=1)
    if derived:  # a derivative is wrong around each jolt and at both ends
        return bool(runs(wrong, 30).any() or law.doubt > 10 * _SMOOTH_DOUBT)
    # A missing mode takes many rows to sink into rounding, but few to sink into noise.
    sharp = (law.residual_rms < _TRIVIAL * law.command_scale).all()
    return bool(
        runs(wrong, 6 if sharp else 3).any()
        or (wrong[:3].any() and not sharp)
        or law.friction
        or law.doubt > _SMOOTH_DOUBT
        or not (sharp or law.limits.are_flat(law.samples.u, given))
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
