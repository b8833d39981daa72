"""The control law `u = intercept + ff - K (x - r)`, with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mfioc_ros.law.saturation import Limits
from mfioc_ros.signals.pairing import Samples
from mfioc_ros.stats.decay import Decay
from mfioc_ros.stats.excitation import Excitation, is_rich, measure_excitation
from mfioc_ros.stats.instruments import Instruments, mean
from mfioc_ros.stats.outliers import despiked, rounding_floor, runs
from mfioc_ros.stats.regression import Regression, rms
from mfioc_ros.support.arrays import Array

Flaw = Literal[
    "few", "still", "constant", "foreign", "mixed", "steps", "structured", "overtaken", "undecided"
]


@dataclass(frozen=True)
class Law:
    """A fitted law with its evidence. K is None when `flaw` is few, still or constant."""

    samples: Samples
    lag: int
    limits: Limits
    used: Array  # the rows that K rests on
    excitation: Excitation
    flaw: Flaw | None = None
    K: Array = None  # type: ignore[assignment]
    intercept: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))  # of K.ravel()
    buried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # directions lost in noise
    exact: bool = False
    white: bool = True  # nothing but noise is left
    doubt: float = 0.0  # the share of K that the residual's structure could hide
    decay: Decay | None = None
    friction: tuple[int, ...] = ()  # states whose sign adds to the command
    held_for: float | None = None  # rows, when the command has an unlogged term that is held
    delay: float = 0.0  # seconds by which the command lags its state

    @cached_property
    def saturated(self) -> Array:
        """The rows at a limit."""
        return self.limits.reached(self.samples.u)

    @cached_property
    def outliers(self) -> Array:
        """The rows that contradict the law."""
        wrong: Array = ~self.used & ~self.saturated
        if self.K is not None and wrong.any():  # some were set aside without being wrong
            floor = rounding_floor(self.samples.u, self.samples.x, self.K.T)
            limit = np.maximum(4 * self.deviation, floor)
            wrong &= (np.abs(self.residual(self.samples)) > limit).any(axis=1)
        return wrong

    @cached_property
    def rich(self) -> bool:
        """Whether the motion is varied enough to expose a wrong law that was free to fit it."""
        assert self.K is not None
        if self.held_for and self.flaw is None:  # every block of dither is a motion of its own
            return True
        wanted = self.samples.error @ self.K.T
        wanted = np.where(self.samples.spikes[:, None], despiked(wanted), wanted)
        moves = np.abs(np.diff(wanted, axis=0))
        pushes = (moves > np.maximum(8 * self.deviation, 8 * despiked(despiked(moves)))).any(axis=1)
        kept = np.convolve(~self.used, np.ones(12))[7 : 7 + len(moves)] == 0
        if (pushes & kept).sum() >= 2:  # so is each push that the law holds through
            return True
        return is_rich(wanted, self.deviation, runs(self.outliers, 4), self.K.shape[1])

    @cached_property
    def past(self) -> Instruments:
        """Instruments for the dynamics, free of this law's outliers."""
        samples = self.samples
        return samples.history(self.outliers) if self.outliers[1:].any() else samples.past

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
        """The u0 of `u = u0 - K x`: constant logged terms count, and moving ones are zero."""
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
    deviation = rms(values - mean(values))
    return np.where(deviation > 0, deviation, 1.0)


def begin(samples: Samples, lag: int, limits: Limits, used: Array | None = None) -> Law:
    """A law without a gain yet, flawed if these rows cannot give one."""
    used = ~limits.reached(samples.u) if used is None else used
    excitation = measure_excitation(samples.error[used])
    feedback = samples.feedback[used]
    flaw: Flaw | None = None
    if used.sum() < samples.x.shape[1] + 4:
        flaw = "few"
    elif len(excitation.missing):
        flaw = "still"
    elif (np.ptp(feedback, axis=0) <= 1e-13 * np.abs(feedback).max(axis=0)).all():
        flaw = "constant"
    return Law(samples, lag, limits, used, excitation, flaw)


def with_fit(law: Law, fit: Regression) -> Law:
    """The law with the gain of a regression whose first regressors are the states."""
    n, m = law.samples.x.shape[1], law.samples.u.shape[1]
    gain_entries = (np.arange(m)[:, None] * len(fit.slope) + np.arange(n)).ravel()
    covariance = fit.covariance()[np.ix_(gain_entries, gain_entries)]
    buried = fit.weak[:, :n] if len(fit.weak) else law.buried
    return replace(
        law, K=-fit.slope[:n].T, intercept=fit.intercept, covariance=covariance, buried=buried,
        exact=fit.exact,
    )  # fmt: skip
