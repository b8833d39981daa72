"""How far the LQR gain of some weights is from K, measured against the data's uncertainty."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mfioc_ros.arrays import Array
from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.riccati import regulator, relative_distance, solve
from mfioc_ros.inverse.scaling import ScaledProblem

ROUNDING_SHARE = 1e-3  # of the tolerance: the deviation that even an exact K is granted
LEAST_VARIANCE = 1e-10  # as a share of the largest, since covariances may be singular


class Gap:
    """The gap from K to the LQR gain of `weights`, linearised at the plant moved by `shift`.

    With `at_data` the Riccati solve is replaced by one Newton step from K itself, which serves
    for weights that are still far from right.
    """

    def __init__(
        self, problem: ScaledProblem, weights: Array, shift: Array, at_data: bool = False
    ) -> None:
        assert problem.B is not None
        m, n, discrete = problem.m, problem.n, problem.discrete
        self.problem, self.weights, self.shift = problem, weights, shift
        self.A = problem.F + problem.B @ problem.K + shift[:, :n]
        self.B = problem.B + shift[:, n:]
        Q, self.R = problem.split(weights)
        self.gain = problem.K if at_data else regulator(self.A, self.B, Q, self.R, discrete).K
        closed_loop = self.A - self.B @ self.gain
        self.conditions = Conditions(problem.layout, self.gain, closed_loop, self.B, discrete)
        self.P = self.conditions.cost_to_go(weights)
        self._stiffness = self.R + self.B.T @ self.P @ self.B if discrete else self.R

        offset = (self.gain - problem.K).ravel()
        covariance = np.zeros((m * n, m * n))
        if problem.K_covariance is not None:
            covariance += problem.K_covariance
        if problem.plant_covariance is not None:
            sensitivity = self._as_gain(self.conditions.plant_sensitivity(self.P))
            self._plant_gain_covariance = problem.plant_covariance @ sensitivity.T
            covariance += sensitivity @ self._plant_gain_covariance
            offset = offset - sensitivity @ shift.ravel()
        rounding = (ROUNDING_SHARE * problem.source.tolerance) ** 2 * np.mean(problem.K**2)
        least = max(rounding, LEAST_VARIANCE * covariance.diagonal().max(), 1e-30)
        self._root = cholesky(covariance + least * np.eye(m * n), lower=True, check_finite=False)
        self.distance = relative_distance(problem.K + offset.reshape(m, n), problem.K)
        # For nearby weights w the gap is `offset + jacobian @ w` standard errors.
        self.offset = self._whiten(offset)
        self.jacobian = self.in_sigmas(self.conditions.matrix())
        self.chi_square = self.predict(weights) if at_data else float(self.offset @ self.offset)

    def predict(self, weights: Array) -> float:
        """The squared gap of other weights, to first order."""
        gap = self.offset + self.jacobian @ weights
        return float(gap @ gap)

    def likeliest_shift(self, weights: Array) -> Array:
        """The plant's share of closing the gap that `weights` leave."""
        if self.problem.plant_covariance is None:
            return self.shift
        pull = self._whiten(self.offset + self.jacobian @ weights, trans=1)
        shift: Array = -self._plant_gain_covariance @ pull
        return shift.reshape(self.shift.shape)

    def in_sigmas(self, residuals: Array) -> Array:
        """Columns of the conditions' residuals as gaps in standard errors."""
        return self._whiten(self._as_gain(residuals))

    def _as_gain(self, residuals: Array) -> Array:
        inverse = solve(self._stiffness, np.eye(self.problem.m))
        return (inverse @ residuals.reshape(self.problem.m, -1)).reshape(residuals.shape)

    def _whiten(self, gaps: Array, trans: int = 0) -> Array:
        white: Array = solve_triangular(self._root, gaps, trans, lower=True, check_finite=False)
        return white
