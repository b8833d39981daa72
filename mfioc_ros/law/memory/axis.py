"""The law of one command: its terms, the rows that follow it, and its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.library import Subset
from mfioc_ros.law.memory.regression import ScaleFit, least_uncertain, scales
from mfioc_ros.law.memory.regressors import RAMP, Regressor
from mfioc_ros.law.memory.thresholds import FAR_OFF, SHARP, SLIGHT, TINY
from mfioc_ros.support.arrays import Array

_LARGE = 0.05  # of the command's deviation
_CANCELLING = 25.0  # times the sum of the terms; in a real loop one seldom reaches 10
_CARRIED = 0.3  # the correlation between successive rows


@dataclass(frozen=True, eq=False)
class Axis:
    """A command's terms, solved at every time scale."""

    command: Command
    subset: Subset
    solutions: Sequence[ScaleFit]
    solution: ScaleFit  # the surest, less half of the bias that it may have
    leaps: int = 0  # of its level, which no saturation, gap or glitch accounts for

    @property
    def terms(self) -> tuple[Regressor, ...]:
        """The regressors, in the order of the coefficients."""
        return self.subset.terms

    @cached_property
    def structure(self) -> float:
        """The RMS of what is left that is not noise."""
        finest, first = self.solutions[0], len(self.terms) + self.command.log.extra.shape[1]
        # The law has no slopes in its time constants, so what they explain is left too.
        sloped = float(np.mean((finest.X[:, first:] @ finest.coefficients[first:]) ** 2))
        sloped *= sloped > max(finest.variance, SHARP**2 * self.command.y.var())
        coarse = [each for each in self.solutions if each.width >= self.solution.width]
        beyond = [each.structure(finest) for each in coarse if not finest.exact]
        return float(np.sqrt(max([sloped, *beyond])))

    @cached_property
    def covariance(self) -> Array:
        """The coefficients' covariance, widened if the residual is too large to judge.

        It then reaches to the next time scale, as far as noise does not account for the gap. A
        residual that carries on from row to row may also shrink the gains by its share of the
        command's energy, as an error in a regressor does.
        """
        solution, finest = self.solution, self.solutions[0].residual
        if self.unexplained < _LARGE:
            return solution.covariance
        place = [each.width for each in self.solutions].index(solution.width)
        beside = self.solutions[place + 1 if place + 1 < len(self.solutions) else place - 1]
        gap = beside.coefficients - solution.coefficients
        gap = np.sign(gap) * np.maximum(np.abs(gap) - np.abs(beside.bias).sum(axis=1), 0)
        fitted = solution.X @ solution.coefficients
        share = solution.energy / (solution.energy + fitted @ fitted + TINY)
        carries = finest[1:] @ finest[:-1] > _CARRIED * (finest @ finest)
        shrunk = np.diag((carries * share * solution.coefficients) ** 2)
        return np.asarray(solution.covariance + np.outer(gap, gap) + shrunk)

    @cached_property
    def unexplained(self) -> float:
        """The residual as a share of the command."""
        return float(np.sqrt(self.solutions[0].variance) / (self.command.y.std() + TINY))

    @cached_property
    def cancels(self) -> bool:
        """Whether an added state's term is all but undone by others, through every jolt.

        Such terms state how the plant ties its states together, and their gains mean nothing.
        """
        log, solution = self.command.log, self.solution
        seen = [i for i, term in enumerate(self.terms) if term.part in ("error", "measured")]
        added = [bool(self.terms[i].added) for i in seen]
        if not any(added):
            return False
        states = np.transpose([log.signals(self.terms[i].state)[0] for i in seen])
        states, piece = solution.equation.pieces.averages(states, solution.width)
        bends = np.diff(states, 2, axis=0)[piece[2:] == piece[:-2]] * solution.coefficients[seen]
        largest = np.linalg.norm(bends[:, added], axis=0).max()
        return bool(largest > _CANCELLING * np.linalg.norm(bends.sum(axis=1)))

    @property
    def is_sharp(self) -> bool:
        """Whether next to nothing is left."""
        return self.unexplained <= SHARP

    @property
    def is_misfit(self) -> bool:
        """Whether it leaves more than noise, and more than the start of its filters."""
        return bool(self.structure) and not (filters(self.terms) and self.unexplained < SLIGHT)

    @property
    def is_far_off(self) -> bool:
        """Whether it leaves so much beyond noise that the whole law will be refused."""
        return bool(self.structure > FAR_OFF * self.command.y.std())

    @property
    def settled(self) -> Array:
        """The rows at which its differences and filters are known."""
        return self.command.settled(self.terms)

    @property
    def near_clamp(self) -> Array:
        """The rows that were left out because an integral is near its clamp."""
        return self.command.stays.near if self.command.stays else np.zeros_like(self.settled)

    @property
    def passed(self) -> float:
        """The variance that the states' noise would leave in the command."""
        solution = self.solution
        steady = solution.coefficients * ~solution.equation.integrals
        return float(np.var(self.solutions[0].equation.noise @ steady))

    def on(self, command: Command) -> Axis:
        """The same law beside another log's command."""
        moved = self.solution.on(command.equation(self.terms))
        return Axis(command, self.subset, [moved], moved)

    @property
    def integrals(self) -> list[Regressor]:
        """Its terms that are integrals of a state."""
        return [t for t in self.terms if t != RAMP and self.command.log.integrates(t)]


def solved(command: Command, subset: Subset) -> Axis | None:
    """With errors that allow for the filters' time constants; None if the rows are too few."""
    solutions = scales(command.equation(subset.terms, sloped=True))
    return (
        Axis(command, subset, solutions, least_uncertain(solutions).centred) if solutions else None
    )
