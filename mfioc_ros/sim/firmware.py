"""The experts with memory, LQI, PID and LQG, and the states that they keep.

They are written apart from `signals/derived.py`, so that they are a check on it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mfioc_ros.errors import InputError
from mfioc_ros.sim.expert import Expert, held, regulator
from mfioc_ros.sim.lqg import KalmanFilter
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import Plant
from mfioc_ros.support.arrays import Array

_INTEGRAL_WEIGHT = 2.0  # an integral's weight in Q, as a multiple of its position's
_BANDWIDTH = 5.0  # rad/s, of the triple pole that a PID aims at on each joint


def design_lqi(plant: Plant, dt: float | None, urgency: float) -> Expert:
    """The LQR of the plant with integrals of its steered positions."""
    weights = _INTEGRAL_WEIGHT * np.diag(plant.Q.diagonal()[: _integrals(plant)])
    Q = urgency * block_diag(plant.Q, weights)
    return regulator(*_augmented(plant, dt), Q, plant.R, discrete=dt is not None)


def design_pid(plant: Plant, dt: float | None, urgency: float) -> Expert:
    """A PID for each joint, tuned as if the other joints were free."""
    n, m = plant.B.shape
    if n != 2 * m:
        raise InputError("a pid expert needs a motor on every joint. Set plant to arm.")
    pole, inertia = _BANDWIDTH * urgency**0.25, np.diag(1 / plant.B[m:].diagonal())
    K = np.hstack([3 * pole**2 * inertia, 3 * pole * inertia, pole**3 * inertia])
    return Expert(*_augmented(plant, dt), np.full((n + m,) * 2, np.nan), np.full((m, m), np.nan), K)


def _integrals(plant: Plant) -> int:
    """No more positions can be held at a reference than there are commands."""
    return min(plant.steered, len(plant.command_names))


def _augmented(plant: Plant, dt: float | None) -> tuple[Array, Array]:
    (n, m), count = plant.B.shape, _integrals(plant)
    if dt is None:
        A = np.vstack([plant.A, np.eye(count, n)])
        return np.hstack([A, np.zeros((n + count, count))]), np.pad(plant.B, ((0, count), (0, 0)))
    step = np.hstack(held(plant, dt))
    step = np.vstack([step, dt * step[:count]])  # I[k+1] = I[k] + dt x[k+1]
    return np.hstack([step[:, :n], np.eye(n + count, count, -n)]), step[:, -m:]


class Firmware:
    """What an expert makes of its measurements. Integrals freeze while their command saturates."""

    def __init__(self, plant: Plant, options: SimOptions, dt: float) -> None:
        self._dt, self._tau = dt, options.derivative_filter
        self._per_joint = options.expert == "pid"
        if self._tau is not None and not self._per_joint:
            raise InputError("derivative_filter is a setting of the PID. Set expert to pid.")
        joints = plant.joints[: _integrals(plant) if options.expert in ("lqi", "pid") else 0]
        self.names = tuple(f"integral({joint})" for joint in joints)
        if self._tau is not None:
            tau = f", {self._tau:g}" if self._tau else ""
            self.names += tuple(f"diff({joint}{tau})" for joint in joints)
        self._integral = self._tentative = self._rate = np.zeros(len(joints))
        self._last: Array | None = None
        self.kalman = KalmanFilter(plant, dt) if options.expert == "lqg" else None

    def as_run(self, expert: Expert) -> Expert:
        """The design, with its gains on the velocities moved to the differences if it has those."""
        if self._tau is None:
            return expert
        position, velocity, integral = np.split(expert.K, 3, axis=1)
        return replace(expert, K=np.hstack([position, 0 * velocity, integral, velocity]))

    def errors(self, x: Array, reference: Array) -> Array:
        """What the gain multiplies at this tick."""
        if self.kalman:
            x = self.kalman.estimate(self.kalman.C @ x)
        count = len(self._integral)
        self._tentative = self._integral + self._dt * (x - reference)[:count]
        if self._tau is None:
            return np.append(x - reference, self._tentative)
        moved = 0.0 if self._last is None else x[:count] - self._last
        self._rate = (self._tau * self._rate + moved) / (self._tau + self._dt)
        self._last = x[:count]
        return np.concatenate([x - reference, self._tentative, self._rate])

    def applied(self, u: Array, saturated: Array) -> None:
        """Close the tick."""
        if self.kalman:
            self.kalman.advance(u)
        frozen = saturated if self._per_joint else saturated.any()
        self._integral = np.where(frozen, self._integral, self._tentative)
