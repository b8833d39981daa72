"""From a log and a model to an observer and a gain that explain the commands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from mfioc_ros.law.limits import Limits
from mfioc_ros.law.observer.check import explains, structure
from mfioc_ros.law.observer.descent import Fit, descend, settle, solve_last
from mfioc_ros.law.observer.forms import CURRENT, PREDICTOR, Form, Gains, Lqg, Model
from mfioc_ros.law.observer.log import Log, deviation
from mfioc_ros.law.observer.noise import dither_alone
from mfioc_ros.law.observer.splits import controller_of, in_form, splits
from mfioc_ros.law.observer.subspace import Controller, Subspace
from mfioc_ros.law.observer.system import Series
from mfioc_ros.law.plateaus import find_plateaus, inner_range
from mfioc_ros.support.arrays import Array

STEPS = 25
_ROUGH_STEPS = 8
_SEARCH_ROWS = 500
_RANKED_ROWS = 30_000  # shared between the splits that are ranked by their misfit
_FEWEST_RANKED_ROWS = 200
_FIRST_SPLITS = 24
_HORIZONS = (1, 3, 6)  # times the order and a step: exact data wants a short one, noise a long one
_PROCESS_NOISES = (1.0, 100.0)  # against the outputs', for a Kalman filter to start from
_ATTEMPTS = 3
_HOPS = 3
_PROGRESS = 0.9  # the share of the residual that a better explanation leaves at most


@dataclass(frozen=True)
class Explanation:
    """An observer and a gain beside the rows that they were fitted to."""

    log: Log
    limits: Limits
    fit: Fit[Lqg]

    @cached_property
    def structure(self) -> float:
        """The share of the residual that is not noise."""
        return structure(self.fit)

    @property
    def holds(self) -> bool:
        """Whether it accounts for the commands."""
        return explains(self.fit, self.structure)


def gains_of(fit: Fit[Lqg]) -> Gains:
    """K, L and N."""
    return fit.family.gains(fit.parameters)


def explain(log: Log, model: Model, forms: Sequence[Form], hint: Fit[Lqg] | None) -> Explanation:
    """The best that a few starts lead to. `hint` is a fit to other rows, and is tried first."""
    # Limits are found from the law, so the law is first fitted where no limit can be.
    inner = inner_range(log.u, log.given)
    series = log.series(inner, log.u)
    attempts = []
    for start in _starts(series, model, hint):
        attempts.append(_finish(log, inner, start, forms))
        if attempts[-1].fit.exact or not attempts[-1].structure:
            return attempts[-1]
    return min(attempts, key=lambda attempt: (not attempt.holds, attempt.fit.error))


def _finish(log: Log, inner: Limits, start: Fit[Lqg], forms: Sequence[Form]) -> Explanation:
    """Settle on all rows, and move to a better split or form until only noise is left."""
    fit = settle(start, _ROUGH_STEPS)
    for _ in range(_HOPS):
        found = _with_limits(log, inner, fit)
        if not found.structure:
            break
        better = min(_neighbours(fit, forms), key=lambda other: other.misfit, default=fit)
        if not better.misfit < _PROGRESS * fit.misfit:
            break
        fit = settle(better, STEPS)
    return found


def _with_limits(log: Log, inner: Limits, fit: Fit[Lqg]) -> Explanation:
    if fit.misfit == np.inf:
        return Explanation(log, log.given, fit)
    limits = find_plateaus(log.u, log.u - fit.response.errors, inner, log.given)
    series = log.series(limits, log.applied(limits))
    return Explanation(log, limits, settle(replace(fit, series=series), STEPS))


def _neighbours(fit: Fit[Lqg], forms: Sequence[Form]) -> Iterator[Fit[Lqg]]:
    """The splits that fit best, and the best of those in each other form."""
    ranked = by_misfit(fit, other_splits(fit))[:2]
    best = min([fit, *(descend(each, _ROUGH_STEPS) for each in ranked)], key=lambda f: f.misfit)
    yield best
    for form in forms:
        if form != fit.family.form:
            yield descend(as_form(best, form), _ROUGH_STEPS)


def as_form(fit: Fit[Lqg], form: Form) -> Fit[Lqg]:
    """Nearly the same controller, stepped in another way."""
    gains = in_form(fit.family, gains_of(fit), form)
    return replace(fit, family=Lqg(fit.family.model, form), parameters=gains.flat)


def other_splits(fit: Fit[Lqg]) -> list[Gains]:
    """Every split of this controller's poles, its own among them."""
    gains = gains_of(fit)
    return splits(fit.family, controller_of(fit.family, gains), gains.N)


def by_misfit(like: Fit[Lqg], candidates: Sequence[Gains]) -> list[Fit[Lqg]]:
    """The stable ones as fits like this one, by how well they suit its liveliest rows."""
    rows = max(_RANKED_ROWS // max(len(candidates), 1), _FEWEST_RANKED_ROWS)
    brief = replace(like, series=_liveliest(like.series, min(rows, 2 * _SEARCH_ROWS)))
    tried = [solve_last(replace(brief, parameters=each.flat), each.N.size) for each in candidates]
    tried.sort(key=lambda pair: pair[0])
    return [replace(fit, series=like.series) for misfit, fit in tried if misfit < np.inf]


def _liveliest(series: Series, count: int) -> Series:
    """The consecutive rows in which the unsaturated commands vary the most."""
    commands = series.signals[:, series.noisy - len(series.scale) : series.noisy]
    energy = np.cumsum(((commands / series.scale) ** 2 * series.counted).sum(axis=1))
    start = int((energy[count:] - energy[:-count]).argmax()) if count < len(series) else 0
    return series.part(slice(start, start + count))


def _starts(series: Series, model: Model, hint: Fit[Lqg] | None) -> Iterator[Fit[Lqg]]:
    """The likeliest first. An exact guess ends the guessing."""
    m, brief = len(series.scale), _liveliest(series, _SEARCH_ROWS)
    N = np.zeros((m, series.signals.shape[1] - series.noisy - m))
    if hint is not None:
        gains = gains_of(hint)._replace(N=N)
        again = Fit(Lqg(model, hint.family.form), gains.flat, series, dither_alone(series))
        yield descend(solve_last(again, N.size)[1], _ROUGH_STEPS)
    found = []
    for controller in _guesses(series, model):
        likes = [
            Fit(Lqg(model, form), np.zeros(0), brief, dither_alone(series))
            for form in (PREDICTOR, CURRENT)
        ]
        firsts = [
            fit
            for like in likes
            for fit in by_misfit(like, splits(like.family, controller, N, _FIRST_SPLITS))[:1]
        ]
        for first in sorted(firsts, key=lambda fit: fit.misfit):
            found.append(descend(first, _ROUGH_STEPS))
            if found[-1].exact:
                yield replace(found[-1], series=series)
    for fit in sorted(found, key=lambda fit: fit.misfit)[:_ATTEMPTS]:
        yield replace(fit, series=series)


def _guesses(series: Series, model: Model) -> Iterator[Controller]:
    """Controllers that the data suggests, and then textbook ones."""
    (n, m), p = model.B.shape, len(model.C)
    for factor in _HORIZONS:
        if (subspace := Subspace(series, factor * (n + 1))).possible:
            yield subspace.controller(n)
    A, B = model.A, model.B * series.scale
    C = model.C / deviation(series.signals[:, :p])[:, None]
    for ratio in _PROCESS_NOISES:
        K = series.scale[:, None] * _regulator(A, B, C.T @ C)
        L = _regulator(A.T, C.T, ratio * B @ B.T).T / deviation(series.signals[:, :p])
        yield controller_of(Lqg(model, PREDICTOR), Gains(K, L, np.zeros((m, 1))))


def _regulator(A: Array, B: Array, Q: Array) -> Array:
    """The discrete LQR gain for R = I."""
    R = np.eye(B.shape[1])
    P = scipy.linalg.solve_discrete_are(A, B, Q + 1e-6 * np.trace(Q) * np.eye(len(A)), R)
    return np.asarray(np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
