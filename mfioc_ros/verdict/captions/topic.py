"""Matrices with the words that they must not be shown without."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Matrix:
    """A matrix with the names of its rows and columns."""

    name: str
    values: Array
    rows: Sequence[str]
    columns: Sequence[str]
    std: Array | None = None


@dataclass(frozen=True)
class Caption:
    """Matrices under the heading and the caution that they must not be shown without."""

    part: str
    heading: str
    note: str
    matrices: Sequence[Matrix]
    trusted: bool
    folded: bool = False  # the numbers mean nothing or add nothing, so are shown on request
    equations: Sequence[str] = ()
    tables: Sequence[Sequence[Sequence[str]]] = ()  # each with its head as the first row
    remarks: Sequence[str] = ()


def titled(title: str, trusted: bool) -> str:
    """A heading that never hides a lack of trust."""
    return title if trusted else f"{title}: not trusted"


def is_diagonal(matrix: Matrix) -> bool:
    """Whether its diagonal tells all."""
    return np.array_equal(matrix.values, np.diag(np.diag(matrix.values)))


def compact(matrix: Matrix) -> Matrix:
    """A diagonal matrix as the one row of its diagonal."""
    diagonal = np.diag(matrix.values)
    if len(diagonal) == 1 or not is_diagonal(matrix):
        return matrix
    std = None if matrix.std is None else np.diag(matrix.std)[None]
    return Matrix(f"diag {matrix.name}", diagonal[None], [""], matrix.columns, std)
