"""The problem in coordinates where every state and command has unit RMS, and the way back."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.layout import layout_of
from mfioc_ros.support.arrays import Array


class ScaledProblem:
    """A `CostProblem` free of units. Weights are vectors: `layout`'s coordinates of diag(Q, R)."""

    def __init__(self, problem: CostProblem) -> None:
        self.source = problem
        self.m, self.n = m, n = problem.K.shape
        self.discrete = problem.discrete
        self.layout = layout_of((n, problem.diagonal), (m, problem.diagonal))
        self._scale = np.concatenate([problem.state_scale, problem.command_scale])
        self._units = self._scale[:, None] * self._scale
        ratios = self._scale / self._scale[:, None]
        self._plant_ratios = ratios[:n]
        self.K: Array = problem.K * ratios[n:, :n]
        self.F: Array = problem.closed_loop * ratios[:n, :n]
        self.B: Array | None = None if problem.B is None else problem.B * ratios[:n, n:]
        self.K_covariance = _scale_covariance(problem.K_covariance, ratios[n:, :n])
        self.plant_covariance = _scale_covariance(problem.plant_covariance, ratios[:n])
        stated = [each for each in (self.K_covariance, self.plant_covariance) if each is not None]
        self.uncertain = bool(stated)
        self.largest_variance = max((each.diagonal().max() for each in stated), default=0.0)
        self.least_norm = isinstance(problem.prior, str)
        self.prior: Array = self.layout.on_diagonal.astype(float)
        if not isinstance(problem.prior, str):
            self._adopt_prior(*problem.prior)

    def _adopt_prior(self, Q: Array | None, R: Array | None) -> None:
        if Q is None and R is None:
            return
        n, weights = self.n, np.eye(self.layout.order)
        if Q is not None:
            weights[:n, :n] = Q * self._units[:n, :n]
        if R is not None:
            weights[n:, n:] = R * self._units[n:, n:]
        self.prior = self.layout.vector(weights) * (self.m / weights[n:, n:].trace())

    def split(self, weights: Array) -> tuple[Array, Array]:
        """(Q, R) of a weight vector."""
        matrix = self.layout.matrix(weights)
        return matrix[: self.n, : self.n], matrix[self.n :, self.n :]

    def command_part(self, weights: Array) -> Array:
        """The weights with Q set to zero."""
        part = weights.copy()
        part[self.layout.spans[0]] = 0
        return part

    def model_in_user_units(self, A: Array, B: Array, weights: Array, P: Array) -> dict[str, Any]:
        """A, B, Q, R and P by name, with `tr R = m`."""
        n = self.n
        matrix = self.layout.matrix(weights) / self._units
        factor = self.m / matrix[n:, n:].trace()
        return {
            "A": A / self._plant_ratios[:, :n],
            "B": B / self._plant_ratios[:, n:],
            "Q": matrix[:n, :n] * factor,
            "R": matrix[n:, n:] * factor,
            "P": P / self._units[:n, :n] * factor,
        }

    def errors_in_user_units(self, weights: Array, deviations: Array) -> dict[str, Any]:
        """Q_std and R_std by name, from independent one-sigma deviations of the weights in rows."""
        units = self._units[self.layout.rows, self.layout.columns]
        weights, deviations = weights / units, deviations / units
        trace = self.command_part(self.layout.on_diagonal / self.m)
        scale = trace @ weights
        deviations = (deviations - np.outer(deviations @ trace, weights / scale)) / scale
        Q_std, R_std = self.split(np.sqrt((deviations**2).sum(axis=0)))
        return {"Q_std": Q_std, "R_std": R_std}


def _scale_covariance(covariance: Array | None, ratios: Array) -> Array | None:
    if covariance is None or not covariance.any():
        return None
    scaled: Array = covariance * np.outer(ratios, ratios)
    return scaled
