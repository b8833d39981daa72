"""The LQR design that a simulated robot runs: the truth to compare an estimate with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

from mfioc_ros.sim.plants import Plant
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Expert:
    """`u = -K x` is optimal for (A, B, Q, R), which are scaled so that `tr R = m`.

    A hand-tuned gain has NaN for its weights.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    K: Array


def design(plant: Plant, dt: float | None = None, urgency: float = 1.0) -> Expert:
    """The plant's LQR with Q times `urgency`: continuous, or discrete at the step `dt`."""
    A, B = (plant.A, plant.B) if dt is None else held(plant, dt)
    return regulator(A, B, plant.Q * urgency, plant.R, discrete=dt is not None)


def frozen(plant: Plant, speed: float) -> Plant:
    """A plant that varies with its speed, as it is at this one."""
    A, B = plant.at_speed(speed) if plant.at_speed else (plant.A, plant.B)
    return replace(plant, A=A, B=B)


def gain_table(plant: Plant, dt: float | None, urgency: float) -> Callable[[float], Array]:
    """K at any speed, on lines between the designs at `plant.speeds`."""
    gains = [design(frozen(plant, speed), dt, urgency).K for speed in plant.speeds]
    table: Callable[[float], Array] = make_interp_spline(plant.speeds, gains, k=1)
    return table


def regulator(A: Array, B: Array, Q: Array, R: Array, discrete: bool) -> Expert:
    """The LQR of any model."""
    scale = len(R) / np.trace(R)
    Q, R = Q * scale, R * scale
    if not discrete:
        return Expert(A, B, Q, R, np.linalg.solve(R, B.T @ solve_continuous_are(A, B, Q, R)))
    P = solve_discrete_are(A, B, Q, R)
    return Expert(A, B, Q, R, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))


def held(plant: Plant, dt: float) -> tuple[Array, Array]:
    """(A, B) of the linearised plant over one step with the command held."""
    n, m = plant.B.shape
    step = expm(np.block([[plant.A, plant.B], [np.zeros((m, n + m))]]) * dt)
    return step[:n, :n], step[:n, n:]
