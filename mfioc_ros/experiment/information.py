"""How the errors of a fitted plant, and of the weights found from it, depend on the motion.

Least squares of a step on z = (x, u) leaves errors in [A, B] with the covariance `W ⊗ inv(S)`,
where W is the process noise and S the sum of z z' over the run. The variance of any linear function
of [A, B] is therefore `tr(M inv(S))` for some M, here called its emphasis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.support.arrays import Array

_RIDGE = 1e-12  # of a unit diagonal: keeps conditions that no noise touches from dividing by zero


@dataclass(frozen=True)
class Sensitivity:
    """The conditions for K to be optimal, linearised about diagonal weights."""

    by_plant: Array  # condition × n × (n + m), for the entries of [A, B]
    by_freedom: Array  # condition × free direction
    freedoms: Array  # weight × free direction: the changes that keep each group's scale
    noise: Array  # W, in the units of the rows of [A, B]

    def errors(self, moments: Array) -> Array:
        """The standard error of each weight after a run with the sum of squares `moments`."""
        slopes = self._slopes(moments)
        variances = (slopes * (self.noise @ slopes @ inverse(moments))).sum(axis=(1, 2))
        errors: Array = np.sqrt(np.maximum(variances, 0))
        return errors

    def emphasis(self, moments: Array, units: Array) -> Array:
        """M for the sum of the weights' variances, each in its unit, for runs like this one."""
        slopes = self._slopes(moments) / units[:, None, None]
        emphasis: Array = (slopes.transpose(0, 2, 1) @ self.noise @ slopes).sum(axis=0)
        return emphasis

    def _slopes(self, moments: Array) -> Array:
        """Each weight's derivative by [A, B], when the conditions are weighted by their errors."""
        flat = self.by_plant.reshape(len(self.by_plant), -1)
        spread = (self.noise @ self.by_plant @ inverse(moments)).reshape(flat.shape) @ flat.T
        weighted = self.by_freedom.T @ inverse(spread)
        solution = self.freedoms @ inverse(weighted @ self.by_freedom) @ weighted
        slopes: Array = (solution @ flat).reshape(-1, *self.by_plant.shape[1:])
        return slopes


def linearise(conditions: Conditions, weights: Array, groups: Array, noise: Array) -> Sensitivity:
    """About the diagonals of Q and R. A row of `groups` marks commands that share a scale."""
    n, m = conditions.n, conditions.m
    by_plant = conditions.plant_sensitivity(conditions.cost_to_go(weights))
    freedoms = scipy.linalg.block_diag(np.eye(n), scipy.linalg.null_space(groups))
    return Sensitivity(
        by_plant.reshape(-1, n, n + m), conditions.matrix() @ freedoms, freedoms, noise
    )


def inverse(matrix: Array) -> Array:
    """Of a positive semidefinite matrix whose rows may be in any units."""
    scale = np.sqrt(np.maximum(np.diag(matrix), np.finfo(float).tiny))
    units = np.outer(scale, scale)
    inverted: Array = np.linalg.inv(matrix / units + _RIDGE * np.eye(len(matrix))) / units
    return inverted
