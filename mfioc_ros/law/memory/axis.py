"""The law of one command: its terms, the rows that follow it, and its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.law.memory.clamp import Clamp
from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.library import Choice
from mfioc_ros.law.memory.regression import TINY, Solution
from mfioc_ros.law.memory.scales import scales, solve, surest
from mfioc_ros.law.memory.terms import RAMP, Term
from mfioc_ros.support.arrays import Array

_LARGE = 0.05  # of the command's deviation
_CARRIED = 0.3  # the correlation between successive rows
SHARP = 1e-5  # of the command's deviation: such a residual is too small to look into


@dataclass(frozen=True, eq=False)
class Axis:
    """A command's terms, solved at every time scale."""

    command: Command
    choice: Choice
    solutions: Sequence[Solution]
    clamp: Clamp = Clamp()

    @property
    def terms(self) -> tuple[Term, ...]:
        """In the order of the coefficients."""
        return self.choice.terms

    @cached_property
    def solution(self) -> Solution:
        """The surest."""
        return surest(self.solutions)

    @cached_property
    def structure(self) -> float:
        """The RMS of what is left that is not noise."""
        finest = self.solutions[0]
        if finest.exact:
            return 0.0
        unbiased = [each for each in self.solutions if each.width >= self.solution.width]
        return float(np.sqrt(max(each.structure(finest) for each in unbiased)))

    @cached_property
    def covariance(self) -> Array:
        """The surest solution's, widened if the residual is too large to be sure of its kind.

        It then reaches to the next time scale. A residual that carries on from row to row may also
        shrink the gains by its share of the command's energy, as an error in a regressor does.
        """
        solution, finest = self.solution, self.solutions[0].residual
        if self.unexplained < _LARGE:
            return solution.covariance
        place = self.solutions.index(solution)
        beside = self.solutions[place + 1 if place + 1 < len(self.solutions) else place - 1]
        gap, fitted = (
            beside.coefficients - solution.coefficients,
            solution.X @ solution.coefficients,
        )
        share = solution.energy / (solution.energy + fitted @ fitted + TINY)
        carries = finest[1:] @ finest[:-1] > _CARRIED * (finest @ finest)
        shrunk = np.diag((carries * share * solution.coefficients) ** 2)
        return np.asarray(solution.covariance + np.outer(gap, gap) + shrunk)

    @cached_property
    def unexplained(self) -> float:
        """The residual as a share of the command."""
        return float(np.sqrt(self.solutions[0].variance) / (self.command.y.std() + 1e-300))

    @property
    def is_sharp(self) -> bool:
        """Whether next to nothing is left."""
        return self.unexplained <= SHARP

    @property
    def settled(self) -> Array:
        """The rows at which its differences and filters are known."""
        return self.command.settled(self.terms)

    @property
    def follows(self) -> Array:
        """The rows that follow the law."""
        usable = self.command.pieces.usable
        return usable if self.clamp.near is None else usable | self.clamp.near

    @property
    def passed(self) -> float:
        """The variance that the states' noise would leave in the command."""
        solution = self.solution
        steady = solution.coefficients * ~solution.problem.integrals
        return float(np.var(self.solutions[0].problem.noise @ steady))

    def on(self, command: Command) -> Axis:
        """The same law beside another log's command."""
        moved = self.solution.on(command.problem(self.terms))
        return Axis(command, self.choice, [moved], replace(self.clamp, near=None))

    @property
    def integrals(self) -> list[Term]:
        """Its terms that are integrals of a state."""
        return [t for t in self.terms if t != RAMP and self.command.log.integrates(t)]


def solved(command: Command, choice: Choice) -> Axis | None:
    """With errors that allow for the filters' time constants; None if the rows are too few."""
    terms = choice.terms
    problem = command.problem(terms)
    if filters(terms) and (first := solve(problem)):
        problem = command.problem(terms, first.coefficients[: len(terms)])
    solutions = scales(problem)
    return Axis(command, choice, solutions) if solutions else None
