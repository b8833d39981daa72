"""A stretch under one law, as the fit of the motion sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.law.law import Law
from mfioc_ros.motion.model import Robot, advance
from mfioc_ros.motion.runs import EvenRun, even_runs
from mfioc_ros.motion.simulation import feedback, simulate
from mfioc_ros.motion.structure import Subsystem
from mfioc_ros.segments.episodes import find_resets
from mfioc_ros.signals.derived import from_memory, to_memory
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord

_MOVES = 1e-3  # of a command's deviation: less drives nothing
_STEPS = 5.0  # times the error's later deviation: a start that far from the reference is a step
_MOST_STEPPED = 6000  # steps of a law with limits that a free run takes one at a time


def state_feedback(estimate: EstimateRecord) -> StateFeedback:
    """The law, in which an operator whose source is not logged is a state of the robot's."""
    derived = from_memory(estimate.memory)
    rebuilt = [each for each in derived if each.source != each.column]
    if len(rebuilt) == len(derived):
        return StateFeedback.of(estimate)
    return StateFeedback.of(replace(estimate, memory=to_memory(rebuilt)))


def sources(law: StateFeedback) -> list[int]:
    """For each of the law's states, the logged one that it is or is computed from."""
    columns = list(range(len(law.state_names)))
    for each in law.derived:
        columns[each.column] = columns[each.source]
    return [law.logged.index(column) for column in columns]


def columns_of(law: StateFeedback, loop: Subsystem) -> list[int]:
    """The columns of K that belong to a loop."""
    return [column for column, state in enumerate(sources(law)) if state in loop.states]


@dataclass(frozen=True, eq=False)
class Flight:
    """A law with the samples that it was fitted to."""

    law: StateFeedback
    fitted: Law
    dithered: bool = False  # what the law leaves of the commands has moved the robot

    @cached_property
    def y(self) -> Array:
        """The logged states, as the law saw them."""
        samples = self.fitted.samples
        seen = samples.x if samples.between is None else samples.x + samples.between
        return np.asarray(seen[:, self.law.logged])

    @cached_property
    def shares(self) -> Array:
        """The part of each command's deviation that each logged state surely accounts for."""
        law = self.fitted
        sure = np.abs(law.K) - 4 * np.sqrt(np.abs(law.covariance.diagonal())).reshape(law.K.shape)
        shares = np.maximum(sure, 0) * law.state_scale / law.command_scale[:, None]
        return np.asarray(shares @ np.eye(self.y.shape[1])[sources(self.law)])

    @cached_property
    def runs(self) -> list[EvenRun]:
        """Longest first. Noise that is only the log's is taken out of the commands."""
        law, samples = self.fitted, self.fitted.samples
        real = self.dithered or not law.white
        left = law.left * ~law.limits.hit(samples.u)
        unlogged = left * (real & ~law.outliers)[:, None]
        u = law.limits.clip(law.applied - left + unlogged)
        added = unlogged if samples.feedforward is None else unlogged + samples.feedforward
        reference = 0 * samples.x if samples.reference is None else samples.reference
        starts = np.append(np.flatnonzero(np.diff(samples.run)) + 1, find_resets(samples))
        signals = self.y, u, reference[:, self.law.logged], added
        runs = even_runs(self.law.linearise(), samples.t, signals, starts)
        return sorted(runs, key=lambda run: -len(run.y))

    def drives(self, loop: Subsystem) -> bool:
        """Whether a reference or dither moves this loop, or it starts with a step."""
        law, states, commands = self.fitted, list(loop.states), list(loop.commands)
        reference, feedforward = law.samples.reference, law.samples.feedforward
        if self.dithered:
            return True
        if feedforward is not None and np.ptp(feedforward[:, commands], axis=0).any():
            moves = feedforward[:, commands].std(axis=0) / law.command_scale[commands]
            if (moves > _MOVES).any():
                return True
        columns = np.array(self.law.logged)[states]
        if reference is not None and np.ptp(reference[:, columns], axis=0).any():
            return True
        # Under a static law such a step is a free decay, which shows only the closed loop.
        if not any(each.source in columns for each in self.law.derived):
            return False
        y = self.y[:, states]
        later = y[len(y) // 2 :]
        return bool((np.abs(y[0] - later.mean(axis=0)) > _STEPS * later.std(axis=0)).any())

    def drives_each(self, loop: Subsystem) -> bool:
        """Whether each of its commands is moved apart from the others, as margins need."""
        commands = list(loop.commands)
        moves = np.vstack([np.diff(run.drive[:, commands], axis=0) for run in self.runs])
        sizes = np.linalg.svd(moves / self.fitted.command_scale[commands], compute_uv=False)
        return bool(sizes[-1] >= _MOVES * sizes[0])

    def free_run(self, robot: Robot, run: EvenRun) -> tuple[Array, Array]:
        """The model's y and u at each step, from the run's first sample and with its inputs.

        A linear law is run for all steps at once, and so is a long run, with its limits as logged.
        """
        law, plant, z = self.law, robot.sampled(), robot.held_at(run.y[0])
        output = law.output
        linear = not (
            self.fitted.saturated.any() or law.policy.terms or output.banded or output.slews
        )
        if linear or law.extra_names or len(run.y) > _MOST_STEPPED:
            y = simulate(plant, run.law, z, run.drive, 1)
            return y, run.drive + feedback(run.law, y)
        y, u = np.empty_like(run.y), np.empty_like(run.u)
        memory = law.start(self.fitted.samples.x[run.rows[0]])
        for step, (reference, added) in enumerate(zip(run.reference, run.added, strict=True)):
            y[step] = plant.C @ z
            u[step] = law.step(memory, y[step], reference, added)
            z = advance(plant, z, u[step])
        return y, u
