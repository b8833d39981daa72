"""How near an estimate came to the commands that it was fitted to: the scale for later ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mfioc_ros.controller.law import ControlLaw
from mfioc_ros.controller.stored import control_law
from mfioc_ros.running.residuals import Residuals, residuals
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Trace, Use

_DEVIATIONS = 2.5  # one row in 80 is further out by chance, and a third of a span never
_SLOW_DEVIATIONS = 5.0  # the same for the residual's slow part, whose rows go out together
_LEAST_DRIFT = 1.25  # deviations of the residual, as a short fit absorbs some of the slow part
_TOLERANCE = 0.04, 0.3  # the least and the most of the law's own size that is always allowed
_ROUNDING = 1e-6  # of a command's size, as in single precision
_CLEAR = 2.0  # times the noise, that a step must be to tell a rate limit by
_TINY = np.finfo(float).tiny ** 0.25


@dataclass(frozen=True)
class Yardstick:
    """Arrays have an entry for each command, but for the last three."""

    estimate: EstimateRecord
    law: ControlLaw
    lag: float  # state steps
    phase: float  # the delay at lag 0, in the pairing that was fitted
    span: int  # rows that are judged together
    fast: Array  # the deviation of the residual
    slow: Array  # and of its slow part
    mean: Array  # of what the law asked for
    size: Array  # its deviation
    reach: Array  # its largest departure from the mean
    low: Array  # of the logged command
    high: Array
    largest_step: Array
    integrals: Array  # the lowest and the highest level of each
    centre: Array  # of the states' errors
    precision: Array  # the inverse of their sum of squares and products

    @classmethod
    def of(
        cls, estimate: EstimateRecord, traces: Sequence[Trace], pairing: Pairing, span: int
    ) -> Yardstick:
        """From the fit's own samples."""
        lag = round(((estimate.delay or 0.0) - pairing.phase) / pairing.step, 3)
        law = control_law(estimate)
        seen = residuals(law, pairing, lag, span)
        used, lawful = (
            seen.rows(np.isin(seen.t, np.concatenate([t.t[np.isin(t.use, uses)] for t in traces])))
            for uses in ([Use.USED], [Use.USED, Use.SATURATED])
        )
        mean, centre = used.wanted.mean(axis=0), used.error.mean(axis=0)
        scale = used.error.std(axis=0) + _TINY
        scaled = (used.error - centre) / scale
        return cls(
            estimate,
            law,
            lag,
            pairing.phase,
            span,
            *_deviations(used, span),
            mean=mean,
            size=used.wanted.std(axis=0) + _TINY,
            reach=np.abs(lawful.wanted - mean).max(axis=0) + _TINY,
            low=used.u.min(axis=0),
            high=used.u.max(axis=0),
            largest_step=np.abs(np.diff(seen.u, axis=0))[_in_step(seen.t)].max(axis=0, initial=0),
            integrals=np.array([np.fmin.reduce(used.integrals), np.fmax.reduce(used.integrals)]),
            centre=centre,
            precision=np.linalg.pinv(scaled.T @ scaled) / np.outer(scale, scale),
        )

    @property
    def drift(self) -> Array:
        """The slow part of the residual that chance does not reach."""
        rounding = _ROUNDING * np.maximum(-self.low, self.high)
        drift = np.maximum(_LEAST_DRIFT * self.fast, _SLOW_DEVIATIONS * self.slow)
        return np.asarray(drift + rounding)

    @property
    def noise(self) -> Array:
        """The same for the whole residual."""
        return np.asarray(np.maximum(_DEVIATIONS * self.fast, self.drift))

    def residuals(self, pairing: Pairing, shift: int = 0) -> Residuals:
        """Those of other samples, paired `shift` steps from the usual.

        A limit shows only once it is reached. So the extreme of a command, of its step or of an
        integral is taken for one, unless the fitted samples went further. That excuses a plateau
        there, and nothing else.
        """
        lag = self.lag + round((self.phase - pairing.phase) / pairing.step) + shift
        band = 2 * self.noise  # a plateau's noise goes both ways
        low, high = pairing.u.min(axis=0) + band, pairing.u.max(axis=0) - band
        middle = (self.low + self.high) / 2
        limits = np.column_stack(
            [
                np.where(low < np.minimum(self.low + 2 * band, middle), low, -np.inf),
                np.where(high > np.maximum(self.high - 2 * band, middle), high, np.inf),
            ]
        )
        law, regular = self.law.within(limits), _in_step(pairing.t_command)
        steps = np.abs(np.diff(pairing.u, axis=0))[regular].max(axis=0, initial=0)
        may_slew = (steps > self.largest_step - band) & (steps > _CLEAR * band)
        rates = np.where(may_slew, steps / typical_step(pairing.t_command), np.inf)
        known = np.isfinite(law.output.rate_limit)
        output = replace(law.output, rate_limit=np.where(known, law.output.rate_limit, rates))
        return residuals(replace(law, output=output), pairing, lag, self.span, self.integrals)

    def wrong(self, fresh: Residuals, pairing: Pairing) -> Array:
        """For each row and command, whether the residual, or its slow part, is beyond chance."""
        widening = np.sqrt(1 + self.leverage(fresh, pairing) * (self.span // 3))
        # A residual that is not noise, but a flaw of the law, grows with the motion.
        squares = uniform_filter1d((fresh.wanted - self.mean) ** 2, self.span, axis=0)
        whole, slow = _parts(fresh, self.span)
        wrong = np.zeros(whole.shape, dtype=bool)
        for part, noise in ((whole, self.noise), (slow, self.drift)):
            flaw = np.clip(noise / self.size, *_TOLERANCE) * np.sqrt(np.abs(squares))
            wrong |= np.abs(part) > np.maximum(noise * widening, flaw)
        # At rest the error of a rounded state stands still too, and no longer averages out.
        frozen = uniform_filter1d((whole - slow) ** 2, self.span // 3, axis=0) < self.fast**2 / 4
        return np.asarray(wrong & ~(frozen & (np.abs(whole) < _SLOW_DEVIATIONS * self.fast)))

    def leverage(self, fresh: Residuals, pairing: Pairing) -> Array:
        """K's own error counts for more the further the robot is from where it was fitted."""
        away = pairing.wrapped(fresh.error - self.centre)
        return np.asarray(np.abs(((away @ self.precision) * away).sum(axis=1, keepdims=True)))


def _in_step(t: Array) -> Array:
    """For each row but the first, whether none is missing before it."""
    return np.asarray(np.diff(t) < 1.5 * typical_step(t))


def _parts(rows: Residuals, span: int) -> tuple[Array, Array]:
    """The residual, and its running median, in which white noise and outliers are gone."""
    residual = np.nan_to_num(rows.residual)
    slow = [median_filter(column, span // 3 | 1) for column in residual.T]
    return residual, np.transpose(slow)


def _deviations(used: Residuals, span: int) -> tuple[Array, Array]:
    known = np.maximum(np.isfinite(used.residual).sum(axis=0), 1)
    fast, slow = (np.sqrt((part**2).sum(axis=0) / known) for part in _parts(used, span))
    return fast, slow
