"""How far the LQR gain of some weights is from K, measured against the data's uncertainty."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack
from scipy.special import chdtri

from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.conic import ACTIVITY
from mfioc_ros.inverse.layout import Layout
from mfioc_ros.inverse.riccati import regulator, relative_distance
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.thresholds import FALSE_ALARM, ZERO_WEIGHT
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.progress import advance

ROUNDING_SHARE = 1e-3  # of the tolerance: the deviation that even an exact K is granted
LEAST_VARIANCE = 1e-10  # as a share of the largest, since covariances may be singular
SMALL_DEFECT = 0.02  # in squared standard errors
VARIANCE_MARGIN = 1.5  # the covariances are themselves estimates
CLOSED = 1e4  # times an exact K's variance: a defect this small is well inside the tolerance
QUICK = 0.1  # of the defect; a move in the last metric that leaves more calls for a new one


def covariance_root(covariance: Array, least: float = 0.0) -> Array:
    """An invertible Cholesky factor, also of a singular or slightly indefinite estimate."""
    least = max(least, LEAST_VARIANCE * covariance.diagonal().max(), 1e-40)
    floor = least * np.eye(len(covariance))
    try:
        return np.linalg.cholesky(covariance + floor)
    except LinAlgError:
        values, axes = np.linalg.eigh(covariance)
        return np.linalg.cholesky((axes * np.abs(values)) @ axes.T + floor)


def chi_square_limit(layout: Layout, weights: Array, count: int) -> float:
    """The largest χ² that chance leaves of `count` equations once these weights are fitted."""
    values = np.linalg.eigvalsh(layout.matrix(weights))
    zeros = int(np.count_nonzero(values < ZERO_WEIGHT * values[-1]))
    on_boundary = zeros if layout.blocks[0][1] else zeros * (zeros + 1) // 2
    constrained = count - min(len(weights) - 1, count) + on_boundary
    return VARIANCE_MARGIN * float(chdtri(min(max(constrained, 1), count), FALSE_ALARM))


class Metric:
    """The uncertainty of a gap: K's own, and the plant's through the gain's sensitivity to it."""

    def __init__(self, problem: ScaledProblem, sensitivity: Array | None) -> None:
        self.sensitivity, covariance = sensitivity, problem.K_covariance
        rounding = (ROUNDING_SHARE * problem.source.tolerance) ** 2 * np.mean(problem.K**2)
        self.gain_variances: Array = covariance.diagonal() + CLOSED * rounding + 1e-30
        if sensitivity is not None and problem.plant_covariance is not None:
            self._plant_with_gap = problem.plant_covariance @ sensitivity.T.copy()
            covariance = covariance + sensitivity @ self._plant_with_gap
        self._root = covariance_root(covariance, rounding)

    def whiten(self, gaps: Array, trans: int = 0) -> Array:
        """Gaps in standard errors."""
        white: Array = lapack.dtrtrs(self._root, gaps, lower=1, trans=trans)[0]
        return white

    def plant_share(self, white: Array) -> Array:
        """The likeliest move of the plant toward closing a gap of these standard errors."""
        shift: Array = -self._plant_with_gap @ self.whiten(white, trans=1)
        return shift


class Gap:
    """The gap from K to the LQR gain of `weights`, linearised at the plant moved by `shift`.

    With `at_data` the Riccati solve is replaced by one Newton step from K itself, which serves
    for weights that are still far from right. The `metric` of a gap nearby saves most of the time.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        weights: Array,
        shift: Array,
        at_data: bool = False,
        metric: Metric | None = None,
    ) -> None:
        advance(ACTIVITY)
        m, n, discrete = problem.m, problem.n, problem.discrete
        self.problem, self.weights, self.shift = problem, weights, shift
        self.layout = problem.layout
        self.A, self.B = (problem.plant + shift)[:, :n], (problem.plant + shift)[:, n:]
        Q, self.R = problem.split(weights)
        self.gain = problem.K if at_data else regulator(self.A, self.B, Q, self.R, discrete).K
        closed_loop = self.A - self.B @ self.gain
        self.conditions = Conditions(problem.layout, self.gain, closed_loop, self.B, discrete)
        self.P = self.conditions.cost_to_go(weights)
        self._stiffness = self.R + self.B.T @ self.P @ self.B if discrete else self.R
        self.metric = metric = metric or Metric(problem, self._sensitivity())

        offset = (self.gain - problem.K).ravel()
        if metric.sensitivity is not None:
            offset = offset - metric.sensitivity @ shift.ravel()
        self.distance = relative_distance(problem.K + offset.reshape(m, n), problem.K)
        # For nearby weights w the gap is `offset + jacobian @ w` standard errors.
        self.offset = metric.whiten(offset)
        self.chi_square = float(self.offset @ self.offset)

        # The defect is what the plant's shift should have closed of the gap and has not.
        self.defect = self.defect_in_gain = 0.0
        if metric.sensitivity is not None:
            defect = metric.sensitivity @ (shift - self.likeliest_shift()).ravel()
            self.defect = float(np.sum(metric.whiten(defect) ** 2))
            self.defect_in_gain = float(np.max(defect**2 / metric.gain_variances))
        self.merit = self.chi_square + self.defect

    @cached_property
    def matrix(self) -> Array:
        """Of the conditions of optimality."""
        return self.conditions.matrix()

    @cached_property
    def jacobian(self) -> Array:
        return self.metric.whiten(self._as_gain(self.matrix))

    @cached_property
    def limit(self) -> float:
        """The largest χ² that the uncertainty explains."""
        return chi_square_limit(self.layout, self.weights, len(self.offset))

    def likeliest_shift(self, weights: Array | None = None) -> Array:
        """The plant's share of closing this gap, or the one that other `weights` leave."""
        if self.metric.sensitivity is None:
            return self.shift
        gap = self.offset if weights is None else self.offset + self.jacobian @ weights
        return self.metric.plant_share(gap).reshape(self.shift.shape)

    def with_plant_settled(self, precisely: bool = False) -> Gap:
        """Move the plant until the defect is small beside all errors, or beside K's own."""
        gap = self
        for _ in range(12 if precisely else 3):
            if gap.defect < SMALL_DEFECT and not (precisely and gap.defect_in_gain > 1):
                break
            moved = gap._moved(gap.metric) if gap.defect < 1 else gap
            if not moved.defect < QUICK * gap.defect:
                moved = gap._moved(None)
            if not moved.defect < gap.defect:
                break
            gap = moved
        return gap

    def at(self, weights: Array, shift: Array, at_data: bool = False) -> Gap:
        """The gap of other weights. On an exact plant it has the same metric."""
        metric = self.metric if self.metric.sensitivity is None else None
        return Gap(self.problem, weights, shift, at_data, metric)

    def _moved(self, metric: Metric | None) -> Gap:
        try:
            return Gap(self.problem, self.weights, self.likeliest_shift(), metric=metric)
        except LinAlgError:
            return self

    def _sensitivity(self) -> Array | None:
        if self.problem.plant_covariance is None:
            return None
        return self._as_gain(self.conditions.plant_sensitivity(self.P))

    def _as_gain(self, residuals: Array) -> Array:
        inverse = np.linalg.inv(self._stiffness)
        return (inverse @ residuals.reshape(self.problem.m, -1)).reshape(residuals.shape)
