"""From a log and a model to an observer and a gain that explain the commands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from mfioc_ros.law.limits import Limits
from mfioc_ros.law.observer.check import SMALL, beyond_chance, explains, structure
from mfioc_ros.law.observer.descent import LqgFit, RunBudget, descend, polish, settle, solve_last
from mfioc_ros.law.observer.forms import Lqg, ObserverForm, ObserverModel
from mfioc_ros.law.observer.log import OutputLog
from mfioc_ros.law.observer.starts import by_misfit, gains_of, nearest_first, splits_in, starts
from mfioc_ros.law.observer.system import FitSignals
from mfioc_ros.law.observer.tolerance import unrounded
from mfioc_ros.law.plateaus import find_limits, inner_range
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.thresholds import OUTLIER, SINGLE_PRECISION, TIE

STEPS = 25
_ROUGH_STEPS = 8
_HOPELESS = 0.5  # the predictable share of a residual that more rows cannot mend
_HOPS = 3
_RUNS = 100  # for each start and form. One that leads anywhere seldom needs more; others crawl on
_SAME_MINIMUM = 0.01  # a second start that leaves the same, to this share, ends the search
_PROGRESS = 0.9  # the share of the residual that a better explanation leaves at most


@dataclass(frozen=True)
class ObserverFit:
    """An observer and a gain beside the rows that they were fitted to."""

    log: OutputLog
    limits: Limits
    fit: LqgFit

    @cached_property
    def structure(self) -> float:
        """The share of the residual that is not noise."""
        return structure(self.fit)

    @property
    def driven(self) -> bool:
        """Whether the command ever leaves the feedback, which shows the observer apart from K."""
        added = np.ptp(self.log.feedforward, axis=0).any() or self.log.moving.any()
        return bool(added or not self.fit.series.counted.all())

    @property
    def holds(self) -> bool:
        """Whether it accounts for the commands."""
        return explains(self.fit, self.structure)


def explain(
    log: OutputLog,
    model: ObserverModel,
    forms: Sequence[ObserverForm],
    hint: LqgFit | None,
    tries: int,
) -> ObserverFit:
    """The best that this many starts lead to. `hint` is a fit to other rows, and is tried first."""
    # Limits are found from the law, so the law is first fitted where no limit can be.
    inner = inner_range(log.u, log.given)
    series = log.series(inner, log.u)
    attempts: list[ObserverFit] = []
    for start in islice(starts(series, model, forms, hint), tries + (hint is not None)):
        found = _finish(log, inner, series, start, forms)
        again = any(abs(found.fit.error / each.fit.error - 1) < _SAME_MINIMUM for each in attempts)
        attempts.append(found)
        if again or (found.holds and not found.structure) or found.fit.error < SINGLE_PRECISION:
            break
    if not attempts:
        raise np.linalg.LinAlgError("no observer of this model is stable")
    best = min(attempts, key=lambda each: (not each.holds, bool(each.structure), each.fit.error))
    return _without_change(best) if best.holds and log.change.any() else best


def _finish(
    log: OutputLog,
    inner: Limits,
    series: FitSignals,
    start: LqgFit,
    forms: Sequence[ObserverForm],
) -> ObserverFit:
    """Improve on the liveliest rows, then on all inside the limits, and then find those."""
    runs = _RUNS * len(forms)
    start = replace(start, budget=RunBudget(runs))
    brief, predictable = _improve(descend(start, _ROUGH_STEPS), forms)
    fit = replace(brief, series=series, budget=RunBudget())
    if fit.misfit == np.inf or (predictable > _HOPELESS and brief.error > SMALL):
        return ObserverFit(log, log.given, fit)
    fit = replace(fit, budget=RunBudget(runs) if explains(brief, predictable) else brief.budget)
    fit, predictable = _improve(descend(fit, 1), forms)
    if not explains(fit, predictable):
        return ObserverFit(log, log.given, fit)
    for _ in range(1 + log.change.any()):  # steps may show their Δr term only beyond `inner`
        limits = _limits(log, inner, fit)
        # No budget from here on: a rival that was cut short would seem to be refuted.
        series = log.series(limits, log.applied(limits))
        fit = _settle(replace(fit, series=series, budget=RunBudget()), STEPS)
    return ObserverFit(log, limits, fit)


def _limits(log: OutputLog, inner: Limits, fit: LqgFit) -> Limits:
    """Any plateau, and an extreme command at which the law asks for more: a step saturates once."""
    u, errors = log.u, fit.response.errors
    margin = OUTLIER * rms(errors * fit.series.counted) + TIE * log.scale
    low = np.where((u == u.min(axis=0)) & (errors > margin), u, log.given.low).max(axis=0)
    high = np.where((u == u.max(axis=0)) & (errors < -margin), u, log.given.high).min(axis=0)
    return find_limits(u, u - errors, inner, Limits(low, high))


def _without_change(found: ObserverFit) -> ObserverFit:
    """The law without Δr, unless the commands show that term: a smooth reference leaves it wild."""
    fit, log = found.fit, replace(found.log, change=0 * found.log.change)
    gains, kept = gains_of(fit), np.append(log.moving[found.log.moving], True)
    series = log.series(found.limits, log.applied(found.limits))
    plain = replace(fit, parameters=gains._replace(N=gains.N[:, kept]).flat, series=series)
    plain = descend(solve_last(plain, gains.N[:, kept].size)[1], STEPS)
    shown = beyond_chance((plain.misfit - fit.misfit) / fit.variance, gains.N[:, ~kept].size)
    return found if shown and not plain.exact else ObserverFit(log, found.limits, plain)


def _improve(fit: LqgFit, forms: Sequence[ObserverForm]) -> tuple[LqgFit, float]:
    """Move to better splits or forms until only noise is left. Returns the `structure` too."""
    fit = _settle(fit, _ROUGH_STEPS)
    for _ in range(_HOPS):
        if not (predictable := structure(fit)) or fit.misfit == np.inf or fit.budget.runs <= 0:
            return fit, predictable
        better = _best_neighbour(fit, forms)
        if not better.misfit < _PROGRESS * fit.misfit:
            return fit, predictable
        fit = _settle(better, _ROUGH_STEPS)
    return fit, structure(fit)


def _settle(fit: LqgFit, steps: int) -> LqgFit:
    """Fit the gains and the noise, and again if the model's rounding can be undone."""
    fit = settle(fit, steps)
    if fit.error < SINGLE_PRECISION and not fit.exact:
        fit = polish(fit)
    corrected = unrounded(fit)
    return fit if corrected is fit else unrounded(settle(corrected, steps))


def _best_neighbour(fit: LqgFit, forms: Sequence[ObserverForm]) -> LqgFit:
    """Of the splits that fit best, and then of that one's other forms."""
    others = nearest_first(fit, splits_in(fit, fit.family.form))[1:]
    tried = [descend(each, _ROUGH_STEPS, fit.misfit) for each in by_misfit(fit, others)[:2]]
    tried = [fit := min([fit, *tried], key=lambda each: each.misfit)]
    for form in (form for form in forms if form != fit.family.form):
        for gains in nearest_first(fit, splits_in(fit, form))[:1]:
            start = replace(fit, family=Lqg(fit.family.model, form), parameters=gains.flat)
            tried.append(descend(start, _ROUGH_STEPS, fit.misfit))
    return min(tried, key=lambda each: each.misfit)
