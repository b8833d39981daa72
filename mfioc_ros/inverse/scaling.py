"""The problem in coordinates where every state and command has unit RMS, and the way back."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mfioc_ros.inverse.cost import CostProblem, CostSolution, Factored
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
        self.K_std = _errors(problem.K_covariance, ratios[n:, :n])
        self.plant_std = _errors(problem.plant_covariance, ratios[:n])
        stated = problem.K_covariance is not None or problem.plant_covariance is not None
        self.largest_error = max(self.K_std.max(), self.plant_std.max()) if stated else 0.0
        self.uncertain = bool(self.largest_error)
        self.least_norm = isinstance(problem.prior, str)
        self.prior: Array = self.layout.on_diagonal.astype(float)
        if not isinstance(problem.prior, str):
            self._adopt_prior(*problem.prior)

    @cached_property
    def K_covariance(self) -> Array:
        """Of the scaled `K.ravel()`; zero when K is exact."""
        if self.source.K_covariance is None:
            return np.zeros((self.K.size, self.K.size))
        ratios = (self._scale[: self.n] / self._scale[self.n :, None]).ravel()
        covariance: Array = self.source.K_covariance * np.outer(ratios, ratios)
        return covariance

    @cached_property
    def plant_covariance(self) -> Array | Factored | None:
        """Of the scaled `hstack([A, B]).ravel()`; None when they are exact."""
        if self.source.plant_covariance is None or not self.plant_std.any():
            return None
        left, right = np.diag(1 / self._scale[: self.n]), np.diag(self._scale)
        return mapped(self.source.plant_covariance, left, right)

    @cached_property
    def plant(self) -> Array:
        """The scaled `hstack([A, B])`, where B is known."""
        B = np.asarray(self.B)
        return np.hstack([self.F + B @ self.K, B])

    @property
    def weight_units(self) -> Array:
        """What divides each scaled weight to give the user's."""
        units: Array = self._units[self.layout.rows, self.layout.columns]
        return units

    def point_of(self, found: CostSolution) -> tuple[Array, Array]:
        """A solution's weight vector, and its shift from this problem's `hstack([A, B])`."""
        A, B, Q, R = (np.asarray(each) for each in (found.A, found.B, found.Q, found.R))
        shift = np.hstack([A, B]) * self._plant_ratios - self.plant
        return self.layout.vector(block_diag(Q, R) * self._units), shift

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

    def weights_in_user_units(self, weights: Array) -> tuple[Array, Array]:
        """Q and R, with `tr R = m`."""
        Q, R = self.split(weights / self.weight_units)
        return Q * (self.m / R.trace()), R * (self.m / R.trace())

    def errors_in_user_units(self, weights: Array, deviations: Array, groups: Array) -> Array:
        """The weights' standard errors at `tr R = m`, from independent deviations in rows.

        Each group's scale is arbitrary, so its share of `tr R` is held as it is.
        """
        weights, deviations = weights / self.weight_units, deviations / self.weight_units
        members = groups[:, self.layout.rows]
        traces = members * self.command_part(self.layout.on_diagonal)
        deviations = deviations - (deviations @ traces.T / (traces @ weights)) @ (members * weights)
        errors: Array = np.sqrt((deviations**2).sum(axis=0)) * self.m / (traces @ weights).sum()
        return errors


def mapped(covariance: Array | Factored, left: Array, right: Array) -> Array | Factored:
    """The covariance of `(left @ matrix @ right).ravel()`, from that of `matrix.ravel()`."""
    if not isinstance(covariance, np.ndarray):
        return covariance.mapped(left, right)
    for _ in range(2):  # one side, then the other
        stack = left @ covariance.reshape(-1, left.shape[1], len(right)) @ right
        covariance = stack.reshape(len(stack), -1).T
    return covariance


def _errors(covariance: Array | Factored | None, ratios: Array) -> Array:
    if covariance is None:
        return np.zeros(ratios.shape)
    errors: Array = np.sqrt(np.abs(covariance.diagonal())).reshape(ratios.shape) * ratios
    return errors
