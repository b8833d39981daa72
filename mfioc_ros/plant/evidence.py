"""The samples as transitions `x[k+1] - x[k]`, with their regressors and instruments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.departure import Departure
from mfioc_ros.plant.loop import LoopStep
from mfioc_ros.plant.memory import Memory
from mfioc_ros.plant.steps import StepLengths
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.regression import Regression, least_squares, rms
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class PlantSignals:
    """The plant's state, and the command that acts on it."""

    x: Array
    u: Array


@dataclass(frozen=True)
class Transitions:
    """Row k is about the step from sample k to sample k + 1, so the last row is never used."""

    law: Law
    steps: StepLengths
    memory: Memory
    departure: Departure
    hold: str  # the option, or what uneven steps have shown
    moves: Array  # of the plant's own states, over a whole step
    rows: Array  # those to fit

    @cached_property
    def K(self) -> Array:
        """The gain on the plant's own states."""
        return self.law.K[:, self.memory.own]

    @cached_property
    def seen(self) -> PlantSignals:
        """The signals as logged."""
        return PlantSignals(np.take(self.law.samples.x, self.memory.own, axis=1), self.law.applied)

    @cached_property
    def foreseen(self) -> PlantSignals:
        """Instruments for them: the last sound state, and the law's command for it."""
        law = self.law
        sound = np.where(law.samples.spikes | law.outliers, 0, np.arange(len(self.rows)))
        before = law.samples.x[np.append(0, np.maximum.accumulate(sound)[:-1])]
        command = law.resting_intercept - before @ law.K.T + self.departure.external
        return PlantSignals(
            before[:, self.memory.own], np.clip(command, law.limits.low, law.limits.high)
        )

    @cached_property
    def instruments(self) -> Instruments:
        """The past of the state and the command, and the causes of the departure."""
        return self.law.past.with_more(*self.departure.instruments(self.law))

    @cached_property
    def size(self) -> Array:
        """The magnitude at which each state was rounded."""
        return rms(self.seen.x)

    @cached_property
    def regressors(self) -> Array:
        """Those of a command that acts at once and is held."""
        return np.hstack([self.seen.x, self.departure.along(self.departure.s)])

    @property
    def is_ample(self) -> bool:
        """Whether there are enough steps to tell explanations apart: more, the larger the robot."""
        return bool(self.rows.sum() > self.regressors.shape[1] ** 2)

    @property
    def lacks_rate(self) -> bool:
        """Whether a difference only stands in for a rate, so that no linear step is exact."""
        return any(each.kind == "diff" for each in self.law.derived)

    def least_squares(self) -> Regression:
        """Of the moves on those regressors."""
        return least_squares(self.regressors[self.rows], self.moves[self.rows], self.size)

    def loop(self, slope: Array, intercept: Array) -> LoopStep:
        """The step that a regression on these, and perhaps on more, has found."""
        n, departure = self.K.shape[1], self.departure
        response = slope[n : n + departure.rank].T @ departure.inverse
        held = self.K if departure.whole and self.hold != "continuous" else None
        transition = np.eye(n) + slope[:n].T
        return LoopStep(
            self.steps.dt, transition, response, intercept, self.seen.x.mean(axis=0), held=held
        )
