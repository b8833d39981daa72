"""The conditions for K to be optimal, which are linear in the weights, and their sensitivity.

With P the cost to go of K, the residual is `B'P - R K`, or `B'P F - R K` in discrete time.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.layout import Layout, layout_of
from mfioc_ros.inverse.lyapunov import Lyapunov
from mfioc_ros.support.arrays import Array


class Conditions:
    """The residual's mn entries for one gain, closed loop and B."""

    def __init__(self, layout: Layout, K: Array, F: Array, B: Array, discrete: bool) -> None:
        self.layout, self.K, self.F, self.B, self.discrete = layout, K, F, B, discrete
        self.m, self.n = K.shape
        self.lyapunov = Lyapunov(F, discrete)
        identity = np.eye(self.n)
        self._after = F if discrete else identity
        self._signals = np.concatenate([identity, K])  # Q + K'R K = signals' diag(Q, R) signals
        self._adjoints: Array | None = None

    def cost_to_go(self, weights: Array) -> Array:
        """P of one weight vector, or of each row of a stack."""
        return self.lyapunov.solve(self._signals.T @ self.layout.matrix(weights) @ self._signals)

    def matrix(self) -> Array:
        """G, with the residual `G @ weights`; one Lyapunov solve a row or a column."""
        m, n, layout = self.m, self.n, self.layout
        if layout.size < m * n and self._adjoints is None:
            basis = np.eye(layout.size)
            pull = self.B.T @ self.cost_to_go(basis) @ self._after
            columns: Array = pull - layout.matrix(basis)[:, n:, n:] @ self.K
            return columns.reshape(-1, m * n).T
        rows = self._signals @ self.adjoints() @ self._signals.T
        rows[:, n:, n:] -= _symmetric_products(np.eye(m), self.K)
        return layout.vector(rows)

    def adjoints(self) -> Array:
        """For each entry of `B'P` (or `B'P F`), the Y that makes it `<Y, Q + K'R K>`."""
        if self._adjoints is None:
            self._adjoints = self.lyapunov.solve_adjoint(_symmetric_products(self.B, self._after))
        return self._adjoints

    def plant_sensitivity(self, P: Array) -> Array:
        """The residual's derivative by `hstack([A, B]).ravel()`, where K is optimal with P."""
        m, n = self.m, self.n
        ahead = P @ self._after
        by_A = 2 * ahead @ self.adjoints()
        if self.discrete:
            by_A += _products(P @ self.B, np.eye(n))
        by_B = np.einsum("kj,il->ijkl", ahead, np.eye(m)).reshape(m * n, n, m) - by_A @ self.K.T
        return np.concatenate([by_A, by_B], axis=2).reshape(m * n, -1)


def rows_with_cost_to_go(layout: Layout, K: Array, F: Array, discrete: bool) -> Array:
    """The Lyapunov equation as rows over (Q, R, P).

    P is counted in units of the closed loop's mean time constant, so that seconds and
    milliseconds give the same norm.
    """
    n = len(F)
    symmetric = layout_of((n, False))
    basis = symmetric.matrix(np.eye(symmetric.size))
    signals = np.concatenate([np.eye(n), K])
    if discrete:
        rate, change = 1 - (F @ F).trace() / n, F @ basis @ F.T - basis
    else:
        rate, change = -F.trace() / n, F @ basis + basis @ F.T
    return np.hstack([layout.vector(signals @ basis @ signals.T), symmetric.vector(change) / rate])


def _products(left: Array, right: Array) -> Array:
    """The outer product of each column of `left` with each column of `right`."""
    products: Array = left.T[:, None, :, None] * right.T[None, :, None, :]
    return products.reshape(-1, len(left), len(right))


def _symmetric_products(left: Array, right: Array) -> Array:
    products = _products(left, right)
    symmetric: Array = 0.5 * (products + products.swapaxes(1, 2))
    return symmetric
