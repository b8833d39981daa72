"""The designer's four matrices: Q and R from K, and W and V from L by the dual problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.reading import Gain, Question, Reading
from mfioc_ros.inverse.spare import spare_equations
from mfioc_ros.inverse.split import Split
from mfioc_ros.inverse.weights import Weights, weigh
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.timebase import discretise
from mfioc_ros.signals.task import Task
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class NoiseModel:
    """The dual cost: its Q is W, the process noise's covariance, and its R is V, the outputs'."""

    reading: Reading
    spare: int
    sampled: tuple[Array, Array] | None  # another W and V that give L, from continuous noise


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
    spare = spare_equations(reading.problem) or 0
    untested = reading.fits and reading.problem.diagonal and dual.discrete and not spare
    return NoiseModel(reading, spare, _sampled_noise(split, dual.K.T) if untested else None)


def _sampled_noise(split: Split, L: Array) -> tuple[Array, Array] | None:
    """W and V if `W = ∫ e^(At) diag(w) e^(Aᵀt) dt` over a step, as in WPILib's Kalman filter.

    With `F = A - L C` and `P = F P Fᵀ + W + L V Lᵀ`, the predictor's gain has `F P Cᵀ = L V`, which
    is linear in w and V. They are unique up to scale if there is one state or one output.
    """
    model, (n, p) = split.halves.family.model, L.shape
    if model.rates is None or min(n, p) > 1:
        return None
    F, A, identity = model.A - L @ model.C, model.rates[0], np.eye(n)
    units = (identity[:, :, None] * identity[:, None]).reshape(n, -1).T
    integral = discretise(np.kron(A, identity) + np.kron(identity, A), units, model.dt)[1]
    Ws = np.vstack([integral.T.reshape(n, n, n), np.zeros((p, n, n))])
    Vs = np.array([np.diag(row[n:]) for row in np.eye(n + p)])
    gaps = [
        (F @ solve_discrete_lyapunov(F, W + L @ V @ L.T) @ model.C.T - L @ V).ravel()
        for W, V in zip(Ws, Vs, strict=True)
    ]
    conditions = np.vstack([np.transpose(gaps), np.arange(n + p) >= n])  # the last: tr V = p
    sizes = p * np.linalg.pinv(conditions)[:, -1]
    return None if sizes.min() < 0 else (np.tensordot(sizes, Ws, 1), np.tensordot(sizes, Vs, 1))


def _gain(problem: CostProblem) -> Gain:
    covariance = np.asarray(problem.K_covariance)
    return Gain(problem.K, covariance, problem.state_scale, problem.command_scale)


def _model(problem: CostProblem, dt: float) -> Model:
    hold = None if problem.discrete else dt
    return Model("given", problem.closed_loop, problem.B, dt, problem.discrete, hold)
