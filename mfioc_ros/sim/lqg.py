"""The Kalman filter of a simulated expert that sees only the joints' positions."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_discrete_are

from mfioc_ros.sim.expert import held
from mfioc_ros.sim.plants import Plant
from mfioc_ros.support.arrays import Array

# The designer's variances for one step, against the sensors': a position's, and a velocity's.
_POSITION_NOISE = 0.05
_VELOCITY_NOISE = 5.0


class KalmanFilter:
    """In current form: `x̂ = x̄ + L (y - C x̄)`, and then `x̄ = A x̂ + B u`. `tr V` is the outputs'."""

    def __init__(self, plant: Plant, dt: float) -> None:
        n = len(plant.x0)
        p = min(len(plant.joints), n - 1)  # a plant without velocities hides its last state
        self.C, self.V = np.eye(p, n), np.eye(p)
        self.W = np.diag(
            np.where(np.arange(n) < len(plant.joints), _POSITION_NOISE, _VELOCITY_NOISE)
        )
        self._A, self._B = held(plant, dt)
        S = solve_discrete_are(self._A.T, self.C.T, self.W, self.V)
        self.L = np.linalg.solve(self.C @ S @ self.C.T + self.V, self.C @ S).T
        self._foreseen: Array | None = None
        self._estimate = np.zeros(n)

    def estimate(self, y: Array) -> Array:
        """The state, given this step's outputs. The first are taken as a resting robot's."""
        foreseen = self.C.T @ y if self._foreseen is None else self._foreseen
        self._estimate = foreseen + self.L @ (y - self.C @ foreseen)
        return self._estimate

    def advance(self, applied: Array) -> None:
        """End the step in which this command acted."""
        self._foreseen = self._A @ self._estimate + self._B @ applied
