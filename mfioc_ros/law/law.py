"""The control law `u = intercept + ff - K (x - r) + G r`, with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.controller.policy import Policy
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Fit, Form
from mfioc_ros.law.limits import NOISE_REACH, Limits
from mfioc_ros.law.samples import Samples, samples_at
from mfioc_ros.signals.derived import Derived
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.decay import Decay
from mfioc_ros.stats.excitation import Excitation
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.noise import quantum
from mfioc_ros.stats.outliers import despiked, rounding_floor, runs
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.thresholds import SIGMAS, SINGLE_PRECISION
from mfioc_ros.stats.validation import Comparison, Score, compare
from mfioc_ros.stats.variety import is_restless, is_rich, pushes
from mfioc_ros.support.arrays import Array

USABLE_GAIN = 0.06  # the standard error of K, as a share of K, up to which it can be trusted
_DISTINCT = 0.25  # the same, up to which laws can be told apart
LONGEST_DITHER = 30  # rows; an unlogged term that lasts longer is a reference or a feed-forward
ROUNDING_MARGIN = 1.5  # times the variance that rounding to counts should leave
_PASSED_BY_CURVE = 0.25  # the share of logging noise that a nonlinear term still passes on


@dataclass(frozen=True)
class Attempt:
    """Samples to which a form was fitted, with or without success."""

    form: Form
    samples: Samples
    used: Array  # the rows that K rests on
    excitation: Excitation
    flaw: Flaw | None  # why it is not to be trusted

    @property
    def lag(self) -> float:
        """State steps by which the command lags its state."""
        return self.form.lag

    @property
    def limits(self) -> Limits:
        """The command limits, given or found."""
        return self.form.limits

    @cached_property
    def saturated(self) -> Array:
        """The rows at a limit."""
        return self.limits.reached(self.samples.u)


@dataclass(frozen=True)
class NoLaw(Attempt):
    """The rows are too few, the state is still, or the command is constant."""


@dataclass(frozen=True)
class Law(Attempt):
    """A fitted law."""

    fit: Fit
    covariance: Array  # of K.ravel(); once judged, with all that could have moved K
    delay: float  # seconds by which the command lags its state
    noise: Array  # the variance of the white noise on each logged state
    bias: float = 0.0  # the share of K by which the residual's structure could have moved it
    rival: Law | None = None  # a law that explains more, but that an estimate cannot state

    @property
    def K(self) -> Array:
        """The feedback gain, m × n."""
        return self.fit.K

    @property
    def G(self) -> Array | None:
        """The gain on the reference, beyond K."""
        return self.fit.G

    @property
    def intercept(self) -> Array:
        """The command at zero error."""
        return self.fit.intercept

    @property
    def exact(self) -> bool:
        """Whether the rows used leave only rounding."""
        return self.fit.exact

    @property
    def white(self) -> bool:
        """Whether the residual passes every test for white noise."""
        return not self.fit.structure.any()

    @property
    def decay(self) -> Decay | None:
        """The fit of the whole run, if that is one free decay."""
        return self.fit.decay

    @property
    def held_for(self) -> float | None:
        """The correlation time, in rows, of a term that is not logged; None if there is none."""
        return self.fit.held_for

    @property
    def unlogged(self) -> Array | None:
        """Each command's share from such a term g: `std(g) / hypot(std(g), std(u - g))`."""
        if not self.held_for:
            return None
        rest = (self.samples.u - self.left)[self.used].std(axis=0)
        return np.asarray(self.residual_rms / (np.hypot(self.residual_rms, rest) + 1e-300))

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of K's columns."""
        return self.samples.names

    @property
    def derived(self) -> tuple[Derived, ...]:
        """The states that the controller computes for itself."""
        return self.samples.derived

    @cached_property
    def applied(self) -> Array:
        """The commands that acted on the plant."""
        return self.limits.clip(self.samples.u) if self.form.clamped_later else self.samples.u

    def samples_of(self, pairing: Pairing) -> Samples:
        """Any commands beside the states that this law would answer."""
        samples = samples_at(pairing, self.lag)
        return samples if self.fit.extend is None else self.fit.extend(samples)

    @cached_property
    def policy(self) -> Policy:
        """What it asks for, given its states."""
        weights = self.fit.weights.reshape(-1, len(self.K))
        return Policy(self.intercept, self.K, self.G, self.form.terms, weights)

    def residual(self, samples: Samples) -> Array:
        """What the law, without its limits, leaves of the commands of any samples."""
        return np.asarray(samples.feedback - self.policy(samples))

    @cached_property
    def left(self) -> Array:
        """The residual of its own samples."""
        return self.residual(self.samples)

    @cached_property
    def _misses(self) -> Array:
        """The entries that are not what the law asks, in rows that it foretells but leaves out."""
        u = self.samples.u
        if self.used.all():
            return np.zeros(u.shape, dtype=bool)
        foretold = ~self.used[:, None] & np.isfinite(self.fit.errors)
        if self.held_for:  # the term is in `left`, so only the estimator can tell
            return np.asarray(foretold)
        miss = np.abs(self.left if self.form.clamped_later else self.limits.miss(u, self.left))
        far: Array = foretold & (miss > self._tolerance)
        return far & (miss > SIGMAS * np.sqrt(self.rounding)) if far.any() else far

    @cached_property
    def _tolerance(self) -> Array:
        floor = rounding_floor(self.samples.u, self.samples.x, self.K.T)
        return np.asarray(np.maximum(SIGMAS * self.deviation, floor))

    @cached_property
    def outliers(self) -> Array:
        """The rows that contradict the law, those at a limit that it does not ask for too."""
        misses, excuse = self._misses, self.form.excuse
        if excuse is not None:
            misses = misses & ~excuse.covers(self.samples, self.left, self._tolerance)
        return np.asarray(misses.any(axis=1))

    @cached_property
    def excused(self) -> Array:
        """The rows that would be outliers but for the form's excuse."""
        return np.asarray(self.departs & ~self.outliers)

    @cached_property
    def departs(self) -> Array:
        """The rows that are not what the policy asks, be they outliers or excused."""
        return np.asarray(self._misses.any(axis=1))

    @cached_property
    def rounding(self) -> Array:
        """The variance that rounding to encoder counts or to a file's digits leaves."""
        variance: Array = (
            self.K**2 @ quantum(self.samples.x) ** 2 + quantum(self.samples.u) ** 2
        ) / 12
        return variance

    @property
    def leaves_only_rounding(self) -> bool:
        """Whether quantisation, which is coloured if the robot is slow, explains the residual."""
        return bool((self.residual_rms**2 < ROUNDING_MARGIN * self.rounding).all())

    @cached_property
    def saturated(self) -> Array:
        """The rows at a limit that the law asks for."""
        at_limit: Array = self.limits.reached(self.samples.u)
        return at_limit & ~self.outliers if at_limit.any() else at_limit

    @cached_property
    def score(self) -> Score:
        """The cross-validated prediction errors of every command: no row is exempt."""
        u, errors = self.samples.u, self.fit.errors
        if not self.form.clamped_later:
            errors = self.limits.error(u, errors, NOISE_REACH * self.deviation)
        if self.form.excuse is not None:
            usual = np.clip(errors, -self.deviation, self.deviation)
            errors = np.where(self.excused[:, None], usual, errors)
        passed = self.fit.passed
        if passed is None:
            part = self.lag % 1  # interpolation averages two rows' noise
            passed = self.K[:, : len(self.noise)] ** 2 @ self.noise * (part**2 + (1 - part) ** 2)
        known = np.isfinite(errors).all(axis=1)
        return Score(
            self.samples.row[known], errors[known], 2 * SINGLE_PRECISION * rms(u) + 1e-300, passed
        )

    def against(self, other: Law) -> Comparison:
        """How much better than another law this one foretells the commands."""
        score = self.score
        if self.form.curves > other.form.curves:
            score = replace(score, passed=_PASSED_BY_CURVE * score.passed)
        return compare(score, other.score)

    @cached_property
    def rich(self) -> bool:
        """Whether the motion is persistently exciting, and so would expose a wrong law."""
        if self.held_for and self.held_for * LONGEST_DITHER < self.used.sum():
            return True  # each of many blocks is a motion of its own
        noise = self.deviation
        if self.held_for:
            noise = np.sqrt(np.nanmean(self.fit.errors[self.used] ** 2, axis=0))
        wanted = self.samples.error @ self.K.T
        wanted = np.where(self.samples.spikes[:, None], despiked(wanted), wanted)
        if is_restless(wanted[:, 0], self.K.shape[1]):
            return True
        if pushes(wanted, noise, self.used) >= 2:  # so is each push that it holds through
            return True
        return is_rich(wanted, noise, runs(self.departs, 4), self.K.shape[1])

    @cached_property
    def past(self) -> Instruments:
        """Instruments for the dynamics, free of this law's outliers."""
        samples = self.samples
        return samples.history(self.outliers) if self.outliers[1:].any() else samples.past

    @cached_property
    def residual_rms(self) -> Array:
        """The RMS residual of each command, over the rows used."""
        return rms(self.left[self.used])

    @cached_property
    def deviation(self) -> Array:
        """`residual_rms`, with a floor above floating-point rounding."""
        result: Array = self.residual_rms + 1e-10 * self.command_scale
        return result

    @cached_property
    def unexplained(self) -> float:
        """The residual as a share of the command, for the command that fits worst."""
        return float((self.residual_rms / self.command_scale).max())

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
        """The u0 of `u = u0 - K x`: constant logged terms count, and moving ones are zero."""
        u0 = self.intercept.copy()
        for signal, weights in self.logged_terms():
            constant = np.ptp(signal, axis=0) == 0
            u0 += weights[:, constant] @ signal[0, constant]
        return u0

    def logged_terms(self) -> list[tuple[Array, Array]]:
        """The reference and the feed-forward, each with the matrix that makes it a command."""
        on_reference = self.K if self.G is None else self.K + self.G
        terms = (
            (self.samples.reference, on_reference),
            (self.samples.feedforward, np.eye(len(self.K))),
        )
        return [(signal, weights) for signal, weights in terms if signal is not None]

    @cached_property
    def uncertainty(self) -> float:
        """K's standard error as a share of K, whatever the units."""
        return self.share(self.covariance)

    @property
    def is_distinct(self) -> bool:
        """Whether K is known well enough to tell other laws from this one."""
        # A few smooth rows can leave a large residual that looks like noise.
        return self.uncertainty < _DISTINCT and (self.unexplained < _DISTINCT or self.rich)

    def share(self, covariance: Array) -> float:
        """The size of errors with this covariance, as a share of K, whatever the units."""
        units = (self.state_scale / self.command_scale[:, None]).ravel()
        size = max(float(np.linalg.norm(self.K.ravel() * units)), 1e-300)
        return float(np.sqrt(np.diag(covariance) @ units**2)) / size

    def spread(self, other: Law) -> Array:
        """The covariance that reaches to another law's gain, on the states that both have."""
        gap, shared = np.zeros_like(self.K), min(self.K.shape[1], other.K.shape[1])
        gap[:, :shared] = other.K[:, :shared] - self.K[:, :shared]
        return np.outer(gap, gap)


def _deviation(values: Array) -> Array:
    deviation = values.std(axis=0)
    return np.where(deviation > 0, deviation, 1.0)
