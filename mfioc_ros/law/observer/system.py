"""A controller's equations as a linear system that turns logged signals into a residual."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mfioc_ros.support.arrays import Array

_TRICKLE = 1e-100  # keeps decaying runs out of the subnormal numbers, which are very slow


@dataclass(frozen=True)
class Series:
    """Signals in rows. The leading `noisy` columns, outputs then commands, may hold noise."""

    signals: Array
    counted: Array  # for each row and command, whether its residual is evidence
    first: Array  # whether a row begins a piece, before which the system's state is unknown
    noisy: int
    scale: Array  # each command's deviation

    def __len__(self) -> int:
        return len(self.signals)

    @cached_property
    def pieces(self) -> list[slice]:
        """The runs of consecutive steps."""
        edges = [*np.flatnonzero(self.first), len(self)]
        return list(map(slice, edges, edges[1:]))

    def part(self, rows: slice) -> Series:
        """These consecutive rows."""
        first = self.first[rows].copy()
        first[0] = True
        return Series(self.signals[rows], self.counted[rows], first, self.noisy, self.scale)


@dataclass(frozen=True)
class System:
    """`ξ⁺ = F ξ + G s + J ε` and `ε = H ξ + D s` on signals s, with `W ε` of unit variance.

    Every matrix may be a stack, as the derivatives by the parameters are.
    """

    matrix: Array  # [[F, G], [H, D]]
    J: Array
    W: Array

    @property
    def order(self) -> int:
        """The length of ξ."""
        return int(self.J.shape[-2])


class Response:
    """A system run over a series, each piece from the start that suits it best."""

    def __init__(self, system: System, series: Series) -> None:
        self._system, self._series = system, series
        n, count = system.order, len(series)
        self._H = H = system.matrix[n:, :n]
        corrections = series.counted @ (system.J.T[:, :, None] * H[:, None]).reshape(len(H), -1)
        self._band = _band(system.matrix[:n, :n] + corrections.reshape(count, n, n), series.first)

        forced = series.signals @ system.matrix[:, n:].T
        drive = np.full((1 + n, count, n), _TRICKLE)
        drive[0] = self._delayed(forced[:, :n] + self._fed_back(forced[:, n:]))
        drive[1:, series.first] = np.eye(n)[:, None]
        runs = self._recur(drive)
        errors = runs @ H.T
        errors[0] += forced[:, n:]
        errors *= series.counted
        whitened = errors @ system.W.T

        self.states, self._bases = runs[0], []
        for piece in series.pieces:
            basis, inverse = _span(whitened[1:, piece].reshape(n, -1))
            start = -inverse @ (basis @ whitened[0, piece].ravel())
            self.states[piece] += np.tensordot(start, runs[1:, piece], 1)
            self._bases.append(basis)
        self.errors: Array = self.states @ H.T + forced[:, n:]  # ε of all rows
        self.residual: Array = (self.errors * series.counted) @ system.W.T
        self.misfit = float(np.vdot(self.residual, self.residual))
        self.freedom = int(series.counted.sum()) - sum(map(len, self._bases))

    def jacobian(self, slopes: System) -> Array:
        """The derivative of the flat residual by each parameter, in rows, with the starts free."""
        system, series, n = self._system, self._series, self._system.order
        errors = self.errors * series.counted
        direct = np.hstack([self.states, series.signals]) @ slopes.matrix.swapaxes(1, 2)
        drive = direct[..., :n]
        if system.J.any():
            drive = drive + errors @ slopes.J.swapaxes(1, 2) + self._fed_back(direct[..., n:])
        moved = self._recur(self._delayed(drive)) @ self._H.T + direct[..., n:]
        moved = (moved * series.counted) @ system.W.T + errors @ slopes.W.swapaxes(1, 2)
        flat: Array = moved.reshape(len(moved), -1)
        width = errors.shape[1]
        for piece, basis in zip(series.pieces, self._bases, strict=True):
            block = flat[:, piece.start * width : piece.stop * width]
            block -= (block @ basis.T) @ basis
        return flat

    def _fed_back(self, errors: Array) -> Array:
        return np.asarray((errors * self._series.counted) @ self._system.J.T)

    def _delayed(self, drive: Array) -> Array:
        delayed = np.roll(drive, 1, axis=-2)
        delayed[..., self._series.first, :] = 0
        return delayed + _TRICKLE

    def _recur(self, drive: Array) -> Array:
        """`ξ[k] = F[k-1] ξ[k-1] + drive[k]` for a stack of drives, as one triangular solve."""
        columns = drive.reshape(len(drive), -1).T
        solved = lapack.dtbtrs(self._band, columns, uplo="L", diag="U", overwrite_b=1)[0]
        return np.asarray(solved.T.reshape(drive.shape))


def _band(transitions: Array, first: Array) -> Array:
    """The recursion's matrix in LAPACK's band storage, cut before each piece."""
    count, n, _ = transitions.shape
    band = np.zeros((count, n, 2 * n))
    for column in range(n):
        band[:, column, n - column : 2 * n - column] = -transitions[:, :, column]
    band[np.roll(first, -1)] = 0
    return band.reshape(count * n, 2 * n).T


def _span(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows with the same span, and the matrix that takes their weights to `rows`'s."""
    norms = np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    basis, strengths, mixes = np.linalg.svd((rows / norms[:, None]).T, full_matrices=False)
    kept = strengths > 1e-13 * strengths[0]
    return basis[:, kept].T, mixes[kept].T / strengths[kept] / norms[:, None]


def spectral_radius(F: Array) -> float:
    """The largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(F)).max())
