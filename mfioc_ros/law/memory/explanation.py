"""The controller keeps states of its own, or weighs the reference apart from the state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.estimator import WithMemory, as_fit, fit_axes, key, pieces_of
from mfioc_ros.law.memory.limits import confirmed, flat_ends
from mfioc_ros.law.memory.screen import (
    echoes,
    is_hairsplitting,
    is_obvious,
    is_settled,
    misfit,
    shows_memory,
)
from mfioc_ros.law.memory.search import search
from mfioc_ros.law.memory.terms import Log
from mfioc_ros.law.samples import Samples
from mfioc_ros.options import Options
from mfioc_ros.signals.derived import Derived
from mfioc_ros.stats.validation import Comparison

_FEWEST_OBVIOUS = 500  # rows, from which a residual that passes for white can be taken for white
_BEYOND_DOUBT = 0.01  # of the command: a larger residual may hold more, though it passes for noise
_LAGS_AHEAD = 6  # a difference of noise fits at one lag alone, so there is no slope to follow
_LONGEST_LAG = 30  # steps
_LAG_ROWS = 1500  # enough to compare lags on
_MOST_LEFT = 0.5  # of the static law's residual, for memory to be called its cause


class Memory(Explanation):
    """Integrals, differences, filters and a gain on the reference, as far as each is needed."""

    name = "memory"

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if is_settled(law) or _was_searched(law, case):
            return
        if not shows_memory(law, _log(case, case.samples(law.lag))):
            return
        best = _best(replace(law.form, terms=(), start=None), case)
        if best and not is_hairsplitting(law.unexplained, best.unexplained):
            limits = confirmed(best, law.limits)
            if _has_more(best, law):
                yield replace(best.form, limits=limits)
            elif best.lag != law.lag:
                yield replace(law.form, lag=best.lag, limits=limits, start=None)

    def is_stated(self, options: Options) -> bool:
        return options.law == "auto"

    def refutes(self, law: Law, rival: Law, comparison: Comparison) -> bool:
        return rival.unexplained < _MOST_LEFT * law.unexplained or comparison.share > 1 - _MOST_LEFT


def obvious_law(plain: Form, case: Case) -> Law | None:
    """Under `auto`, a law with memory that leaves only noise where no static one comes near.

    Nothing is then left for the judge to explain, which spares a live update most of its time.
    """
    design = case.design(plain)
    if case.options.law != "auto" or design.unsaturated.sum() < _FEWEST_OBVIOUS:
        return None
    log = _log(case, design.samples)
    best = _best(plain, case) if is_obvious(log, pieces_of(design, log)) else None
    law = best and case.fit(replace(best.form, limits=confirmed(best, plain.limits)))
    if not isinstance(law, Law) or law.lag != plain.lag or _looks_back(law):
        return None
    adds = law.G is not None or len(law.derived) > len(case.pairing.derived)
    clean = law.white and not law.outliers.any() and law.unexplained < _BEYOND_DOUBT
    return law if adds and clean else None


def _best(form: Form, case: Case) -> Law | None:
    """The search's result at this form's lag, or at another if that is better or simpler."""
    form = replace(form, limits=flat_ends(form, case.samples(form.lag).u))
    found = [_search(form, case)]
    if case.options.delay is None and (form.lag or case.options.law == "auto"):
        found += [_search(replace(form, lag=lag), case) for lag in _lags(form, found[0], case)]
    laws = [each for each in found if each and not _echoes(each)]
    return _simplest(laws, case) if laws else None


def _was_searched(law: Law, case: Case) -> bool:
    """Whether this law is the result of a search on these very rows."""
    estimator = law.form.estimator
    if not isinstance(estimator, WithMemory) or estimator.choices is None:
        return False
    return bool(law.form.terms) or next(iter(estimator.known)) == key(case.design(law.form))


def _search(form: Form, case: Case) -> Law | None:
    design = case.design(form)
    if design.unsaturated.sum() <= design.samples.x.shape[1]:
        return None
    estimator = WithMemory(_open_to_the_reference(case, design.samples), case.pairing.angles)
    log = estimator.log(design)
    axes = fit_axes(design, log, [search] * design.samples.u.shape[1])
    if axes is None:
        return None
    estimator = replace(
        estimator,
        choices=[axis.choice for axis in axes],
        fixed_step=log.fixed_step,
        known={key(design): as_fit(design, log, axes)},
    )
    law = case.fit(replace(form, estimator=estimator))
    return law if isinstance(law, Law) else None


def _simplest(laws: list[Law], case: Case) -> Law:
    """Of the laws at several lags, with errors that reach to those that fit as well."""
    laws.sort(key=lambda law: (sum(1 + bool(each.tau) for each in law.derived), abs(law.lag)))
    best = next(
        (law for law in laws if not any(rival.against(law).significant for rival in laws)), laws[0]
    )
    alike = [law for law in laws if law.K.shape == best.K.shape and law is not best]
    spreads = [best.spread(law) for law in alike if not best.against(law).significant]
    estimator = best.form.estimator
    if spreads and isinstance(estimator, WithMemory):
        fit = replace(best.fit, covariance=best.covariance + sum(spreads))
        estimator.known[key(case.design(best.form))] = fit
    return best


def _open_to_the_reference(case: Case, samples: Samples) -> tuple[Derived, ...]:
    """The user's derived states, with differences that may turn out to act on the error."""
    reference = samples.reference
    if reference is None:
        return case.pairing.derived
    return tuple(
        replace(each, on_error=True)
        if each.kind == "diff"
        and np.ptp(reference[:, each.source])
        and not reference[:, each.column].any()
        else each
        for each in case.pairing.derived
    )


def _lags(form: Form, law: Law | None, case: Case) -> list[float]:
    """Other lags worth a search, since a difference can stand in for a delay, and the reverse."""
    if law and law.white and _looks_back(law):
        return [_best_lag(form, case, form.lag + 1)]
    if law and _leaves_no_doubt(law):
        return [0.0] * bool(form.lag)
    return list({_best_lag(form, case, 0.0), 0.0} - {form.lag})


def _leaves_no_doubt(law: Law) -> bool:
    """Another lag would show in the residual, or be made up for by a difference."""
    quiet = law.white and law.unexplained < _BEYOND_DOUBT
    clean = law.exact or (quiet and all(each.kind == "integral" for each in law.derived))
    return clean and not law.outliers.any()


def _looks_back(law: Law) -> bool:
    """Whether a difference works against its state's gain, as it does to make up a past state."""
    diffs = [each for each in law.derived if each.kind == "diff"]
    return any((law.K[:, each.column] * law.K[:, each.source] < 0).all() for each in diffs)


def _best_lag(form: Form, case: Case, start: float) -> float:
    """Of the first few from `start` on, and later ones for as long as the fit improves."""

    first = Case(case.pairing.take(slice(_LAG_ROWS)), case.options)

    def at(lag: float) -> float:
        design = first.design(replace(form, lag=lag))
        if design.unsaturated.sum() < 2 * _LONGEST_LAG:
            return np.inf
        log = _log(case, design.samples)
        return misfit(log, pieces_of(design, log))

    scores = {start + later: at(start + later) for later in range(_LAGS_AHEAD)}
    while (best := min(scores, key=scores.__getitem__)) == max(scores) < _LONGEST_LAG:
        scores[best + 1] = at(best + 1)
    return best


def _has_more(rival: Law, law: Law) -> bool:
    """Whether a search has found anything that a static law lacks."""
    on_error = sum(each.on_error for each in rival.derived) > sum(e.on_error for e in law.derived)
    replaces = isinstance(law.form.estimator, WithMemory) and law.form.estimator.choices is not None
    return replaces or on_error or rival.G is not None or len(rival.derived) > len(law.derived)


def _echoes(law: Law) -> bool:
    if all(each.kind == "integral" for each in law.derived):
        return False
    saturated = law.limits.reached(law.samples.u)[:, None]
    return echoes(law.samples.feedback, np.where(saturated, np.nan, law.fit.errors))


def _log(case: Case, samples: Samples) -> Log:
    return Log(samples, _open_to_the_reference(case, samples), case.pairing.angles, fixed_step=True)
