"""How far the LQR gain of some weights is from K, measured against the data's uncertainty."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.conic import ACTIVITY
from mfioc_ros.inverse.riccati import regulator, relative_distance, solve
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.progress import advance

ROUNDING_SHARE = 1e-3  # of the tolerance: the deviation that even an exact K is granted
LEAST_VARIANCE = 1e-10  # as a share of the largest, since covariances may be singular
SMALL_DEFECT = 0.02  # in squared standard errors


def covariance_root(covariance: Array, least: float = 0.0) -> Array:
    """An invertible Cholesky factor, also of a singular or slightly indefinite estimate."""
    least = max(least, LEAST_VARIANCE * covariance.diagonal().max(), 1e-40)
    floor = least * np.eye(len(covariance))
    try:
        return np.linalg.cholesky(covariance + floor)
    except LinAlgError:
        values, axes = np.linalg.eigh(covariance)
        return np.linalg.cholesky((axes * np.abs(values)) @ axes.T + floor)


class Gap:
    """The gap from K to the LQR gain of `weights`, linearised at the plant moved by `shift`.

    With `at_data` the Riccati solve is replaced by one Newton step from K itself, which serves
    for weights that are still far from right.
    """

    def __init__(
        self, problem: ScaledProblem, weights: Array, shift: Array, at_data: bool = False
    ) -> None:
        advance(ACTIVITY)
        m, n, discrete = problem.m, problem.n, problem.discrete
        self.problem, self.weights, self.shift = problem, weights, shift
        self.A = problem.F + problem.B @ problem.K + shift[:, :n]
        self.B: Array = problem.B + shift[:, n:]
        Q, self.R = problem.split(weights)
        self.gain = problem.K if at_data else regulator(self.A, self.B, Q, self.R, discrete).K
        closed_loop = self.A - self.B @ self.gain
        self.conditions = Conditions(problem.layout, self.gain, closed_loop, self.B, discrete)
        self.P = self.conditions.cost_to_go(weights)
        self._stiffness = self.R + self.B.T @ self.P @ self.B if discrete else self.R

        gap = offset = (self.gain - problem.K).ravel()
        covariance = problem.K_covariance.copy()
        rounding = (ROUNDING_SHARE * problem.source.tolerance) ** 2 * np.mean(problem.K**2)
        variances = covariance.diagonal() + 1e4 * rounding + 1e-30
        if problem.plant_covariance is not None:
            sensitivity = self._as_gain(self.conditions.plant_sensitivity(self.P))
            self._plant_gain_covariance = problem.plant_covariance @ sensitivity.T
            covariance += sensitivity @ self._plant_gain_covariance
            offset = gap - sensitivity @ shift.ravel()
        self._root = covariance_root(covariance, rounding)
        self.distance = relative_distance(problem.K + offset.reshape(m, n), problem.K)
        # For nearby weights w the gap is `offset + jacobian @ w` standard errors.
        self.offset = self._whiten(offset)
        self.chi_square = self.merit = float(self.offset @ self.offset)

        # The defect is what the plant's shift should have closed of the gap and has not.
        self.defect = self.defect_in_gain = 0.0
        if problem.plant_covariance is not None:
            defect = sensitivity @ (shift - self.likeliest_shift()).ravel()
            self.defect = float(np.sum(self._whiten(defect) ** 2))
            self.defect_in_gain = float(np.max(defect**2 / variances))
            self.merit += self.defect

    @cached_property
    def matrix(self) -> Array:
        """Of the conditions of optimality."""
        return self.conditions.matrix()

    @cached_property
    def jacobian(self) -> Array:
        return self._whiten(self._as_gain(self.matrix))

    def predict(self, weights: Array) -> float:
        """The squared gap of other weights, to first order."""
        gap = self.offset + self.jacobian @ weights
        return float(gap @ gap)

    def likeliest_shift(self, weights: Array | None = None) -> Array:
        """The plant's share of closing this gap, or the one that other `weights` leave."""
        if self.problem.plant_covariance is None:
            return self.shift
        gap = self.offset if weights is None else self.offset + self.jacobian @ weights
        shift: Array = -self._plant_gain_covariance @ self._whiten(gap, trans=1)
        return shift.reshape(self.shift.shape)

    def with_plant_settled(self, precisely: bool = False) -> Gap:
        """Move the plant until the defect is small beside all errors, or beside K's own."""
        gap = self
        for _ in range(12 if precisely else 3):
            if gap.defect < SMALL_DEFECT and not (precisely and gap.defect_in_gain > 1):
                break
            try:
                moved = Gap(self.problem, self.weights, gap.likeliest_shift())
            except LinAlgError:
                break
            if not moved.defect < gap.defect:
                break
            gap = moved
        return gap

    def _as_gain(self, residuals: Array) -> Array:
        inverse = solve(self._stiffness, np.eye(self.problem.m))
        return (inverse @ residuals.reshape(self.problem.m, -1)).reshape(residuals.shape)

    def _whiten(self, gaps: Array, trans: int = 0) -> Array:
        white: Array = lapack.dtrtrs(self._root, gaps, lower=1, trans=trans)[0]
        return white
