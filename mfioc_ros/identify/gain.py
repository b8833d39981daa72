"""The control law `u = intercept + ff - K (x - r)`, from one stretch of samples."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mfioc_ros.arrays import Array
from mfioc_ros.identify.colour import fit_within_blocks, friction_terms, rounding_variance
from mfioc_ros.identify.decay import Decay, fit_decay
from mfioc_ros.identify.delay import estimate_lag
from mfioc_ros.identify.excitation import Excitation, is_rich, measure_excitation
from mfioc_ros.identify.outliers import despiked, fit_majority, runs
from mfioc_ros.identify.pairing import Pairing, Samples
from mfioc_ros.identify.regression import Regression, history, instrumental, least_squares, rms
from mfioc_ros.identify.saturation import Limits, find_plateaus, given_limits, inner_range
from mfioc_ros.identify.structure import bias_covariance, mixed_part, structured_part
from mfioc_ros.options import Options

Flaw = Literal["few", "still", "constant", "foreign", "mixed", "steps", "structured"]

TOLERATED_BIAS = 0.02  # the share of K that a structured residual may put in doubt
_LONGEST_DITHER = 30  # samples; an unlogged term that is held for longer is a moving reference


@dataclass(frozen=True)
class Law:
    """A fitted law with its evidence. K is None when `flaw` is few, still or constant."""

    samples: Samples
    lag: int
    limits: Limits
    used: Array  # the rows that K rests on
    excitation: Excitation
    flaw: Flaw | None = None
    K: Array | None = None
    intercept: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))  # of K.ravel()
    buried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # directions lost in noise
    exact: bool = False
    white: bool = True  # nothing but noise is left
    decay: Decay | None = None
    friction: tuple[int, ...] = ()  # states whose sign adds to the command
    held_for: float | None = None  # rows, when the command has an unlogged term that is held

    @cached_property
    def saturated(self) -> Array:
        """The rows at a limit."""
        return self.limits.reached(self.samples.u)

    @cached_property
    def outliers(self) -> Array:
        """The rows that contradict the law."""
        wrong: Array = ~self.used & ~self.saturated
        if self.K is not None and wrong.any():  # some were set aside without being wrong
            wrong &= (np.abs(self.residual(self.samples)) > 3 * self.deviation).any(axis=1)
        return wrong

    @cached_property
    def rich(self) -> bool:
        """Whether the motion is varied enough to expose a wrong law that was free to fit it."""
        assert self.K is not None
        wanted = self.samples.error @ self.K.T
        wanted = np.where(self.samples.spikes[:, None], despiked(wanted), wanted)
        return is_rich(wanted, self.deviation, runs(self.outliers, 4), self.K.shape[1])

    @cached_property
    def past(self) -> Array:
        """Instruments for the dynamics: what the state and the command did before each row."""
        samples = self.samples
        return history(np.hstack([samples.x, samples.u]), ~self.outliers & ~samples.spikes)

    @cached_property
    def residual_rms(self) -> Array:
        """Of each command, over the rows used."""
        return rms(self.residual(self.samples)[self.used])

    @cached_property
    def deviation(self) -> Array:
        """The same, but never so small that rounding would count against it."""
        result: Array = self.residual_rms + 1e-10 * self.command_scale
        return result

    @cached_property
    def state_scale(self) -> Array:
        """Each state's deviation."""
        return _deviation(self.samples.error[self.used])

    @cached_property
    def command_scale(self) -> Array:
        """Each command's deviation, feed-forward aside."""
        return _deviation(self.samples.feedback[self.used])

    @cached_property
    def resting_intercept(self) -> Array:
        """The u0 of `u = u0 - K x`: constant references and feed-forward count, moving ones are 0."""
        u0 = self.intercept.copy()
        for signal, weights in self.logged_terms():
            constant = np.ptp(signal, axis=0) == 0
            u0 += weights[:, constant] @ signal[0, constant]
        return u0

    def logged_terms(self) -> list[tuple[Array, Array]]:
        """The reference and the feed-forward, each with the matrix that makes it a command."""
        assert self.K is not None
        terms = (self.samples.reference, self.K), (self.samples.feedforward, np.eye(len(self.K)))
        return [(signal, weights) for signal, weights in terms if signal is not None]

    @cached_property
    def uncertainty(self) -> float:
        """K's standard error as a share of K, whatever the units."""
        return self.share(self.covariance)

    def share(self, covariance: Array) -> float:
        """The size of errors with this covariance, as a share of K, whatever the units."""
        if self.K is None:
            return np.inf
        units = (self.state_scale / self.command_scale[:, None]).ravel()
        size = max(float(np.linalg.norm(self.K.ravel() * units)), 1e-300)
        return float(np.sqrt(np.diag(covariance) @ units**2)) / size

    def residual(self, samples: Samples) -> Array:
        """What the law leaves of the commands of any samples."""
        assert self.K is not None
        residual: Array = samples.feedback - self.intercept + samples.error @ self.K.T
        return residual


def _deviation(values: Array) -> Array:
    deviation = rms(values - values.mean(axis=0))
    return np.where(deviation > 0, deviation, 1.0)


def fit_law(pairing: Pairing, options: Options) -> Law:
    """Fit the gain, finding the delay, the saturation and the outliers on the way."""
    first_lag = (
        0 if options.delay is None else round((options.delay - pairing.phase) / pairing.step)
    )
    limits = given_limits(options.command_limit, pairing.u.shape[1])
    law = _begin(pairing.at(first_lag), first_lag, limits)
    if simple := law if law.flaw else _fit_simple(law):
        return simple

    def search(law: Law, good: Array, suspect: Array) -> int:
        if options.delay is not None:
            return first_lag
        return estimate_lag(pairing, law.samples, good, suspect, first_lag)

    inner = inner_range(law.samples.u, limits)
    lag = search(law, ~inner.reached(law.samples.u), law.samples.spikes)
    law, tried = _fit_robust(pairing.at(lag), lag, limits, inner), {lag}
    # Outliers and plateaus blur the search, and are known only now.
    while law.K is not None and (law.outliers | law.saturated).any() and len(tried) < 4:
        if (lag := search(law, law.used, law.outliers)) in tried:
            break
        law = _fit_robust(pairing.at(lag), lag, limits, inner)
        tried.add(lag)
    if law.lag != first_lag and (
        law.flaw or not ((law.exact and not law.outliers.any()) or law.rich)
    ):
        # A coloured residual can pass for a delay, and so can a missing state in a smooth decay.
        undelayed = _fit_robust(pairing.at(first_lag), first_lag, limits, inner)
        if not law.flaw or undelayed.flaw in (None, "steps"):
            law = undelayed
    if law.flaw is None and _makes_allowances(law) and not law.rich:
        return replace(law, flaw="structured", white=False)
    return law


def _makes_allowances(law: Law) -> bool:
    """Whether the law fits only but for a run of rows, a dubious limit, or a residual that is no mere rounding."""
    if runs(law.outliers, 3).any() or (law.outliers[:3].any() and not law.exact) or law.friction:
        return True
    if not law.limits.are_flat(law.samples.u):
        return True
    if law.white:
        return False
    assert law.K is not None
    return bool((law.deviation**2 > 2 * rounding_variance(law.samples, law.K)).any())


def _begin(samples: Samples, lag: int, limits: Limits, used: Array | None = None) -> Law:
    """A law without a gain yet, flawed if these rows cannot give one."""
    used = ~limits.reached(samples.u) if used is None else used
    excitation = measure_excitation(samples.error[used])
    flaw: Flaw | None = None
    if used.sum() < samples.x.shape[1] + 4:
        flaw = "few"
    elif len(excitation.missing):
        flaw = "still"
    elif len(measure_excitation(samples.feedback[used]).missing) == samples.u.shape[1]:
        flaw = "constant"
    return Law(samples, lag, limits, used, excitation, flaw)


def _with_fit(law: Law, fit: Regression) -> Law:
    n, m = law.samples.x.shape[1], law.samples.u.shape[1]
    gain_entries = (np.arange(m)[:, None] * len(fit.slope) + np.arange(n)).ravel()
    covariance = fit.covariance()[np.ix_(gain_entries, gain_entries)]
    buried = fit.weak[:, :n] if len(fit.weak) else law.buried
    return replace(
        law, K=-fit.slope[:n].T, intercept=fit.intercept, covariance=covariance, buried=buried,
        exact=fit.exact,
    )  # fmt: skip


def _fit_simple(law: Law) -> Law | None:
    """The two cases that need no search: exact data, and a free decay in white noise."""
    samples = law.samples
    fit = least_squares(samples.error[law.used], samples.feedback[law.used], rms(samples.u))
    if fit.exact:
        return _with_fit(law, fit)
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


def instruments(samples: Samples, trusted: Array) -> Array:
    """What is known of each row without its own noise: the past, and the reference."""
    past = history(np.hstack([samples.x, samples.u]), trusted)
    return past if samples.reference is None else np.hstack([past, samples.reference])


def _fit_robust(samples: Samples, lag: int, limits: Limits, inner: Limits) -> Law:
    law = _begin(samples, lag, limits)
    if law.flaw:
        return law
    x, u = samples.error, samples.feedback
    calm = ~samples.spikes
    tools = instruments(samples, calm)
    has_past = np.append(False, samples.run[1:] == samples.run[:-1])

    def regress(rows: Array, regressors: Array = x) -> Regression:
        return instrumental(regressors[rows], u[rows], tools[rows], rms(samples.u[rows]))

    inside = ~inner.reached(samples.u) & has_past
    if inside.sum() > 2 * x.shape[1] + 4:
        fit, rows = fit_majority(regress, x, u, inside, calm)
        wanted = fit.predict(x) + samples.u - u
        limits = find_plateaus(samples.u[calm], wanted[calm], inner, limits)
        calm &= rows | ~inside
    usable = ~limits.reached(samples.u) & has_past
    if (law := _begin(samples, lag, limits, usable)).flaw:
        return law
    fit, rows = fit_majority(regress, x, u, usable, calm)
    agreeing = rows
    if limits.any and not fit.exact:
        rows = _clear_of_limits(samples, limits, fit, rows)
        fit = regress(rows)
    if (law := _begin(samples, lag, limits, rows)).flaw:
        return law
    law = _with_fit(law, fit)
    if not fit.exact and rows.sum() < 3 * x.shape[1] + 12:
        return replace(law, flaw="few", K=None)

    part, regressors = structured_part(fit), x[rows]
    if part.any() and (signed := friction_terms(samples.x[rows], fit.residual)):
        extended = regress(rows, np.hstack([x, np.sign(samples.x[:, signed])]))
        if (structured_part(extended) <= 0.3 * part).all():
            fit, part = extended, structured_part(extended)
            law = replace(_with_fit(law, fit), friction=tuple(signed), exact=False)
    law = _allow_for(law, regressors, part)
    if law.flaw:
        return _fit_held(law, rows, tools) or law
    if agreeing.sum() < 0.55 * usable.sum():
        return replace(law, flaw="foreign")
    if not fit.exact and (mixed_part(fit) > TOLERATED_BIAS * law.command_scale).any():
        return replace(law, flaw="mixed", white=False)
    return law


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


def _allow_for(law: Law, regressors: Array, part: Array) -> Law:
    """Widen K's uncertainty by a residual's structure, and flaw the law if that is too much."""
    if not part.any():
        return law
    assert law.K is not None
    bias = bias_covariance(regressors, part)
    # Rounding to encoder counts is coloured when the robot is slow, but its size is known.
    rounding = rounding_variance(law.samples, law.K)
    unexplained = np.sqrt(np.maximum(part**2 - 1.5 * rounding, 0))
    doubt = law.share(bias_covariance(regressors, unexplained))
    return replace(
        law, covariance=law.covariance + bias, white=False,
        flaw="structured" if doubt > TOLERATED_BIAS else None,
    )  # fmt: skip


def _fit_held(law: Law, rows: Array, tools: Array) -> Law | None:
    """The law, if the structure is an unlogged term that is held for some rows at a time."""
    assert law.K is not None
    samples = law.samples
    blocks = fit_within_blocks(samples, rows, tools, law.K)
    if blocks is None:
        return None
    held = _with_fit(law, blocks.fit)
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
    if length > min(_LONGEST_DITHER, rows.sum() / 30):
        return replace(held, flaw="steps", white=False)
    return held
