"""The controller keeps states of its own, or weighs the reference apart from the state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.terms.rate import Rate
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.law.adequacy import assess
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import USABLE_GAIN, Law, NoLaw
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.memory.estimator import WithMemory, key, pieces_of, searched
from mfioc_ros.law.memory.lags import (
    barely_weighs,
    beats,
    is_clean,
    is_far_off,
    looks_back,
    other_lags,
)
from mfioc_ros.law.memory.lookalikes import is_lookalike
from mfioc_ros.law.memory.regressors import SignalLog
from mfioc_ros.law.memory.screen import (
    is_obvious,
    is_settled,
    log_of,
    misses_steps,
    only_cancels_rounding,
    shows_memory,
    suspected,
)
from mfioc_ros.law.memory.thresholds import SHARP, SLIGHT, SMALL, TESTABLE, TINY
from mfioc_ros.law.plateaus import find_limits, inner_range
from mfioc_ros.options import Options
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.stats.validation import Comparison
from mfioc_ros.support.arrays import Array

_TAKEN_BACK = 0.35  # a correlation; it is a half for the difference of white noise
_MOST_NOISE = 0.2  # of the command; so much could hide what another explanation would find
_FEW_ROWS = 0.05  # the share of the rows that may return without another search
_CAUSE = 0.6  # of a static law's residual energy, which memory must remove to be called its cause


class MemorySearch(Explanation):
    """Integrals, differences, filters and a gain on the reference, as far as each is needed."""

    flaw = Flaw.MEMORY

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        at_steps = misses_steps(law)
        if (is_settled(law) and not at_steps) or _was_searched(law, case):
            return
        log = log_of(case, law.lag)
        if not (at_steps or shows_memory(law, log) or _is_obvious(law.form, case, log)):
            return
        best = _best(replace(law.form, start=None), case, log)
        if best is None or (
            only_cancels_rounding(law.unexplained, best.unexplained) and not at_steps
        ):
            return
        if self.is_stated(case.options) or best.against(law).share > _CAUSE:
            if _has_more(best, law):
                yield best.form
            elif best.lag != law.lag:
                yield replace(law.form, lag=best.lag, limits=best.limits, start=None)

    def shortcut(self, plain: Form, case: Case) -> Law | None:
        return obvious_law(plain, case)

    def is_stated(self, options: Options) -> bool:
        return options.law == "auto"

    def refutes(self, law: Law, rival: Law, comparison: Comparison) -> bool:
        return comparison.share > _CAUSE


def with_memory(form: Form, case: Case) -> Iterator[Form]:
    """Under `auto`, the form with the memory that it needs: each can hide the other."""
    if case.options.law == "auto" and (law := _best(form, case, log_of(case, form.lag))):
        yield law.form


def obvious_law(plain: Form, case: Case) -> Law | None:
    """Under `auto`, a law with memory that leaves only noise where no static one comes near.

    Nothing is then left for the judge to explain, which spares a live update most of its time.
    """
    if case.options.law != "auto":
        return None
    log = log_of(case, plain.lag)
    law = _best(plain, case, log) if _is_obvious(plain, case, log) else None
    if law is None or law.lag != plain.lag or looks_back(law):
        return None
    adds = law.G is not None or len(law.derived) > len(case.pairing.derived)
    quiet = law.unexplained < SMALL or (
        law.unexplained < _MOST_NOISE and _is_differenced_noise(law)
    )
    return law if adds and quiet and law.white and is_clean(law) else None


def _is_obvious(form: Form, case: Case, log: SignalLog) -> bool:
    if case.options.law != "auto" or case.design(form).unsaturated.sum() < TESTABLE:
        return False
    within = case.design(replace(form, limits=suspected(form, log.samples.u)))
    return is_obvious(log, pieces_of(within, log))


def _is_differenced_noise(law: Law) -> bool:
    """Whether each row takes back the last one's residual."""
    left = law.left[law.used] / law.command_scale
    return bool(np.vdot(left[1:], left[:-1]) < -_TAKEN_BACK * np.vdot(left, left))


def _best(form: Form, case: Case, log: SignalLog) -> Law | None:
    """The search's result at this form's lag, or at another if that is better or simpler."""
    u, auto = log.samples.u, case.options.law == "auto"
    tried = suspected(form, u)
    law = _within_limits(form, tried, case, log)
    real = law if law and not is_lookalike(law) else None
    # A noisy plateau on a crest makes no crowd. A clamp or a lookalike can then stand in for it.
    settled = (real and _is_sure(real)) or (law and is_far_off(law)) or not case.names_causes
    if auto and not form.clamped_later and not settled:
        wider = inner_range(u, tried)
        other = _within_limits(form, wider, case, log)
        found = other and other.white and other.limits.any and _is_surer(other, real)
        if other and found and not is_lookalike(other):
            law, real, tried = other, other, wider
    laws = [real] if real else []
    if case.options.delay is None and (form.lag or auto):
        for lag in other_lags(replace(form, limits=tried), law, case):
            other = _within_limits(replace(form, lag=lag), tried, case, log_of(case, lag))
            laws += [other] if other and not is_lookalike(other) else []
    return _simplest(laws, case) if laws else None


def _is_sure(law: Law) -> bool:
    return (law.white or law.unexplained < SLIGHT) and law.uncertainty <= USABLE_GAIN / 2


def _is_surer(new: Law, old: Law | None) -> bool:
    return old is None or beats(new, old) or new.uncertainty < old.uncertainty / 2


def _within_limits(form: Form, tried: Limits, case: Case, log: SignalLog) -> Law | None:
    """A search within some limits, and then the law within those that it confirms.

    Anti-windup may keep a law from asking beyond a limit, which then shows only in a better fit.
    """
    u, law = log.samples.u, _search(replace(form, limits=tried), case, log)
    confirmed = form.limits
    if law and (tried.hit(u) != confirmed.hit(u)).any():
        found = find_limits(u, u - law.left, inner_range(u, confirmed), confirmed)
        # One end vouches for its mirror, which the command may only touch.
        both = np.isfinite([found.low, found.high]).any(axis=0) & (tried.low == -tried.high)
        low, high = np.where(both, [tried.low, tried.high], [found.low, found.high])
        confirmed = replace(confirmed, low=low, high=high)
    freed = tried.reached(u) & ~confirmed.reached(u)
    if freed.mean() > _FEW_ROWS:
        other: Law | NoLaw | None = _search(replace(form, limits=confirmed), case, log)
    else:
        other = law and case.fit(replace(law.form, limits=confirmed))
    if not isinstance(other, Law):
        return law
    needed = law and freed.any() and (other.outliers[freed].mean() > 0.5 or beats(law, other))
    return law if needed else other


def _was_searched(law: Law, case: Case) -> bool:
    """Whether this law is the result of a search on these very rows."""
    estimator = law.form.estimator
    if not isinstance(estimator, WithMemory) or estimator.subsets is None:
        return False
    return next(iter(estimator.known)) == key(case.design(law.form))


def _search(form: Form, case: Case, log: SignalLog) -> Law | None:
    """The law of the terms that a search finds. The same rows are searched only once."""
    design = case.design(form)
    if key(design) not in case.searched:
        case.searched[key(design)] = searched(design, log, trial=not case.names_causes)
    estimator = case.searched[key(design)]
    law = estimator and case.fit(replace(form, estimator=estimator))
    if not isinstance(law, Law):
        return None
    if (
        isinstance(estimator, WithMemory)
        and not law.white
        and assess(law, case).flaw is Flaw.STRUCTURED
    ):
        worst = int((law.fit.structure / law.command_scale).argmax())
        law = replace(law, form=replace(form, estimator=replace(estimator, worst=worst)))
    terms = _needed_terms(law, design.terms)
    return law if terms == form.terms else _search(replace(form, terms=terms), case, log)


def _needed_terms(law: Law, columns: Array) -> tuple[Term, ...]:
    """Without the library's terms that stood in for memory, or for a derivative's reference."""
    fit, terms = law.fit, law.form.terms
    if not terms or len(terms) != columns.shape[1] or is_far_off(law):
        return terms
    least = SIGMAS * fit.weights_std + SHARP * law.command_scale / (
        columns.std(axis=0)[:, None] + TINY
    )
    rates = [each.source for each in law.derived if each.kind == "diff"]
    return tuple(
        term
        for term, sure in zip(terms, (np.abs(fit.weights) > least).any(axis=1), strict=True)
        if not term.is_searched()
        or (sure and not (isinstance(term, Rate) and term.column in rates))
    )


def _simplest(laws: list[Law], case: Case) -> Law:
    """Of the laws at several lags, with errors that reach to those that fit as well."""
    # A delay is likelier than another state, and less likely than a filter on a difference.
    laws.sort(key=lambda law: (len(law.derived), barely_weighs(law), abs(law.lag)))
    standing = [law for law in laws if not any(beats(rival, law) for rival in laws)]
    best, *others = standing or laws[:1]
    spreads = [best.spread(law) for law in others if np.array_equal(law.K != 0, best.K != 0)]
    if not spreads or not isinstance(best.form.estimator, WithMemory):
        return best
    law = case.fit(replace(best.form, estimator=replace(best.form.estimator, doubt=sum(spreads))))
    return law if isinstance(law, Law) else best


def _has_more(rival: Law, law: Law) -> bool:
    """Whether a search has found anything that a static law lacks."""
    on_error = sum(each.on_error for each in rival.derived) > sum(e.on_error for e in law.derived)
    replaces = isinstance(law.form.estimator, WithMemory) and law.form.estimator.subsets is not None
    return replaces or on_error or rival.G is not None or len(rival.derived) > len(law.derived)
