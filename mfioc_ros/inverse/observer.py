"""The designer's four matrices: Q and R from K, and W and V from L by the dual problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.reading import Gain, Question, Reading
from mfioc_ros.inverse.spare import spare_equations
from mfioc_ros.inverse.split import Split
from mfioc_ros.inverse.weights import Weights, weigh
from mfioc_ros.plant.model import Model
from mfioc_ros.signals.task import Task


@dataclass(frozen=True)
class NoiseModel:
    """The dual cost: its Q is W, the process noise's covariance, and its R is V, the outputs'."""

    reading: Reading
    spare: int


def solve_regulator(task: Task, split: Split, warm: CostSolution | None) -> Weights:
    """Q and R, as for any gain on a given model."""
    halves = split.halves
    dt, bases = halves.family.model.dt, halves.regulators()
    own = next((each for each in bases if each.discrete == task.discrete), bases[0])
    others = [_model(each, dt) for each in bases if each is not own]
    question = Question(_gain(own), task.options, task.prior)
    return weigh(task, question, [_model(own, dt)], lambda: others, warm)


def solve_noise_model(task: Task, split: Split) -> NoiseModel:
    """W and V, in the observer's time base and with the structure of Q and R."""
    dual = split.halves.dual()
    question = Question(_gain(dual), task.options)
    reading = question.excuse(question.read(_model(dual, split.halves.family.model.dt)))
    return NoiseModel(reading, spare_equations(reading.problem) or 0)


def _gain(problem: CostProblem) -> Gain:
    covariance = np.asarray(problem.K_covariance)
    return Gain(problem.K, covariance, problem.state_scale, problem.command_scale)


def _model(problem: CostProblem, dt: float) -> Model:
    hold = None if problem.discrete else dt
    return Model("given", problem.closed_loop, problem.B, dt, problem.discrete, hold)
