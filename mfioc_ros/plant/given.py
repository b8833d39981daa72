"""The user's dynamics in the time base asked for, with the controller's states added."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mfioc_ros.law.law import Law
from mfioc_ros.plant.closed_loop import SteppedPlant
from mfioc_ros.plant.hold import through_logarithm
from mfioc_ros.plant.memory import Memory, rescaled, rows_of
from mfioc_ros.plant.model import SAME_STEP, Model, disagreement, stepping
from mfioc_ros.plant.timebase import discretise, held_open_loop, logarithm, undiscretise
from mfioc_ros.signals.task import Dynamics
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Given:
    """Dynamics, and the law's states that they leave out."""

    dynamics: Dynamics
    memory: Memory

    def input_matrix(self, own: Array) -> Array | None:
        """The rows of B for these states, if it has them all."""
        rows = np.isin(self.memory.own, own)
        return self.dynamics.B[rows] if rows.sum() == len(own) else None


def match(dynamics: Dynamics, law: Law, dt: float) -> Given | None:
    """They describe the logged states or the first ones. None if that leaves rows unknown."""
    size, rows = law.K.shape[1], rows_of(law.derived, dt)
    for left_out in (rows, tuple(row for row in rows if row.column >= len(dynamics.B))):
        if len(dynamics.B) + len(left_out) == size:
            return Given(dynamics, Memory(size, left_out))
    return None


def pair_models(
    plant: SteppedPlant, given: Given, A: Array, discrete: bool, identified: bool
) -> list[Model]:
    """With A and B. The command is held, unless the data contradicts that more than the other."""
    B, step, dt, K = given.dynamics.B, given.dynamics.dt, plant.loop.dt, plant.evidence.law.K
    if discrete:
        A, B = (A, B) if step else discretise(A, B, dt)
        A, B, _ = rescaled(given.memory, (step or dt) / dt).augment(A, B, None, discrete)
        return [Model("given", A - B @ K, B, step or dt, discrete)]
    if any(row.rate is None for row in given.memory.rows):
        return []
    A, B, _ = given.memory.augment(*(undiscretise(A, B, step) if step else (A, B)), None, discrete)
    models = [Model("given", A - B @ K, B, dt, False, hold) for hold in _holds(plant, True)]
    gaps = [disagreement(plant, stepping(model, plant.loop, K), identified) for model in models]
    return [models[int(np.argmin(gaps))]]


def _holds(plant: SteppedPlant, prefer_held: bool) -> list[float | None]:
    if plant.hold != "auto":
        return [plant.loop.dt if plant.hold == "sampled" else None]
    return [plant.loop.dt, None] if prefer_held else [None, plant.loop.dt]


def input_models(plant: SteppedPlant, B: Array, step: float | None, discrete: bool) -> list[Model]:
    """With B alone, A comes from the closed loop. There are two when the hold cannot be seen."""
    # Exact data that hides its hold is taken as the method's continuous feedback.
    prefer_held = plant.own.covariance is not None or plant.evidence.departure.rank > 0
    holds = [step or plant.own.dt] if discrete or step else _holds(plant, prefer_held)
    return [_input_model(plant, B, step, hold, discrete) for hold in holds]


def _input_model(
    plant: SteppedPlant, B: Array, step: float | None, hold: float | None, discrete: bool
) -> Model:
    loop, K, dt = plant.own, plant.evidence.K, step or plant.own.dt
    if step:
        transition = loop.transition
        if abs(step - loop.dt) > SAME_STEP * loop.dt:
            transition = scipy.linalg.expm(logarithm(transition) * step / loop.dt)
        A, B = (transition + B @ K, B) if discrete else undiscretise(transition + B @ K, B, step)
    elif hold:
        A = held_open_loop(loop.transition, B, K, dt)
        A, B = discretise(A, B, dt) if discrete else (A, B)
    else:
        A = logarithm(loop.transition) / dt + B @ K
    covariance, n = loop.covariance, len(A)
    if covariance is not None:
        left, right = np.eye(n), np.eye(n + len(K))
        if not discrete:
            left, right = through_logarithm(A, B, loop.dt)
        right[n:] = right[:, n:] = 0
        covariance = covariance.mapped(left, right)
    memory = rescaled(plant.evidence.memory, dt / loop.dt)
    A, B, covariance = memory.augment(A, B, covariance, discrete)
    closed_loop = A - B @ plant.evidence.law.K
    return Model("given", closed_loop, B, dt, discrete, None if discrete else hold, covariance)
