"""The one judge between explanations.

Each explanation proposes richer forms of the best law so far. They are compared on blocks of
samples that they were not fitted to, and the simplest that is not clearly worse wins.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.terms.logged import Logged
from mfioc_ros.law.adequacy import assess
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.estimators import fit_simple
from mfioc_ros.law.explanations import EXPLANATIONS, UNLOGGED, UNLOGGED_IN_NOISE, first_estimator
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Form
from mfioc_ros.law.late import as_late_as_its_reference
from mfioc_ros.law.law import LONGEST_DITHER, Law, NoLaw
from mfioc_ros.law.open_loop import leads
from mfioc_ros.law.origin import through_origin
from mfioc_ros.stats.outliers import long_runs
from mfioc_ros.stats.thresholds import NEGLIGIBLE
from mfioc_ros.stats.validation import Comparison, simplest_adequate
from mfioc_ros.support.progress import advance

_MOST_ROUNDS = 6  # more explanations than this at once are not a law
_LEAST_UNLOGGED = 0.01  # the share of the command below which a sound law's residual is no term
_FEWEST_EXCUSED = 0.01  # the share of the rows that must bear an excuse out
_SHORT = 5  # steps


@dataclass(frozen=True)
class Challenge:
    """A proposed law, and how it compares with the one that it would replace."""

    explanation: Explanation
    law: Law
    against: Law
    comparison: Comparison

    @property
    def wins(self) -> bool:
        """Whether it is worth its complexity."""
        return self.explanation.is_worthwhile(self.comparison)

    @property
    def is_unrefuted(self) -> bool:
        """Whether it predicts better without winning, or is just as exact."""
        law, other = self.law, self.against
        if law.exact and law.lag != other.lag and not other.against(law).significant:
            return True
        return self.comparison.suggestive and (law.white or not other.white)

    @property
    def is_confirmed(self) -> bool:
        """Whether it fits well enough to be named as the cause of a refusal."""
        return self.explanation.is_confirmed(self.against, self.law)

    def refutes(self) -> bool:
        """Whether it refuses the law that it beat, however little it moves K."""
        return self.explanation.refutes(self.against, self.law, self.comparison)


def judge(case: Case) -> Law | NoLaw:
    """The simplest law that explains the commands, or a plain one with the reason why none does."""
    # Stamps of two streams tell which state was answered, and those of a table's rows do not.
    lag = round(case.given_lag) if case.pairing.phase else case.given_lag
    named = tuple(map(Logged, case.options.terms))
    plain = Form(lag, case.given_limits, first_estimator(case), named)
    if complete := as_late_as_its_reference(plain, case) or _leaving_nothing(plain, case):
        return assess(complete, case)
    first = case.fit(plain)
    if not isinstance(first, Law):
        return through_origin(first, case) or first
    return _search(first, plain, case)


def _leaving_nothing(plain: Form, case: Case) -> Law | None:
    """A law that leaves nothing to explain, which spares the search."""
    simple = None if case.pairing.derived else case.fit(replace(plain, estimator=fit_simple))
    if isinstance(simple, Law):
        return simple
    shortcuts = (each.shortcut(plain, case) for each in (*EXPLANATIONS, *UNLOGGED))
    return next(filter(None, shortcuts), None)


def _search(first: Law, plain: Form, case: Case) -> Law:
    stated = [each for each in EXPLANATIONS if each.is_stated(case.options)]
    path, lost = _advance([first], stated, case)
    best = _simplify(path[-1], plain, stated, case) if len(path) > 2 else path[-1]
    unrefuted = [each.law for each in lost if each.is_unrefuted]
    law = assess(best, case, unrefuted)
    unlogged = _with_unlogged_term(law, path, lost, case)
    if unlogged and unlogged.law.flaw and not law.flaw:
        unlogged = None  # a term too small to move K is no reason to refuse it
    if not case.names_causes and (verdict := unlogged.law if unlogged else law).flaw:
        return verdict
    # A PID beside such a term has been tested for filters already.
    pid = unlogged and unlogged.law.derived and not unlogged.law.flaw and case.options.law == "auto"
    cause = None if pid else _cause(best, path, case)
    if unlogged and not (cause and _foresees(cause, unlogged)):
        return unlogged.law
    if cause:
        law = assess(cause.against, case, unrefuted, cause.law)
        if not law.flaw.is_diagnosed if law.flaw else cause.refutes():
            flaw = cause.explanation.flaw if cause.is_confirmed else law.flaw
            return replace(law, flaw=flaw or Flaw.STRUCTURED)
    if law.flaw and not law.flaw.keeps_delay and law.lag != plain.lag:
        return _without_delay(law, plain, case)
    return law


def _challenges(law: Law, explanations: Iterable[Explanation], case: Case) -> Iterator[Challenge]:
    for explanation in explanations:
        advance("Fitting the law")
        with suppress(np.linalg.LinAlgError):  # one that cannot be computed here is not heard
            for form in explanation.propose(law, case):
                if isinstance(rival := case.fit(form), Law) and _is_testable(rival, law):
                    yield Challenge(explanation, rival, law, rival.against(law))


def _best(challenges: Sequence[Challenge]) -> Challenge | None:
    winners = [each for each in challenges if each.wins]
    return winners[simplest_adequate([each.law.score for each in winners])] if winners else None


def _advance(
    path: list[Law], explanations: Sequence[Explanation], case: Case
) -> tuple[list[Law], list[Challenge]]:
    """The laws that each beat the one before, and the challenges that the last withstood."""
    challenges = list(_challenges(path[-1], explanations, case))
    best = _best(challenges)
    if best is None or len(path) > _MOST_ROUNDS:
        return path, challenges
    return _advance([*path, best.law], explanations, case)


def _is_testable(rival: Law, law: Law) -> bool:
    """Motion as simple as one free decay fits any lag or curve, so only an exact fit shows one."""
    if rival.form.excuse not in (None, law.form.excuse) and rival.excused.mean() < _FEWEST_EXCUSED:
        return False  # it only gains by the rows that it sets aside
    freer = rival.lag != law.lag or rival.form.extras > law.form.extras
    return not freer or (rival.exact and not rival.outliers.any()) or rival.rich


def _simplify(law: Law, plain: Form, explanations: Sequence[Explanation], case: Case) -> Law:
    """Without each explanation that a later one has made needless."""
    for explanation in explanations:
        form = explanation.retract(law.form, plain)
        simpler = form and case.fit(form)
        if isinstance(simpler, Law) and not explanation.is_worthwhile(law.against(simpler)):
            law = simpler
    return law


def _cause(law: Law, path: list[Law], case: Case) -> Challenge | None:
    """The explanation that an estimate cannot state, if one foresees what the law leaves."""
    if law.unexplained < NEGLIGIBLE and not law.outliers.any():
        return None
    if law.unexplained < law.fit.truncation:
        return None
    unstated = [each for each in EXPLANATIONS if not each.is_stated(case.options)]
    challenges = list(_challenges(law, unstated, case))
    prompt = [each for each in path if each.lag == path[0].lag][-1]
    if law.lag != prompt.lag and not law.white:  # the delay may only be standing in for the cause
        others = _challenges(prompt, unstated, case)
        challenges = [*(each for each in others if each.law.against(law).clear), *challenges]
    best = _best(challenges)
    return best and replace(best, law=replace(best.law, flaw=assess(best.law, case).flaw))


def _with_unlogged_term(
    best: Law, path: list[Law], lost: list[Challenge], case: Case
) -> Challenge | None:
    """A law with an unlogged term, which would explain anything, and so is tried last.

    In a noisy log it stands only if its residual is white. A delay may have stood in for it, or
    been hidden by it, so it is tried at each lag that was.
    """
    small = best.white or best.unexplained < _LEAST_UNLOGGED
    doubtful = best.flaw or leads(best) or long_runs(best.outliers).any()
    if (small or best.form.terms) and not doubtful:
        return None

    def adequate(law: Law, explanations: Sequence[Explanation]) -> Iterator[Challenge]:
        for each in _challenges(law, explanations, case):
            # A law that needs no skew of the log is preferred, even to one that fits better.
            causal = explanations is UNLOGGED and leads(best) and not leads(each.law)
            if causal or each.law.against(best).clear:
                found = assess(each.law, case, [law] * each.explanation.hides_a_state)
                yield from [replace(each, law=found)] * (found.flaw is not Flaw.STRUCTURED)

    # Most of what the search has added only stood in for the term.
    inputs = (each for each in best.form.terms if not (each.of_the_state or each.is_searched()))
    plain = replace(path[0].form, terms=tuple(dict.fromkeys([*path[0].form.terms, *inputs])))
    first = None if plain.terms == path[0].form.terms else case.fit(plain)
    sound = list(adequate(first, UNLOGGED)) if isinstance(first, Law) else []
    sound = sound or list(adequate(path[0], UNLOGGED))
    if all(each.law.flaw for each in sound) and not (small or best.leaves_only_rounding):
        at_lags = {law.lag: law for law in (*(each.law for each in lost), *path)}
        for law in sorted(at_lags.values(), key=lambda law: (law.lag != best.lag, abs(law.lag))):
            sound += adequate(law, UNLOGGED_IN_NOISE)
    if not sound:
        return None
    chosen = sound[simplest_adequate([each.law.score for each in sound])]
    law = chosen.law
    unrefuted = (law.spread(each.law) for each in sound if not law.against(each.law).significant)
    return replace(chosen, law=replace(law, covariance=law.covariance + sum(unrefuted)))


def _foresees(cause: Challenge, unlogged: Challenge) -> bool:
    """Whether a function of the log accounts for what would be called an unlogged term.

    Smooth noise is foretold by its own past whatever it is, so against a curve that is no merit.
    """
    curved = cause.law.form.curves > unlogged.law.form.curves
    if curved and unlogged.explanation.hides_a_state:
        return True
    slow = (unlogged.law.held_for or 0) > LONGEST_DITHER
    return (cause.is_confirmed or not slow) and not unlogged.law.against(cause.law).clear


def _without_delay(law: Law, plain: Form, case: Case) -> Law:
    """A delay that leaves a misfit only stands in for its cause, unless it is short and telling."""
    prompt = case.fit(replace(law.form, lag=plain.lag, start=None))
    if not isinstance(prompt, Law):
        return law
    if abs(law.lag - plain.lag) <= _SHORT and law.unexplained < prompt.unexplained / 2:
        return law
    return assess(prompt, case, [law])
