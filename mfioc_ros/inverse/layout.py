"""Coordinates for a block-diagonal symmetric matrix such as diag(Q, R)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from mfioc_ros.support.arrays import Array


class Layout:
    """Scaled half-vectorisation: every vector is a symmetric matrix with the same norm."""

    def __init__(self, blocks: tuple[tuple[int, bool], ...]) -> None:
        """Each block is its order, and whether it is diagonal."""
        rows: list[int] = []
        columns: list[int] = []
        self.blocks: list[tuple[int, bool]] = list(blocks)
        self.spans: list[slice] = []  # each block's part of a vector
        self.order = 0
        for order, diagonal in blocks:
            row, column = np.diag_indices(order) if diagonal else np.triu_indices(order)
            self.spans.append(slice(len(rows), len(rows) + len(row)))
            rows.extend(row + self.order)
            columns.extend(column + self.order)
            self.order += order
        self.size = len(rows)
        self.rows, self.columns = np.array(rows), np.array(columns)
        self.on_diagonal = self.rows == self.columns
        self._weight = np.where(self.on_diagonal, 1.0, np.sqrt(2.0))
        self._places = self.rows * self.order + self.columns
        self._source = np.zeros((self.order, self.order), dtype=np.intp)
        self._share = np.zeros((self.order, self.order))
        for entries in ((self.rows, self.columns), (self.columns, self.rows)):
            self._source[entries] = np.arange(self.size)
            self._share[entries] = 1 / self._weight

    def matrix(self, vector: Array) -> Array:
        """The matrix of a vector, or of each row of a stack."""
        return vector.take(self._source, axis=-1) * self._share

    def vector(self, matrix: Array) -> Array:
        """The coordinates of a symmetric matrix, or of each one of a stack."""
        flat = matrix.reshape(*matrix.shape[:-2], self.order**2)
        vector: Array = flat.take(self._places, axis=-1) * self._weight
        return vector

    def project(self, vector: Array) -> Array:
        """The nearest point with every block positive semidefinite."""
        values, axes = np.linalg.eigh(self.matrix(vector))
        return self.vector((axes * np.maximum(values, 0.0)) @ axes.T)


@lru_cache(maxsize=64)
def layout_of(*blocks: tuple[int, bool]) -> Layout:
    """A shared layout, since building one costs more than a small solve."""
    return Layout(blocks)
