"""A quick measure of whether a gain was designed with diagonal weights, to compare many gains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtri

from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.lyapunov import Lyapunov
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.spare import spare_equations
from mfioc_ros.support.arrays import Array

# Shares of K by which it may miss optimality with no noise to blame, as a model's rounding would.
_MISSES = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3)
_BY_CHANCE = 0.1  # how near to an optimal gain a wrong split of the poles usually comes
_FALSE_ALARM = 1e-3
_REWEIGHTINGS = 3


class Optimality(NamedTuple):
    """What the conditions of optimality say of one gain."""

    plausible: bool  # some weights give it, within its errors
    evidence: float  # log odds that it was designed so: zero unless spare equations hold
    miss: float = 0.0  # the share of K by which they then fail, beyond its errors and rounding


class DiagonalConditions:
    """`R K = B'P`, or `B'P F` in discrete time: linear in the diagonals of Q and R."""

    def __init__(self, problem: CostProblem) -> None:
        """Raises LinAlgError unless the closed loop is stable."""
        scaled = ScaledProblem(problem)
        K, F, B = scaled.K, scaled.F, np.asarray(scaled.B)
        m, n = K.shape
        if not np.isfinite(F).all():
            raise np.linalg.LinAlgError("the gain is not finite")
        both = np.vstack([np.eye(n), K])
        P = Lyapunov(F, problem.discrete).solve(both[:, :, None] * both[:, None, :])
        R = np.concatenate([np.zeros((n, m, m)), np.eye(m)[:, :, None] * np.eye(m)])
        self._defects = R @ K - B.T @ P @ (F if problem.discrete else np.eye(n))
        self._curvatures = R + problem.discrete * B.T @ P @ B
        self._size = float(np.linalg.norm(K)) / np.sqrt(K.size)
        self._covariance = scaled.K_covariance

    def distance(self) -> float:
        """From K to the nearest optimal gain, as a share of K, to first order."""
        count = self._defects[0].size
        return self._least(np.eye(count) / self._size / np.sqrt(count), 1)

    def chi_square(self, miss: float) -> tuple[float, float]:
        """That distance in K's errors and a further share `miss`, and those errors' size."""
        count = self._defects[0].size
        covariance = np.zeros((count, count)) if self._covariance is None else self._covariance
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(0) + (miss * self._size) ** 2
        error = float(np.sqrt(variances.mean())) / self._size
        return self._least((axes / np.sqrt(variances)).T, _REWEIGHTINGS) ** 2, error

    def _least(self, whitening: Array, rounds: int) -> float:
        """Newton's step from K is the defect over the curvature, which the weights decide too."""
        m = self._curvatures.shape[1]
        inverse, least = np.eye(m), np.inf
        for _ in range(rounds if m > 1 else 1):
            steps = whitening @ (inverse @ self._defects).reshape(len(self._defects), -1).T
            trace = np.einsum("ij,kji->k", inverse, self._curvatures) / m
            rows = np.vstack([steps / np.abs(whitening).max() / self._size, trace])
            units = np.linalg.norm(rows, axis=0) + np.finfo(float).tiny
            weights = nnls(rows / units, np.eye(len(rows))[-1], maxiter=100 * len(units))[0] / units
            curvature = np.tensordot(weights, self._curvatures, 1)
            inverse = np.linalg.inv(curvature + 1e-12 * np.trace(curvature) * np.eye(m))
            step = inverse @ np.tensordot(weights, self._defects, 1)
            least = min(least, float(np.linalg.norm(whitening @ step.ravel())))
        return least


def distance_from_optimal(problem: CostProblem) -> float:
    """As a share of the gain; infinite for one that does not stabilise."""
    try:
        return DiagonalConditions(problem).distance()
    except np.linalg.LinAlgError:
        return np.inf


def optimality(problem: CostProblem) -> Optimality:
    """Each spare equation that holds to within ε is a coincidence of about ε in `_BY_CHANCE`."""
    try:
        conditions = DiagonalConditions(problem)
        tests = [conditions.chi_square(miss) for miss in _MISSES]
    except np.linalg.LinAlgError:
        return Optimality(False, 0.0)
    spare = spare_equations(problem) or 0
    limit = chdtri(spare + 1, _FALSE_ALARM)
    odds = [spare * np.log(_BY_CHANCE / error) - value / 2 for value, error in tests]
    best = int(np.argmax(odds))
    miss = _MISSES[best] if odds[best] > 0 and tests[0][0] > limit else 0.0
    return Optimality(any(value <= limit for value, _ in tests), max(odds[best], 0.0), miss)
