"""Every horizon and terminal cost against the evidence, and those that fit as well as the best."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import chdtri

from mfioc_ros.inverse.descent import WeightsFit, descend, opened, with_final
from mfioc_ros.inverse.horizons import GRID, search_horizons
from mfioc_ros.inverse.mpc.evidence import MpcEvidence, Terminal
from mfioc_ros.inverse.thresholds import AS_WELL, DECISIVE
from mfioc_ros.support.arrays import Array

_SUSPECT = 0.1  # the chance of a χ² at which a further terminal cost is tried
_PRICE = 1e-3  # and the chance with which it is then adopted in vain
_HEAVIER = 5.0  # than Q, as final weights usually are
_OWN_GRID = (40, 25, 16, 10, 6, 3, 1)
_TIED = 4.0  # of χ², within which the Riccati terminal cost is preferred: a long horizon mimics it


@dataclass(frozen=True)
class MpcCandidate:
    """An MPC, or with no steps a stationary gain that is only clipped."""

    steps: int
    terminal: Terminal
    misfit: WeightsFit

    @property
    def chi_square(self) -> float:
        """Of its weights. A final weight of its own must earn its further unknowns."""
        unknowns = self.misfit.problem.layout.spans[0].stop
        price = chdtri(unknowns, _PRICE) if self.terminal == "own" else 0.0
        return self.misfit.chi_square + float(price)


@dataclass
class HorizonSearch:
    """It keeps each candidate's weights, to start from them when the evidence is weighed anew."""

    start: Array  # the stationary weights
    groups: Array
    steps: int | None  # if the user has named them
    _known: dict[tuple[int, Terminal], Array] = field(default_factory=dict)

    def run(self, evidence: MpcEvidence) -> list[MpcCandidate]:
        """The candidates, the chosen one first: the simplest that no other decisively beats."""
        problem, found = evidence.problem, []
        if self.steps is None:
            with suppress(LinAlgError):
                clipped = descend(problem, evidence.of_clipped_lqr, self.start, self.groups)
                found.append(MpcCandidate(0, "riccati", clipped))
        found += self._family(evidence, "Q", self.start, found)
        found += self._family(evidence, "riccati", self.start, found)
        if not found:
            raise LinAlgError("no horizon gives a gain")
        best = min(found, key=lambda each: each.chi_square)
        found += self._with_own_final(evidence, best)
        found.sort(key=lambda each: each.chi_square)
        least = found[0].chi_square
        chosen = min(
            (
                each
                for each in found
                if each.chi_square < least + (_TIED if each.steps else DECISIVE)
            ),
            key=lambda each: (bool(each.steps), each.terminal != "riccati", each.chi_square),
        )
        return [chosen, *(each for each in found if each is not chosen)]

    def _family(
        self, evidence: MpcEvidence, terminal: Terminal, start: Array, others: list[MpcCandidate]
    ) -> list[MpcCandidate]:
        problem, alone = evidence.problem, evidence.without_rows()
        best = min((each.chi_square for each in others), default=np.inf)

        def fit(steps: int, weights: Array, least: float) -> WeightsFit:
            goal = min(least, best) + DECISIVE
            if (steps, terminal) not in self._known:
                # K alone is quick to fit, and most horizons already fail on it.
                quick = alone.of_horizon(steps, terminal)
                first = descend(problem, quick, weights, self.groups, goal)
                if first.chi_square > goal or not len(evidence.near.x):
                    return first
                self._known[steps, terminal] = (
                    weights if first.fits and terminal != "Q" else first.weights
                )
            residual = evidence.of_horizon(steps, terminal)
            misfit = descend(problem, residual, self._known[steps, terminal], self.groups, goal)
            self._known[steps, terminal] = misfit.weights
            return misfit

        grid = GRID if self.steps is None else (self.steps,)
        found = search_horizons(fit, start, grid)
        return [MpcCandidate(steps, terminal, misfit) for steps, misfit in found.items()]

    def _with_own_final(self, evidence: MpcEvidence, best: MpcCandidate) -> list[MpcCandidate]:
        """The horizons with a final weight of their own, if the best leaves more than noise."""
        problem, count = evidence.problem, len(best.misfit.offset)
        tried = any(terminal == "own" for _, terminal in self._known)
        if best.chi_square < chdtri(max(count - len(self.start), 1), _SUSPECT) and not tried:
            return []
        start = with_final(problem, self.start, _HEAVIER)

        def fit(steps: int, weights: Array, least: float) -> WeightsFit:
            residual = evidence.of_horizon(steps, "own")
            first = self._known.get((steps, "own"))
            if first is None:
                first = opened(problem, evidence.without_rows().of_horizon(steps, "own"), start)
                first = opened(problem, residual, first)
            misfit = descend(problem, residual, first, self.groups, least + DECISIVE)
            self._known[steps, "own"] = misfit.weights
            return misfit

        found = search_horizons(fit, start, _OWN_GRID if self.steps is None else (self.steps,))
        return [MpcCandidate(steps, "own", misfit) for steps, misfit in found.items()]


def as_well(candidates: list[MpcCandidate]) -> list[MpcCandidate]:
    """Those that the data does not refute, the chosen one among them."""
    least = min(each.chi_square for each in candidates)
    return [candidates[0], *(e for e in candidates[1:] if e.chi_square < least + AS_WELL)]


def horizons_of(candidates: list[MpcCandidate]) -> list[int]:
    """The steps that fit as well. Two that do stand for those between, which were not tried."""
    good, steps = as_well(candidates), set()
    for terminal in {each.terminal for each in good}:
        tried = sorted(
            each.steps for each in candidates if each.terminal == terminal and each.steps
        )
        fitting = {each.steps for each in good if each.terminal == terminal and each.steps}
        steps |= fitting
        for short, long in pairwise(tried):
            steps |= set(range(short, long)) if {short, long} <= fitting else set()
    return sorted(steps)
