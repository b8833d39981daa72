"""Rows in pieces, each with a level of its own, seen at a chosen time scale.

A linear law holds for any average of its rows. Averaging quiets the noise that a difference
amplifies, and a level for each piece stands for an integrator's unknown start.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_matrix

from mfioc_ros.signals.filters import first_order
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Pieces:
    """The rows that a law should explain, and those before which its integrals may have jumped."""

    usable: Array
    breaks: Array

    @cached_property
    def rows(self) -> Array:
        """The numbers of the usable rows."""
        return np.flatnonzero(self.usable)

    @cached_property
    def piece(self) -> Array:
        """For each of `rows`, a number that it shares with the rest of its piece."""
        return np.asarray(np.cumsum(self.breaks)[self.rows])

    @cached_property
    def _scales(self) -> dict[int, tuple[csr_matrix, Array]]:
        return {}

    @cached_property
    def _parts(self) -> dict[bytes, Pieces]:
        return {}

    def without(self, rows: Array, breaks: Array | None = None) -> Pieces:
        """With these rows left out. Unless other `breaks` are given, each of them ends a piece.

        The same rows give the same object, so that all commands share what is computed on it.
        """
        usable, breaks = self.usable & ~rows, self.breaks | (rows if breaks is None else breaks)
        if np.array_equal(usable, self.usable) and np.array_equal(breaks, self.breaks):
            return self
        return self._parts.setdefault(usable.tobytes() + breaks.tobytes(), Pieces(usable, breaks))

    def averages(self, values: Array, width: int) -> tuple[Array, Array]:
        """Triangular averages of some columns, `width` rows apart, and the piece of each."""
        if width == 1:
            return _rows(values, self.rows), self.piece
        if width not in self._scales:
            piece, span = self.piece, 2 * width - 1
            first = np.arange(max(len(piece) - span + 1, 0))
            place = first - np.searchsorted(piece, piece[first])
            first = first[(place % width == 0) & (piece[first] == piece[first + span - 1])]
            hat = (width - np.abs(np.arange(span) - width + 1)) / width**2
            rows = self.rows[first[:, None] + np.arange(span)].ravel()
            content = np.tile(hat, len(first)), rows, np.arange(len(first) + 1) * span
            matrix = csr_matrix(content, shape=(len(first), len(self.usable)))
            self._scales[width] = matrix, piece[first]
        matrix, piece = self._scales[width]
        return np.asfortranarray(matrix @ values), piece


def smoothed(values: Array, width: int) -> Array:
    """Triangular averages about every row, whatever the pieces."""
    return np.asarray(uniform_filter1d(uniform_filter1d(values, width, axis=0), width, axis=0))


def _rows(values: Array, rows: Array) -> Array:
    """Of columns that each lie together in memory, as LAPACK wants them; a view if possible."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
        return values[rows[0] : rows[-1] + 1]
    return values.T.take(rows, axis=1).T


class Levels:
    """Takes the levels out of a series: white noise, plus a random walk that restarts each piece.

    `drift` is the variance of the walk's steps as a share of the white noise's. The steps of such
    a series have a tridiagonal covariance, which is factored once.
    """

    def __init__(self, piece: Array, drift: float = 0.0) -> None:
        self._later = np.flatnonzero(piece[1:] == piece[:-1]) + 1
        self.count = len(self._later)
        diagonal = np.full(max(self.count, 2), 2 + drift)
        beside = np.zeros(len(diagonal) - 1)
        beside[: max(self.count - 1, 0)] = -1.0 * (np.diff(self._later) == 1)
        self._diagonal, self._beside = dpttrf(diagonal, beside)[:2]

    def whiten(self, values: Array) -> Array:
        """Columns as innovations, in which levels and drift are white noise."""
        steps = _rows(np.diff(values, axis=0), self._later - 1)
        if self.count < 2 or not steps.size:
            return np.asarray(steps / np.sqrt(self._diagonal[0]))
        innovations = first_order(np.append(0.0, -self._beside), steps)
        innovations /= np.sqrt(self._diagonal)[:, None]
        return innovations

    def of(self, series: Array) -> Array:
        """The most likely level at each row."""
        steps = np.zeros(len(self._diagonal))
        steps[: self.count] = series[self._later] - series[self._later - 1]
        pull = dpttrs(self._diagonal, self._beside, steps)[0][: self.count]
        level = series.copy()
        level[self._later] -= pull
        level[self._later - 1] += pull
        return level
