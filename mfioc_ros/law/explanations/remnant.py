"""The command has coloured noise of its own, as a human operator's has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Design, Fit, Form, fit_of
from mfioc_ros.law.law import Law
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.regression import instrumental, rms
from mfioc_ros.stats.screening import Screen
from mfioc_ros.stats.thresholds import MAD
from mfioc_ros.stats.validation import held_out
from mfioc_ros.support.arrays import Array

_ORDER = 2  # enough for a low-pass
_NOISY_ORDER = 5  # and for one with the log's white noise beside it
_LONGEST = 25.0  # rows; what lasts longer is a missing state or a reference
_LONGEST_SHARE = 30  # the fewest times that it must fit into the run
_SHORTEST_DELAY = 2  # commands
_STEADY = 0.6  # the least ratio of its robust to its plain deviation; a transient has less
_FORESEEN = 0.02  # the share of the filtered noise that the state may explain beyond chance
_ROUNDS = 3


class Remnant(Explanation):
    """K comes from the samples filtered so that such noise is white.

    A missing state or a filter leaves a coloured residual too. So this is heard only under a delay
    that outlasts the noise, which then cannot bias the unfiltered gain either: that gain is never
    refuted, and the standard errors reach to it.
    """

    hides_a_state = True

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.derived or _rows_of_delay(law) < _SHORTEST_DELAY:
            return
        left = law.left[law.used]
        if (column_medians(np.abs(left)) / MAD > _STEADY * rms(left)).all():
            yield replace(law.form, estimator=Whitened(law))


@dataclass(frozen=True, eq=False)
class Whitened:
    """The estimator: by turns an autoregression of the residual, and the filtered regression."""

    earlier: Law

    def __call__(self, design: Design) -> Fit | None:
        tools = design.samples.instruments
        fit = self._fit(design, _ORDER, tools)
        if fit is None or not fit.structure.any():
            return fit
        # Noise in the log passes through the filter, so the instruments must be older than it.
        older = Instruments(np.roll(tools.columns, _NOISY_ORDER, axis=0))
        return self._fit(design, _NOISY_ORDER, older)

    def _fit(self, design: Design, order: int, tools: Instruments) -> Fit | None:
        samples, used, left = design.samples, self.earlier.used, self.earlier.left
        steps = np.diff(samples.tick, prepend=0)
        follows = used & np.roll(used, 1) & (steps == np.median(steps))
        rows = np.convolve(follows, np.ones(order))[: len(used)] > order - 0.5
        index = np.flatnonzero(rows)
        if len(index) < 10 * (design.regressors.shape[1] + order):
            return None
        for _ in range(_ROUNDS):
            memory = _autoregression(left / rms(left[used]), index, order)
            x, u = (_filtered(v, index, memory) for v in (design.regressors, samples.feedback))
            regression = instrumental(x, u, tools.over(rows), rms(samples.u))
            left = samples.feedback - design.regressors @ regression.slope
            intercept = left[used].mean(axis=0)
            left = left - intercept
        lasts = float(rms(left[used]).max() / (rms(regression.residual).max() + 1e-300)) ** 2 * 2
        longest = min(_LONGEST, len(index) / _LONGEST_SHARE, 3 * _rows_of_delay(self.earlier))
        if lasts > longest or memory.sum() <= 0:
            return None
        newest = np.roll(samples.error, -round(_rows_of_delay(self.earlier)), axis=0)
        if _is_foreseen(regression.residual, _filtered(newest, index, memory)):
            return None
        errors = np.where(self.earlier.outliers[:, None], left, np.nan)
        errors[rows] = held_out(regression, x)
        fit = fit_of(design, regression, x, used, errors)
        mixed = self.earlier.fit.mixed  # two laws in turn would pass for such noise
        return replace(fit, intercept=intercept, exact=False, mixed=mixed, held_for=lasts)


def _rows_of_delay(law: Law) -> float:
    return law.lag / max(float(np.median(np.diff(law.samples.tick))), 1.0)


def _is_foreseen(residual: Array, states: Array) -> bool:
    """Noise of its own cannot be foreseen from the newest state; an answer that is not late can."""
    share = 1 - Screen(states, residual).energy / ((residual**2).sum(axis=0) + 1e-300)
    return bool(share.max() > _FORESEEN + chdtri(states.shape[1], 1e-4) / len(states))


def _autoregression(residual: Array, index: Array, order: int) -> Array:
    earlier = np.stack([residual[index - lag].ravel() for lag in range(1, order + 1)], axis=1)
    return np.asarray(np.linalg.lstsq(earlier, residual[index].ravel(), rcond=None)[0])


def _filtered(values: Array, index: Array, memory: Array) -> Array:
    carried = sum(weight * values[index - lag] for lag, weight in enumerate(memory, 1))
    return np.asarray(values[index] - carried)
