"""Where a descent may begin: at guesses from the data, and at other splits of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.law.observer.descent import DynamicFit, LqgFit, descend, solve_last
from mfioc_ros.law.observer.forms import PREDICTOR, Lqg, LqgGains, ObserverForm, ObserverModel
from mfioc_ros.law.observer.log import deviation
from mfioc_ros.law.observer.noise import dither_alone
from mfioc_ros.law.observer.splits import controller_of, in_form, splits
from mfioc_ros.law.observer.subspace import Realisation, Subspace
from mfioc_ros.law.observer.system import FitSignals, lqr_gain
from mfioc_ros.stats.thresholds import SINGLE_PRECISION

_SEARCH_ROWS = 500
_RANKED_ROWS = 20_000  # shared between the splits that are ranked by their misfit
_FEWEST_RANKED_ROWS = 200
_FIRST_SPLITS = 10
_FIRST_STEPS = 2
_HORIZONS = (1, 4)  # times the order and a step: exact data wants a short one, noise a long one
_PROCESS_NOISES = (1.0, 100.0)  # against the outputs', for a Kalman filter to start from


def gains_of(fit: LqgFit) -> LqgGains:
    """K, L and N."""
    return fit.family.gains(fit.parameters)


def splits_in(fit: LqgFit, form: ObserverForm, near: LqgGains | None = None) -> list[LqgGains]:
    """Every split of this controller's poles in that form, most exactly `near` these gains."""
    gains = gains_of(fit)
    like = near or in_form(fit.family, gains, form)
    return splits(Lqg(fit.family.model, form), controller_of(fit.family, gains), like)


def nearest_first(fit: LqgFit, candidates: Sequence[LqgGains]) -> list[LqgGains]:
    """By how far their K is from this fit's, so that its own split leads."""
    K, units = gains_of(fit).K, deviation(fit.response.states) / fit.series.scale[:, None]
    return sorted(candidates, key=lambda gains: float(np.linalg.norm((gains.K - K) * units)))


def by_misfit(like: LqgFit, candidates: Sequence[LqgGains]) -> list[LqgFit]:
    """The stable ones as fits like this one, by how well they suit its liveliest rows."""
    rows = max(_RANKED_ROWS // max(len(candidates), 1), _FEWEST_RANKED_ROWS)
    brief = replace(like, series=liveliest(like.series, rows))
    tried = [solve_last(replace(brief, parameters=each.flat), each.N.size) for each in candidates]
    tried.sort(key=lambda pair: pair[0])
    return [replace(fit, series=like.series) for misfit, fit in tried if misfit < np.inf]


def liveliest(series: FitSignals, count: int = _SEARCH_ROWS) -> FitSignals:
    """The consecutive rows in which the unsaturated commands change the most."""
    commands = series.signals[:, series.commands] / series.scale
    changes = np.diff(commands, axis=0, prepend=commands[:1]) * series.counted
    energy = np.cumsum(np.abs(changes).sum(axis=1))
    start = int((energy[count:] - energy[:-count]).argmax()) if count < len(series) else 0
    return series.part(slice(start, start + count))


def starts(
    series: FitSignals,
    model: ObserverModel,
    forms: Sequence[ObserverForm],
    hint: LqgFit | None,
) -> Iterator[LqgFit]:
    """Fits to the liveliest rows, the likeliest first. One that is all but exact goes at once."""
    m, brief = len(series.scale), liveliest(series)
    N = np.zeros((m, series.signals.shape[1] - series.noisy - m))

    nothing = LqgGains(model.B.T * 0, model.C.T * 0, N)

    def blank(form: ObserverForm) -> LqgFit:
        return DynamicFit(Lqg(model, form), np.zeros(0), brief, dither_alone(series))

    if hint is not None:
        yield from by_misfit(blank(hint.family.form), [gains_of(hint)._replace(N=N)])
    found = []
    for controller in _guesses(series, model):
        # The other forms are so nearly a predictor that a fit of that one leads to them.
        for like in (blank(form) for form in forms if form.stepping not in ("zoh", "euler")):
            found += by_misfit(like, splits(like.family, controller, nothing, _FIRST_SPLITS))[:1]
            if found and found[-1].error < SINGLE_PRECISION:
                yield found.pop()
    found = [descend(fit, _FIRST_STEPS) for fit in found]
    yield from sorted(found, key=lambda fit: fit.misfit)


def _guesses(series: FitSignals, model: ObserverModel) -> Iterator[Realisation]:
    """Controllers that the data suggests, and then textbook ones."""
    (n, m), p = model.B.shape, len(model.C)
    # The shortest horizon that can show the state suits an unstable controller best.
    for horizon in dict.fromkeys([-(-n // m), *(factor * (n + 1) for factor in _HORIZONS)]):
        if (subspace := Subspace(series, horizon)).possible:
            yield subspace.controller(n)
    A, B = model.A, model.B * series.scale
    C = model.C / deviation(series.signals[:, :p])[:, None]
    for ratio in _PROCESS_NOISES:
        K = series.scale[:, None] * lqr_gain(A, B, C.T @ C)
        L = lqr_gain(A.T, C.T, ratio * B @ B.T).T / deviation(series.signals[:, :p])
        yield controller_of(Lqg(model, PREDICTOR), LqgGains(K, L, np.zeros((m, 1))))
