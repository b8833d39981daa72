"""Which of the pairs (K, L) that make one controller is the designer's.

The data decides where the command leaves the feedback: under a feed-forward, a moving reference or
saturation. Failing that, spare equations of optimality may. What neither refutes stays a rival.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.linalg import norm

from mfioc_ros.inverse.duality import Halves
from mfioc_ros.inverse.optimality import Optimality, distance_from_optimal, optimality
from mfioc_ros.law.adequacy import USABLE_GAIN
from mfioc_ros.law.observer.check import honest_deviations
from mfioc_ros.law.observer.descent import Fit, descend, settle, solve_last
from mfioc_ros.law.observer.forms import Form, Gains, Lqg
from mfioc_ros.law.observer.rebuilt import Rebuilt, rebuild
from mfioc_ros.law.observer.search import (
    STEPS,
    Explanation,
    as_form,
    by_misfit,
    gains_of,
    other_splits,
)
from mfioc_ros.law.observer.splits import in_form
from mfioc_ros.support.arrays import Array

REFUTED = 9.0  # log odds against a rival: about one in 8,000
_BEST_FITTING = 2  # splits that are fitted in full
_MOST_OPTIMAL = 3
_STEPS = 8
_SAME = 3.0  # standard errors within which two fits are one
_ROUNDS = 3

Basis = Literal["data", "optimal", "faster"]


class Shares(NamedTuple):
    """One for each gain."""

    K: float
    L: float


@dataclass(frozen=True)
class Split:
    """The chosen controller, and why."""

    explanation: Explanation
    rebuilt: Rebuilt
    own_deviations: Array  # of the parameters, in rows
    deviations: Array  # those, and the way to each rival
    basis: Basis
    rivals: int  # other splits that are not refuted
    forms: tuple[Form, ...]  # other forms of this split that are not

    @property
    def halves(self) -> Halves:
        """The two regulators. Among rival splits, their errors are those of this one alone."""
        fit, deviations = (
            self.explanation.fit,
            self.own_deviations if self.rivals else self.deviations,
        )
        return Halves(fit.family, gains_of(fit), self.rebuilt, deviations)

    @property
    def sharp(self) -> bool:
        """Whether this split's K is known well enough to ask for its weights."""
        return self.uncertainty(self.own_deviations).K <= USABLE_GAIN

    def uncertainty(self, deviations: Array) -> Shares:
        """These errors as shares of the gains, whatever the units."""
        fit, units = self.explanation.fit, (self.rebuilt.gain_units, self.rebuilt.observer_units)
        parts = zip(fit.family.gains(deviations), gains_of(fit), units, strict=False)
        return Shares(
            *(float(norm(error / unit) / norm(gain / unit)) for error, gain, unit in parts)
        )


@dataclass(frozen=True)
class _Candidate:
    fit: Fit[Lqg]
    scales: Rebuilt
    split: int  # forms of one split share this number

    @cached_property
    def halves(self) -> tuple[Optimality, Optimality]:
        halves = Halves(self.fit.family, gains_of(self.fit), self.scales, self.fit.deviations)
        return max(map(optimality, halves.regulators())), optimality(halves.dual())

    @property
    def evidence(self) -> float:
        return sum(half.evidence for half in self.halves)

    @property
    def optimal(self) -> bool:
        return all(half.plausible for half in self.halves)

    @property
    def slowness(self) -> float:
        """The product of the observer's poles."""
        n = self.fit.system.order
        return float(abs(np.linalg.det(self.fit.matrix[:n, :n])))


def choose_split(found: Explanation, forms: tuple[Form, ...]) -> Split:
    """The likeliest pair in one of these forms, the first of which wins a tie."""
    for _ in range(_ROUNDS):
        scales = rebuild(found.log, found.fit)
        candidates, count = _candidates(found.fit, scales, forms)
        best = min((each.fit for each in candidates), key=lambda fit: fit.misfit)
        if _against(found.fit, best) < REFUTED:
            break
        found = replace(found, fit=settle(best, STEPS))  # the search had stopped short
    fitting = [each for each in candidates if _against(each.fit, best) < REFUTED]
    # Among many candidates some come near to optimal by chance.
    chance = np.log(count * len(forms))
    odds = [max(each.evidence - chance, 0) - _against(each.fit, best) for each in candidates]
    left = [each for each, own in zip(candidates, odds, strict=True) if own > max(odds) - REFUTED]
    chosen = max(left, key=lambda each: _preference(each, left, found, chance, forms))

    explanation = replace(found, fit=chosen.fit) if chosen.fit is not found.fit else found
    own = honest_deviations(chosen.fit, explanation.structure)
    ways = [_way(chosen.fit, each.fit) for each in left]
    basis: Basis = "optimal" if chosen.optimal or chosen.evidence > chance else "faster"
    return Split(
        explanation,
        rebuild(found.log, chosen.fit),
        own,
        np.vstack([own, *ways]),
        basis if any(each.split != chosen.split for each in [*fitting, *left]) else "data",
        len({each.split for each in left}) - 1,
        tuple(e.fit.family.form for e in left if e.split == chosen.split and e is not chosen),
    )


def _preference(
    candidate: _Candidate,
    left: list[_Candidate],
    found: Explanation,
    chance: float,
    forms: tuple[Form, ...],
) -> tuple[float, ...]:
    """Evidence, then two optimal halves that foresee the outputs best, then the faster observer."""
    first = next(each for each in left if each.split == candidate.split)
    surprise = first.slowness
    if candidate.optimal:
        surprise = float(np.prod(rebuild(found.log, first.fit).innovation_scale))
    place = forms.index(candidate.fit.family.form)
    return max(candidate.evidence - chance, 0), candidate.optimal, -surprise, -place


def _candidates(
    fit: Fit[Lqg], scales: Rebuilt, forms: tuple[Form, ...]
) -> tuple[list[_Candidate], int]:
    """Fits of the splits and forms that could win, and how many splits there are."""
    others = other_splits(fit)
    count = max(len(others), 1)
    if others:
        others.pop(int(np.argmin([_share(fit, each, scales) for each in others])))
    distances = [_distance(Halves(fit.family, each, scales)) for each in others]
    picked = [*np.argsort(distances)[:_MOST_OPTIMAL], 0][: len(others)]
    starts = [replace(fit, parameters=others[index].flat) for index in dict.fromkeys(picked)]
    starts = [solve_last(start, gains_of(fit).N.size)[1] for start in starts]
    goal = fit.misfit + 2 * REFUTED * fit.variance

    candidates = [_Candidate(fit, scales, 0)]
    for start in [*starts, *by_misfit(fit, others)[:_BEST_FITTING]]:
        if not any(_same(each.fit, start, scales) for each in candidates):
            rival = descend(start, _STEPS, goal)
            if rival.misfit < goal and not any(_same(e.fit, rival, scales) for e in candidates):
                candidates.append(_Candidate(rival, scales, len(candidates)))
    if fit.exact and any(each.optimal and each.evidence > 3 * REFUTED for each in candidates):
        return candidates, count
    for form in forms:
        for each in candidates[:] if form != fit.family.form else []:
            if each.fit.family.form == fit.family.form:
                rival = descend(as_form(each.fit, form), _STEPS, goal)
                if rival.misfit >= goal:
                    break
                candidates.append(_Candidate(rival, scales, each.split))
    return candidates, count


def _distance(halves: Halves) -> float:
    """Small if either half is nearly optimal, and smaller if both are."""
    regulator = min(map(distance_from_optimal, halves.regulators()))
    return (regulator + 1e-9) * (distance_from_optimal(halves.dual()) + 1e-9)


def _against(fit: Fit[Lqg], best: Fit[Lqg]) -> float:
    """The log odds that the data gives against a fit."""
    return (fit.misfit - best.misfit) / best.variance / 2


def _way(fit: Fit[Lqg], other: Fit[Lqg]) -> Array:
    """From one fit's parameters to another's, with L in the first one's form."""
    return in_form(other.family, gains_of(other), fit.family.form).flat - fit.parameters


def _share(fit: Fit[Lqg], other: Gains, scales: Rebuilt) -> float:
    """How far another K is from this fit's, as a share of it."""
    K, units = gains_of(fit).K, scales.gain_units
    return float(norm((other.K - K) / units) / norm(K / units))


def _same(fit: Fit[Lqg], other: Fit[Lqg], scales: Rebuilt) -> bool:
    """Whether two fits of one form are the same split."""
    axes, strengths, _ = fit.curvature
    along = np.linalg.lstsq(axes.T, other.parameters - fit.parameters, rcond=None)[0] * strengths
    near = along @ along < _SAME**2 * len(along) * fit.variance
    return bool(near) or _share(fit, gains_of(other), scales) < 1e-5
