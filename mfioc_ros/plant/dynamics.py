"""The closed loop and B in the user's time base: representative, identified or given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from mfioc_ros.plant.plant import Plant
from mfioc_ros.plant.timebase import (
    augmented,
    discretise,
    held_open_loop,
    logarithm,
    undiscretise,
)
from mfioc_ros.signals.task import Dynamics
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Model:
    """Dynamics for the cost problem, and their step for comparing with the data."""

    source: str
    closed_loop: Array
    B: Array | None
    dt: float
    held: bool = False  # continuous A and B see the command through a hold
    covariance: Array | None = None  # of hstack([A, B]).ravel()


def models(
    plant: Plant, K: Array, given: Dynamics | None, discrete: bool, hold: str
) -> list[Model]:
    """The readings of the data, likeliest first. There are two when the hold cannot be seen."""
    dt = plant.steps.dt
    if hold == "auto" and plant.departure.continuous:
        hold = "continuous"
    elif hold == "auto" and plant.held is not None and not plant.identified:
        hold = "sampled"
    if given is None and not plant.identified:
        closed_loop = plant.transition if discrete else logarithm(plant.transition) / dt
        return [Model("representative", closed_loop, None, dt)]
    if given is not None and given.A is not None:
        return [_given_pair(plant, K, given, discrete, hold)]
    if given is None:
        holds = [True] if discrete else _holds(hold, prefer=True)
        return [_identified(plant, K, discrete, held) for held in holds]
    # Exact data that hides its hold is taken as the method's continuous feedback.
    prefer = plant.covariance is not None or len(plant.departure.basis.T) > 0
    holds = [True] if discrete or given.dt else _holds(hold, prefer)
    return [_given_input(plant, K, given, discrete, held) for held in holds]


def _holds(hold: str, prefer: bool) -> list[bool]:
    return [prefer, not prefer] if hold == "auto" else [hold == "sampled"]


def _identified(plant: Plant, K: Array, discrete: bool, held: bool) -> Model:
    dt = plant.steps.dt
    A, B = plant.transition + plant.response @ K, plant.response
    if not held:
        closed_loop, B = undiscretise(plant.transition, B, dt)
        A = closed_loop + B @ K
    elif not discrete:
        A, B = undiscretise(A, B, dt)
    covariance = _open_loop_covariance(plant, K, None if discrete else (A, B), B_known=False)
    return Model("identified", A - B @ K, B, dt, held and not discrete, covariance)


def _given_input(plant: Plant, K: Array, given: Dynamics, discrete: bool, held: bool) -> Model:
    dt, B = plant.steps.dt, given.B
    if given.dt is not None:
        transition = plant.transition
        if abs(given.dt - dt) > 1e-3 * dt:
            transition = scipy.linalg.expm(logarithm(transition) * given.dt / dt)
        A, dt = transition + B @ K, given.dt
        if not discrete:
            A, B = undiscretise(A, B, dt)
    elif held:
        A = held_open_loop(plant.transition, B, K, dt)
        if discrete:
            A, B = discretise(A, B, dt)
    else:
        A = logarithm(plant.transition) / dt + B @ K
    covariance = _open_loop_covariance(plant, K, None if discrete else (A, B), B_known=True)
    return Model("given", A - B @ K, B, dt, held and not discrete, covariance)


def _given_pair(plant: Plant, K: Array, given: Dynamics, discrete: bool, hold: str) -> Model:
    assert given.A is not None
    A, B, dt = given.A, given.B, plant.steps.dt
    if discrete:
        A, B = (A, B) if given.dt else discretise(A, B, dt)
        return Model("given", A - B @ K, B, given.dt or dt)
    A, B = undiscretise(A, B, given.dt) if given.dt else (A, B)
    readings = [Model("given", A - B @ K, B, dt, held) for held in _holds(hold, prefer=True)]
    return min(readings, key=lambda model: _distance(plant, stepping(model, plant, K, False)))


def _distance(one: Plant, other: Plant) -> float:
    return float(np.abs(np.poly(one.transition) - np.poly(other.transition)).sum())


def _open_loop_covariance(
    plant: Plant, K: Array, continuous: tuple[Array, Array] | None, B_known: bool
) -> Array | None:
    """Carry the step's covariance over to (A, B), through the logarithm's midpoint derivative."""
    if plant.covariance is None:
        return None
    m, n = K.shape
    left, right = np.eye(n), np.eye(n + m)
    right[n:, :n] = K
    if B_known:
        right[n:] = 0
    if continuous is not None:
        half_back = scipy.linalg.expm(-augmented(*continuous, 0) * plant.steps.dt / 2)
        left, right = half_back[:n, :n] / plant.steps.dt, right @ half_back
    if B_known:
        right[:, n:] = 0
    covariance = plant.covariance
    for _ in range(2):  # one side, then the other
        covariance = (left @ covariance.reshape(-1, n, n + m) @ right).reshape(n * (n + m), -1).T
    return covariance


def stepping(model: Model, plant: Plant, K: Array, discrete: bool) -> Plant:
    """The plant as the model would step it, about the operating point that the data shows."""
    if model.B is None:
        return plant
    dt = plant.steps.dt
    if discrete:
        transition, response = model.closed_loop, model.B
        if abs(model.dt - dt) > 1e-3 * dt:
            transition, response = discretise(*undiscretise(transition, response, model.dt), dt)
    elif model.held:
        transition, response = discretise(model.closed_loop + model.B @ K, model.B, dt)
        transition = transition - response @ K
    else:
        transition, response = discretise(model.closed_loop, model.B, dt)
    rest = plant.rest
    return replace(
        plant, transition=transition, response=response, drift=rest - transition @ rest,
        held=K if model.held else None,
    )  # fmt: skip


def disagreement(plant: Plant, modelled: Plant, x: Array) -> float:
    """How far beyond noise the model's closed loop is from the data's, as a share of the motion."""
    n = x.shape[1]
    motion = x - x.mean(axis=0)
    seen = rms(motion @ (plant.transition - np.eye(n)).T)
    gap = rms(motion @ (modelled.transition - plant.transition).T)
    if plant.covariance is not None:
        blocks = plant.covariance.reshape(n, -1, n, len(plant.covariance) // n)[:, :n, :, :n]
        chance = np.einsum("iaib,ab->i", blocks, motion.T @ motion / len(x))
        gap = np.where(gap**2 > 9 * chance, gap, 0)
    scale = np.maximum(rms(motion), 1e-300)
    return float(np.linalg.norm(gap / scale) / (np.linalg.norm(seen / scale) + 1e-300))
