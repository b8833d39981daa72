"""The covariance of a matrix's entries, in factors: 48 states would take 66 MB in full."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Covariance:
    """Of `M.ravel()`: the sum of `kron(rows[t], columns[t])` and of each deviation's square."""

    rows: Array  # terms × n × n
    columns: Array  # terms × p × p
    deviations: Array  # any number × n × p

    @classmethod
    def of_product(cls, rows: Array, columns: Array) -> Covariance:
        """One Kronecker product."""
        return cls(rows[None], columns[None], np.zeros((0, len(rows), len(columns))))

    @classmethod
    def of_deviations(cls, deviations: Array) -> Covariance:
        """The errors are multiples of these matrices, each independent and of deviation 1."""
        _, n, p = deviations.shape
        return cls(np.zeros((0, n, n)), np.zeros((0, p, p)), deviations)

    def __add__(self, other: Covariance | None) -> Covariance:
        if other is None:
            return self
        return Covariance(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.deviations, other.deviations]),
        )

    def mapped(self, left: Array, right: Array) -> Covariance:
        """Of `left @ M @ right`."""
        return Covariance(
            left @ self.rows @ left.T,
            right.T @ self.columns @ right,
            left @ self.deviations @ right,
        )

    def scaled(self, factors: Array) -> Covariance:
        """Of `M * factors`, where the factors are a change of units: a matrix of rank one."""
        return self.mapped(np.diag(factors[:, 0]), np.diag(factors[0] / factors[0, 0]))

    @property
    def std(self) -> Array:
        """Each entry's standard error, in the shape of M."""
        variances = np.einsum("tii,tjj->ij", self.rows, self.columns)
        return np.asarray(np.sqrt(np.abs(variances + (self.deviations**2).sum(axis=0))))

    def diagonal(self) -> Array:
        """Each entry's variance."""
        return self.std.ravel() ** 2

    def of_row(self, row: int) -> Array:
        """The covariance of one row of M."""
        own = self.deviations[:, row]
        return np.asarray(np.tensordot(self.rows[:, row, row], self.columns, 1) + own.T @ own)

    def __matmul__(self, other: Array) -> Array:
        count, n, p = self.deviations.shape
        flat = self.deviations.reshape(count, n * p)
        product: Array = flat.T @ (flat @ other)
        for rows, columns in zip(self.rows, self.columns, strict=True):
            mixed = (rows @ other.reshape(n, -1)).reshape(n, p, -1)
            product += (columns @ mixed).reshape(other.shape)
        return product

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        count, n, p = self.deviations.shape
        flat = self.deviations.reshape(count, n * p)
        products = np.tensordot(self.rows, self.columns, (0, 0)).transpose(0, 2, 1, 3)
        return np.asarray(products.reshape(n * p, -1) + flat.T @ flat, dtype=dtype)
