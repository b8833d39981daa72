"""A quick look at whether further regressors would explain a residual."""

from __future__ import annotations

import numpy as np

from mfioc_ros.stats.regression import whiten
from mfioc_ros.support.arrays import Array

SCREENED_ROWS = 1000  # enough to see what explains a few percent


def spread_of(rows: Array, count: int = SCREENED_ROWS) -> Array:
    """The indices of at most `count` of the flagged rows, from first to last."""
    index = np.flatnonzero(rows)
    if len(index) <= count:
        return index
    return np.asarray(index[np.linspace(0, len(index) - 1, count).astype(int)])


class Screen:
    """What least squares on some regressors leaves of the targets."""

    def __init__(self, regressors: Array, targets: Array) -> None:
        self._basis = whiten(regressors - regressors.mean(axis=0))[0]
        self.residual = self.beyond(targets)
        self.energy = np.maximum(_energy(self.residual), 1e-300)

    def beyond(self, columns: Array) -> Array:
        """The part of each column that the regressors and a constant do not explain."""
        centred = columns - columns.mean(axis=0)
        left: Array = centred - self._basis @ (self._basis.T @ centred)
        return left

    def shares(self, columns: Array) -> Array:
        """The squared partial correlation of each column with each target (columns × targets)."""
        new = self.beyond(columns)
        size = _energy(new) + 1e-20 * _energy(columns) + 1e-300
        shares: Array = (new.T @ self.residual) ** 2 / size[:, None] / self.energy
        return shares

    def left_by(self, columns: Array) -> Array:
        """The residual once these columns are regressors too."""
        basis = whiten(self.beyond(columns))[0]
        left: Array = self.residual - basis @ (basis.T @ self.residual)
        return left


def _energy(columns: Array) -> Array:
    energy: Array = np.einsum("ij,ij->j", columns, columns)
    return energy
