"""One command of a log, on the pieces that its law should explain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.regression import Equation, solve
from mfioc_ros.law.memory.regressors import Regressor, SignalLog
from mfioc_ros.signals.derived import Derived, operate
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Stays:
    """The rows near any clamp, and for each logged state the end (-1, 0, 1) of its integral."""

    near: Array
    sides: Mapping[int, Array]


@dataclass(frozen=True, eq=False)
class Command:
    """What is to be explained."""

    log: SignalLog
    y: Array  # u - ff
    pieces: Pieces
    saturated: Array
    stays: Stays | None = None  # of its integrals at their clamps, once they are known
    thorough: bool = True  # False once the law is sure to be refused: the first terms then do

    def settled(self, terms: Sequence[Regressor]) -> Array:
        """The rows at which these terms' differences and filters are known."""
        return self.log.steps.settled([d for term in terms if (d := self.log.definition(term))])

    def equation(
        self, terms: Sequence[Regressor], sloped: bool = False, width: int = 1
    ) -> Equation:
        """The regression on these terms, and then on the form's.

        If `sloped`, a last column for each of `filters(terms)` is the command's derivative by that
        time constant, under the gains that this `width` gives.
        """
        first = solve(self.equation(terms), width) if sloped and filters(terms) else None
        log = self.log
        X, noise = log.values(terms), log.noise(terms)
        slopes, slope_noise, sources = [], [], [log.source(term) for term in terms]
        sources += [-1] * log.extra.shape[1]
        gains = first.coefficients[: len(terms)] if first else np.zeros(len(terms))
        for each in filters(terms) if sloped else ():
            own = gains * [filter_of(term.added) == filter_of(each) for term in terms]
            rate = replace(each, kind="diff", wraps=False)
            slopes.append(-operate(rate, X @ own, log.steps))
            slope_noise.append(-operate(rate, noise @ own, log.steps))
            sources.append(each.source)
        integrals = np.zeros(len(sources), dtype=bool)
        integrals[: len(terms)] = [log.integrates(term) for term in terms]
        return Equation(
            self.y,
            np.vstack([X.T, log.extra.T, *slopes]).T,
            np.vstack([noise.T, 0 * log.extra.T, *slope_noise]).T,
            np.array(sources),
            integrals,
            self.pieces.without(~self.settled(terms), log.first_resets(terms)),
        )


def filters(terms: Sequence[Regressor]) -> list[Derived]:
    """For each time constant among these terms, the first of the added states that has it."""
    states = [term.added for term in terms if term.added and term.added.tau]
    first = {filter_of(state): state for state in reversed(states)}
    return [state for state in dict.fromkeys(states) if first[filter_of(state)] == state]


def filter_of(state: Derived | None) -> Derived | float | None:
    """Each difference has its own. Equal low-passes are one, as a filter on the command is."""
    return state.tau if state and state.kind == "lowpass" else state
