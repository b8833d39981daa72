"""Least squares on a command's averages at each time scale, and the surest of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.law.memory.pieces import Levels
from mfioc_ros.law.memory.regression import Equation, Solution
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import TINY
from mfioc_ros.stats.regression import EXACT
from mfioc_ros.support.arrays import Array

COARSER = 4  # from each time scale to the next
_FEWEST_AVERAGES = 15  # and `_FOR_EACH_TERM`, below which no coarser scale is tried
_FOR_EACH_TERM = 3


def solve(equation: Equation, width: int = 1, guess: Array | None = None) -> Solution | None:
    """At one time scale; None if it leaves too few averages. A `guess` tells how they drift."""
    table, piece = equation.pieces.averages(equation.table, width)
    size, levels = equation.X.shape[1], piece if equation.integrals.any() else 0 * piece
    count = np.count_nonzero(levels[1:] == levels[:-1])
    if count < (size + 3 if width == 1 else _FEWEST_AVERAGES + _FOR_EACH_TERM * size):
        return None
    drift = 0.0
    if equation.integrals.any():
        if guess is None:
            plain = Levels(piece).whiten(table[:, np.r_[:size, -1]])
            guess = project(plain[:, :-1].T, plain[:, -1])[0]
        drift = _drift(equation, guess, table, piece)
    return _least_squares(equation, width, Levels(levels, drift).whiten(table), drift)


def scales(equation: Equation) -> list[Solution]:
    """At time scales from the finest on; none if the rows are too few."""
    finest = solve(equation)
    if finest is None or finest.exact:
        return [finest] if finest else []
    # The finest residual bounds the noise most closely.
    found, equation = [finest], replace(equation, noise=equation.noise * finest.noise_bound)
    while coarser := solve(equation, COARSER * found[-1].width, found[-1].coefficients):
        found.append(coarser)
    return found


def least_uncertain(solutions: Sequence[Solution]) -> Solution:
    """The one with the smallest errors."""
    if len(solutions) == 1:
        return solutions[0]
    return min(solutions, key=lambda each: np.log(each.covariance.diagonal() + TINY).sum())


def _least_squares(equation: Equation, width: int, table: Array, drift: float) -> Solution:
    size = equation.X.shape[1]
    X, noise, y = table[:, :size], table[:, size:-1], table[:, -1]
    norms = np.sqrt(np.einsum("ij,ij->j", X, X))
    norms[norms <= EXACT * np.abs(equation.X).max(axis=0)] = np.inf  # the levels hold all of it
    gram = X.T @ X / norms / norms[:, None]
    energy, turn = np.linalg.eigh(gram)
    root = turn / np.sqrt(np.maximum(energy, 10 * np.finfo(float).eps)) / norms[:, None]
    coefficients, residual = np.zeros(size), y
    for _ in range(2 if energy.min(initial=1) > 1e-6 else 3):  # to win back what X'X loses
        coefficients = coefficients + root @ (root.T @ (X.T @ residual))
        residual = y - X @ coefficients
    return Solution(equation, width, coefficients, residual, X, noise, root, drift)


def _drift(equation: Equation, coefficients: Array, table: Array, piece: Array) -> float:
    """The drift that logging noise would give the integrals, as a share of the white residual."""
    size = len(coefficients)
    noise = table[:, size:-1]
    series = [
        table[:, -1] - table[:, :size] @ coefficients,
        noise @ coefficients,
        noise @ (coefficients * equation.integrals),
    ]
    left, passed, walk = ((np.diff(series)[:, piece[1:] == piece[:-1]]) ** 2).sum(axis=1)
    drift = 2 * float(walk / max(left, passed, TINY))
    return drift if drift * len(piece) ** 2 > 1 else 0.0  # less than that never shows
