"""A controller's equations as a linear system that turns logged signals into a residual."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_are

from mfioc_ros.signals.filters import Recursion
from mfioc_ros.stats.thresholds import SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

_TRICKLE = 1e-100  # keeps decaying runs out of the subnormal numbers, which are very slow


@dataclass(frozen=True)
class FitSignals:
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

    @property
    def commands(self) -> Array:
        """Their columns."""
        return np.arange(self.noisy - len(self.scale), self.noisy)

    def neighbours(self, shifts: range) -> tuple[Array, Array]:
        """The rows that have all these neighbours in their piece, and the neighbours' signals."""
        piece, rows = np.cumsum(self.first), np.arange(-shifts[0], len(self) - shifts[-1])
        rows = rows[piece[rows + shifts[0]] == piece[rows + shifts[-1]]]
        return rows, self.signals[rows[:, None] + np.array(shifts)]

    def part(self, rows: slice) -> FitSignals:
        """These consecutive rows."""
        first = self.first[rows].copy()
        first[0] = True
        return FitSignals(self.signals[rows], self.counted[rows], first, self.noisy, self.scale)


@dataclass(frozen=True)
class ResidualFilter:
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


class ResidualRun:
    """ε over the signals, with ξ at the start of each piece chosen by least squares."""

    def __init__(self, system: ResidualFilter, series: FitSignals) -> None:
        self._system, self._series = system, series
        n, count = system.order, len(series)
        F, H, D = system.matrix[:n, :n], system.matrix[n:, :n], system.matrix[n:, n:]
        self._partial = np.flatnonzero(~series.counted.all(axis=1))
        transitions = np.repeat([F + system.J @ H], count, axis=0)
        transitions[self._partial] = F + system.J * series.counted[self._partial, None] @ H
        self._recur = Recursion(np.roll(transitions, 1, axis=0), count, series.first).run

        forced = series.signals @ D.T
        drive = np.full((1 + n, count, n), _TRICKLE)
        pushes = series.signals @ system.matrix[:n, n:].T + (forced * series.counted) @ system.J.T
        drive[0] += self._delayed(pushes)
        drive[1:, series.first] = np.eye(n)[:, None]
        runs = self._recur(drive)
        errors = (runs.reshape(-1, n) @ H.T).reshape(1 + n, count, -1)
        errors[0] += forced
        whitened = self._whitened(errors)

        self.states, self._bases = runs[0].copy(), []
        for piece in series.pieces:
            basis, inverse = _span(whitened[1:, piece].reshape(n, -1))
            start = -inverse @ (basis @ whitened[0, piece].ravel())
            self.states[piece] += (start @ runs[1:, piece].reshape(n, -1)).reshape(-1, n)
            self._bases.append(basis)
        self.errors: Array = self.states @ H.T + forced  # ε, whether it is counted or not
        self.residual: Array = (self.errors * series.counted) @ system.W.T
        self.misfit = float(np.vdot(self.residual, self.residual))
        self.freedom = int(series.counted.sum()) - sum(map(len, self._bases))

    def jacobian(self, slopes: ResidualFilter) -> Array:
        """The derivative of the flat residual by each parameter, in rows, with the starts free."""
        system, series, n = self._system, self._series, self._system.order
        known, errors = np.hstack([self.states, series.signals]), self.errors * series.counted
        direct = known @ slopes.matrix[:, n:].swapaxes(1, 2)
        into = np.concatenate([slopes.matrix[:, :n] + system.J @ slopes.matrix[:, n:], slopes.J], 2)
        drive = self._delayed(np.hstack([known, errors])) @ into.swapaxes(1, 2)
        # That fed back every error, so those that are not counted are taken out again.
        rows = self._partial[~np.roll(series.first, -1)[self._partial]]
        drive[:, rows + 1] -= (direct[:, rows] * ~series.counted[rows]) @ system.J.T
        drive += _TRICKLE
        direct += (self._recur(drive).reshape(-1, n) @ system.matrix[n:, :n].T).reshape(
            direct.shape
        )
        moved = self._whitened(direct) + errors @ slopes.W.swapaxes(1, 2)
        flat: Array = moved.reshape(len(moved), -1)
        width = errors.shape[1]
        for piece, basis in zip(series.pieces, self._bases, strict=True):
            block = flat[:, piece.start * width : piece.stop * width]
            block -= (block @ basis.T) @ basis
        return flat

    def _whitened(self, errors: Array) -> Array:
        errors[:, self._partial] *= self._series.counted[self._partial]
        whitened: Array = np.dot(errors.reshape(-1, errors.shape[2]), self._system.W.T)
        return whitened.reshape(errors.shape)

    def _delayed(self, rows: Array) -> Array:
        delayed = np.roll(rows, 1, axis=0)
        delayed[self._series.first] = 0
        return delayed


def run_system(
    matrix: Array, order: int, signals: Array, first: Array, counted: Array | bool = True
) -> ResidualRun:
    """`[[F, G], [H, D]]` over these signals, from the starts that minimise its counted outputs."""
    m = len(matrix) - order
    rows = FitSignals(signals, np.broadcast_to(counted, (len(signals), m)), first, 0, np.ones(m))
    return ResidualRun(ResidualFilter(matrix, np.zeros((order, m)), np.eye(m)), rows)


def _span(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows with the same span, and the matrix that takes their weights to `rows`'s."""
    norms = np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    basis, strengths, mixes = np.linalg.svd((rows / norms[:, None]).T, full_matrices=False)
    kept = strengths > 1e-13 * strengths[0]
    return basis[:, kept].T, mixes[kept].T / strengths[kept] / norms[:, None]


def lqr_gain(A: Array, B: Array, Q: Array) -> Array:
    """The discrete LQR gain for R = I, and Q made definite."""
    R = np.eye(B.shape[1])
    P = solve_discrete_are(A, B, Q + SINGLE_PRECISION * np.trace(Q) * np.eye(len(A)), R)
    return np.asarray(np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))


def spectral_radius(F: Array) -> float:
    """The largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(F)).max())
