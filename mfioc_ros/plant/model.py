"""The dynamics that the weights are solved on, and their step for comparing with the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.closed_loop import SteppedPlant
from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.hold import through_logarithm
from mfioc_ros.plant.loop import SUSPECT, LoopStep
from mfioc_ros.plant.timebase import discretise, undiscretise
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

SAME_STEP = 1e-3  # the share by which two steps may differ and be one


@dataclass(frozen=True)
class Model:
    """One reading of the data: `representative`, `identified` or `given`."""

    source: str
    closed_loop: Array
    B: Array | None
    dt: float
    discrete: bool
    hold: float | None = None  # seconds, when continuous A and B see the command through a hold
    covariance: Covariance | None = None  # of hstack([A, B]); None when exact or given
    hold_is_open: bool = False  # the covariance reaches the other reading of the hold

    @property
    def held(self) -> bool:
        """Whether there is such a hold."""
        return self.hold is not None


def stepping(model: Model, loop: LoopStep, K: Array) -> LoopStep:
    """The loop as the model would step it, about the operating point that the data shows."""
    if model.B is None:
        return loop
    transition, response, period = model.closed_loop, model.B, model.dt
    if model.hold is not None:
        period = model.hold
        transition, response = discretise(transition + response @ K, response, period)
        transition = transition - response @ K
    elif not model.discrete:
        (transition, response), period = discretise(transition, response, loop.dt), loop.dt
    held = K if model.hold == loop.dt else None
    if abs(period - loop.dt) > SAME_STEP * loop.dt:
        transition, response = discretise(*undiscretise(transition, response, period), loop.dt)
    drift = loop.rest - transition @ loop.rest
    return replace(loop, transition=transition, response=response, drift=drift, held=held)


def _motion_gap(plant: SteppedPlant, modelled: LoopStep) -> float:
    """How far a model's closed loop is from the data's, as a share of the motion.

    A state whose gap is within its noise does not count.
    """
    law, own, loop = plant.evidence.law, plant.evidence.memory.own, plant.loop
    x, n = law.samples.x[~law.outliers], len(loop.drift)
    motion = x - x.mean(axis=0)
    seen = rms(motion @ (loop.transition - np.eye(n)).T)
    gap = rms(motion @ (modelled.transition - loop.transition).T)
    if loop.covariance is not None:
        spread = motion.T @ motion / len(x)
        chance = [np.vdot(loop.covariance.of_row(row)[:n, :n], spread) for row in range(n)]
        gap = np.where(gap**2 > SUSPECT**2 * np.array(chance), gap, 0)
    scale = np.maximum(rms(motion), 1e-300)
    return float(
        np.linalg.norm((gap / scale)[own]) / (np.linalg.norm((seen / scale)[own]) + 1e-300)
    )


def disagreement(plant: SteppedPlant, modelled: LoopStep, identified: bool) -> float:
    """How far beyond noise a model's closed loop, or its B, is from the data's, as a share."""
    law, own, loop = plant.evidence.law, plant.evidence.memory.own, plant.loop
    gap = _motion_gap(plant, modelled)
    if not identified:
        return gap
    errors = (
        0 * loop.response if loop.covariance is None else loop.covariance.std[:, len(loop.drift) :]
    )
    size, miss, error = (
        np.linalg.norm((each * law.command_scale / law.state_scale[:, None])[own])
        for each in (loop.response, modelled.response - loop.response, errors)
    )
    return max(gap, float(miss / size)) if miss > SUSPECT * error else gap


def closed_loop_std(model: Model, plant: SteppedPlant) -> Array:
    """From the model's own errors and K's, or where it has none from those of the fitted step."""
    law, loop, n = plant.evidence.law, plant.loop, len(model.closed_loop)
    variance = np.zeros((n, n))
    if model.covariance is not None:
        variance = model.covariance.mapped(np.eye(n), np.vstack([np.eye(n), -law.K])).std ** 2
    elif loop.covariance is not None:
        left, right = np.eye(n) * model.dt / loop.dt, np.eye(n)
        if not model.discrete:
            left, right = through_logarithm(model.closed_loop, np.zeros((n, 0)), loop.dt)
        variance = loop.covariance.mapped(left, np.eye(n + len(law.K), n) @ right).std ** 2
    if model.B is not None:
        of_gain = np.einsum("ajbj->jab", law.covariance.reshape(*law.K.shape, *law.K.shape))
        variance = variance + np.einsum("ia,jab,ib->ij", model.B, of_gain, model.B)
    return np.asarray(np.sqrt(np.abs(variance)))
