"""Every horizon and terminal cost against the evidence, and those that fit as well as the best."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import chdtri

from mfioc_ros.inverse.descent import Misfit, descend, with_final
from mfioc_ros.inverse.horizons import GRID, search_horizons
from mfioc_ros.inverse.mpc.evidence import Evidence, Terminal
from mfioc_ros.inverse.thresholds import DECISIVE, FALSE_ALARM
from mfioc_ros.support.arrays import Array

AS_WELL = 9.0  # of χ² above the best, or three standard errors
_TIED = 1.0


@dataclass(frozen=True)
class Candidate:
    """An MPC, or with no steps a stationary gain that is only clipped."""

    steps: int
    terminal: Terminal
    misfit: Misfit

    @property
    def chi_square(self) -> float:
        """Of its weights."""
        return self.misfit.chi_square


@dataclass
class Search:
    """It keeps each candidate's weights, to start from them when the evidence is weighed anew."""

    start: Array  # the stationary weights
    groups: Array
    steps: int | None  # if the user has named them
    _known: dict[tuple[int, Terminal], Array] = field(default_factory=dict)

    def run(self, evidence: Evidence) -> list[Candidate]:
        """The candidates, the chosen one first: the simplest that no other decisively beats."""
        problem, found = evidence.problem, []
        if self.steps is None:
            with suppress(LinAlgError):
                clipped = descend(problem, evidence.of_clipped_lqr, self.start, self.groups)
                found.append(Candidate(0, "riccati", clipped))
        found += self._family(evidence, "Q", self.start, found)
        found += self._family(evidence, "riccati", self.start, found)
        if not found:
            raise LinAlgError("no horizon gives a gain")
        best = min(found, key=lambda each: each.chi_square)
        # A final weight of its own must earn its further unknowns.
        needed = best.chi_square - chdtri(problem.layout.spans[0].stop, FALSE_ALARM)
        if needed > 0 and (_leaves_more_than_noise(best) or self._probe(evidence, best) < needed):
            own = self._family(evidence, "own", with_final(problem, best.misfit.weights), found)
            if any(each.chi_square < min(needed, _halved(best)) for each in own):
                found = own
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
        self, evidence: Evidence, terminal: Terminal, start: Array, others: list[Candidate]
    ) -> list[Candidate]:
        problem, alone = evidence.problem, evidence.without_rows()
        best = min((each.chi_square for each in others), default=np.inf)

        def fit(steps: int, weights: Array, least: float) -> Misfit:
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
        return [Candidate(steps, terminal, misfit) for steps, misfit in found.items()]

    def _probe(self, evidence: Evidence, best: Candidate) -> float:
        """The χ² of the best horizon once its final weight is free."""
        if best.terminal != "Q":
            return np.inf
        start = with_final(evidence.problem, best.misfit.weights)
        residual = evidence.of_horizon(best.steps, "own")
        return descend(evidence.problem, residual, start, self.groups).chi_square


def _leaves_more_than_noise(candidate: Candidate) -> bool:
    return candidate.chi_square > chdtri(len(candidate.misfit.offset), FALSE_ALARM)


def _halved(candidate: Candidate) -> float:
    """The χ² that is left once half of its excess over noise is explained."""
    return min(candidate.chi_square, (candidate.chi_square + len(candidate.misfit.offset)) / 2)


def as_well(candidates: list[Candidate]) -> list[Candidate]:
    """Those that the data does not refute, the chosen one among them."""
    least = min(each.chi_square for each in candidates)
    return [candidates[0], *(e for e in candidates[1:] if e.chi_square < least + AS_WELL)]


def horizons_of(candidates: list[Candidate]) -> list[int]:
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
