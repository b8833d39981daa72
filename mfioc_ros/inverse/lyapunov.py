"""Lyapunov equations, thousands at a time."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from mfioc_ros.support.arrays import Array

BLOCK = 6  # rows of a block: larger ones make fewer, but costlier, Kronecker systems
MANY = 100  # equations from which it pays to solve them together


class Lyapunov:
    """Solves `F'P + P F + W = 0` or `F'P F - P + W = 0` for many W from one Schur form of F."""

    def __init__(self, F: Array, discrete: bool) -> None:
        """Raises LinAlgError unless F is stable."""
        F, _, _, scale, _ = lapack.dgebal(F, scale=1)
        if discrete:  # Cayley's transform gives a continuous equation with the same solution
            identity = np.eye(len(F))
            inverse = np.linalg.inv(F + identity)
            F = (F - identity) @ inverse
        self._triangle, _, growth, _, axes, _, failed = lapack.dgees(is_stable, F)
        if failed or not growth.max() < 0:
            raise LinAlgError("the closed loop is not stable")
        self._out, self._adjoint_out = axes / scale[:, None], axes * scale[:, None]
        self._in, self._adjoint_in = self._adjoint_out, self._out
        if discrete:
            self._in = np.sqrt(2) * scale[:, None] * (inverse @ axes)
            self._adjoint_in = np.sqrt(2) / scale[:, None] * (inverse.T @ axes)

    def solve(self, W: Array) -> Array:
        """P for one symmetric W, or for each of a stack."""
        return _substitute(self._triangle, W, self._in, self._out)

    def solve_adjoint(self, W: Array) -> Array:
        """The same with F' in place of F, whose Schur form is F's transposed and reversed."""
        into, out = self._adjoint_in[:, ::-1].copy(), self._adjoint_out[:, ::-1].copy()
        return _substitute(np.asfortranarray(self._triangle.T[::-1, ::-1]), W, into, out)


def is_stable(real: float, imaginary: float) -> bool:
    """Of a continuous pole, as LAPACK asks."""
    return real < 0


def _substitute(T: Array, W: Array, into: Array, out: Array) -> Array:
    stack = into.T @ W @ into
    if stack.size >= MANY * T.size:
        stack = _solve_together(T, stack)
    else:
        for entry in stack.reshape(-1, *T.shape):
            entry[:] = lapack.dtrsyl(T, T, entry, "T", "N")[0]
    P = out @ stack @ out.T
    symmetric: Array = -0.5 * (P + P.swapaxes(-1, -2))
    return symmetric


def _solve_together(T: Array, stack: Array) -> Array:
    """X of `T'X + X T = C` for each symmetric C, block by block for all of them at once."""
    n = len(T)
    borders = [row + bool(T[row, row - 1]) for row in range(BLOCK, n - 1, BLOCK)]  # whole 2 × 2s
    blocks = [slice(*pair) for pair in pairwise([0, *borders, n])]
    X = np.ascontiguousarray(stack.transpose(1, 2, 0))
    for index, i in enumerate(blocks):
        X[i, i.start :] -= np.tensordot(T[: i.start, i], X[: i.start, i.start :], (0, 0))
        for j in blocks[index:]:
            known = X[i, j] - T[: j.start, j].T @ X[i, : j.start]
            rows, columns, count = known.shape
            system = np.kron(T[i, i], np.eye(columns)) + np.kron(np.eye(rows), T[j, j])
            inverse = np.linalg.inv(system.T)
            X[i, j] = (inverse @ known.reshape(-1, count)).reshape(known.shape)
            X[j, i] = X[i, j].swapaxes(0, 1)
    return np.ascontiguousarray(X.transpose(2, 0, 1))
