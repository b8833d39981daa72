"""The other splits and forms that fit as well as a fitted observer does."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from mfioc_ros.inverse.duality import Halves
from mfioc_ros.inverse.optimality import Optimality, distance_from_optimal, optimality
from mfioc_ros.inverse.thresholds import EXACT
from mfioc_ros.law.observer.descent import LqgFit, descend, solve_last
from mfioc_ros.law.observer.forms import Lqg, LqgGains, ObserverForm
from mfioc_ros.law.observer.rebuilt import Rebuilt, rebuild
from mfioc_ros.law.observer.search import STEPS, ObserverFit
from mfioc_ros.law.observer.starts import by_misfit, gains_of, nearest_first, splits_in
from mfioc_ros.law.observer.tolerance import unrounded

REFUTED = 9.0  # log odds against a rival: about one in 8,000
_PROVED = 30.0  # log odds for a design, beyond which no other form is tried
_FAR = 200.0  # log odds against the splits that fit best, beyond which no other split does
_BEST_FITTING = 2
_MOST_OPTIMAL = 3
_MOST_TIED = 12
_HOLD_ROUNDS = 2
_SAME = 3.0  # standard errors within which two fits are one
_SAME_GAIN = 1e-5  # of K, likewise
_RESTEPPED = 0.15  # the share of K by which another form of the same split may differ


@dataclass(frozen=True)
class SplitCandidate:
    """A fit, with what optimality says of it."""

    fit: LqgFit
    scales: Rebuilt
    against: float = 0.0  # the log odds that the data gives against it, beside the first fit

    @cached_property
    def halves(self) -> tuple[Optimality, Optimality]:
        """Of K, and of L."""
        halves = Halves(self.fit.family, gains_of(self.fit), self.scales, self.fit.deviations)
        return max(map(optimality, halves.regulators())), optimality(halves.dual())

    @property
    def evidence(self) -> float:
        """Log odds that either gain was designed with diagonal weights."""
        return sum(half.evidence for half in self.halves)

    @property
    def optimal(self) -> bool:
        """Whether both gains may have been."""
        return all(half.plausible for half in self.halves)

    def shares_split(self, other: LqgFit) -> bool:
        """Whether the other is this fit again, or the same split in another form."""
        K, units = gains_of(self.fit).K, self.scales.gain_units
        apart = norm((gains_of(other).K - K) / units) / norm(K / units)
        if other.family.form != self.fit.family.form:
            return bool(apart < _RESTEPPED)
        moved = (other.parameters - self.fit.parameters) @ self.fit.jacobian
        limit = _SAME**2 * len(other.parameters) * self.fit.variance
        return bool(apart < _SAME_GAIN or moved @ moved < limit)


class Rivals:
    """The fits that the data does not refute, of the splits and forms that could win."""

    def __init__(self, found: ObserverFit, forms: tuple[ObserverForm, ...]) -> None:
        fit, self._driven = found.fit, found.driven
        self._fit, self._scales = fit, rebuild(found.log, fit)
        self.candidates = [SplitCandidate(fit, self._scales)]
        own = splits_in(fit, fit.family.form)
        self.count = max(len(own), 1) * len(forms)  # how many there are to choose from

        ranked = by_misfit(fit, nearest_first(fit, own)[1:]) if self._driven else []
        odds = [self._refit(start) for start in ranked[:_BEST_FITTING]]
        decided = bool(odds) and min(odds) > _FAR
        if not decided:
            self._try_splits(fit.family, own, 0.0)
        for form in (form for form in forms if form != fit.family.form):
            if fit.exact and any(e.optimal and e.evidence > _PROVED for e in self.candidates):
                break
            family, every = Lqg(fit.family.model, form), splits_in(fit, form)
            for nearest in nearest_first(fit, every)[:1]:
                against = self._refit(self._start(family, nearest))
                if not decided and (against < _FAR or form.stepping == "zoh"):
                    self._try_splits(family, every, against)

    def _try_splits(self, family: Lqg, every: list[LqgGains], against: float) -> None:
        """The most nearly optimal splits of a form that fits so well, and the two extremes."""
        for gains in (*self._most_optimal(family, every), *every[:1], *every[-1:]):
            start = self._start(family, gains)
            if self._driven or family.form.stepping == "zoh":
                self._refit(start)
            elif start.misfit < np.inf and not self._is_known(start):
                # It is the very same controller, so only rounding or noise could seem to refute it.
                self.candidates.append(SplitCandidate(start, self._scales, against))

    def _most_optimal(self, family: Lqg, every: list[LqgGains]) -> list[LqgGains]:
        """With held inputs the splits are exact only near one L, so that is moved to the best."""

        def nearest(every: list[LqgGains]) -> list[LqgGains]:
            distances = np.array([_distance(Halves(family, each, self._scales)) for each in every])
            # Without spare equations many splits are exactly optimal.
            count = np.clip((distances < 2 * _SAME_GAIN**2).sum(), _MOST_OPTIMAL, _MOST_TIED)
            return [every[index] for index in np.argsort(distances)[:count]]

        best = nearest(every)
        for _ in range(_HOLD_ROUNDS if best and family.form.stepping == "zoh" else 0):
            best = nearest(splits_in(self._fit, family.form, best[0])) or best
        return best

    def _start(self, family: Lqg, gains: LqgGains) -> LqgFit:
        start = replace(self._fit, family=family, parameters=gains.flat)
        return solve_last(start, gains.N.size)[1]

    def _refit(self, start: LqgFit) -> float:
        """Fit it and keep it if it is new and not refuted. Returns the log odds against it."""
        if self._is_known(start):
            return 0.0
        first = self._fit
        rival = descend(start, STEPS, first.misfit + 2 * REFUTED * first.variance)
        if self._is_known(rival):
            return 0.0
        if np.any(first.family.model.correction):  # which suits the first fit
            rival = unrounded(rival)
        both_exact = first.exact and rival.error < EXACT
        against = 0.0 if both_exact else (rival.misfit - first.misfit) / first.variance / 2
        if against < REFUTED:
            self.candidates.append(SplitCandidate(rival, self._scales, against))
        return against

    def _is_known(self, fit: LqgFit) -> bool:
        alike = (each for each in self.candidates if each.fit.family.form == fit.family.form)
        return any(each.shares_split(fit) for each in alike)


def _distance(halves: Halves) -> float:
    """Small if either half is nearly optimal, and smaller if both are."""
    regulator = min(map(distance_from_optimal, halves.regulators()))
    return (regulator + _SAME_GAIN) * (distance_from_optimal(halves.dual()) + _SAME_GAIN)
