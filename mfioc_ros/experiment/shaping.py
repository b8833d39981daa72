"""The periodic dither that teaches most for the peaks that it causes.

The spectrum and the phases are sought together: the dither is scaled until its worst signal just
fills its room, and `tr(M inv(S))` of that motion is minimised. The peak is smoothed as a p-norm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mfioc_ros.experiment.information import inverse
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.progress import advance

NORMS = (4, 8, 16, 32, 64, 128)  # each round starts from the last, and comes nearer the true peak
ITERATIONS = 30  # a round; twice as many gain about 1%
_NEGLIGIBLE = 1e-4  # a squared share of the peak; smaller ones would underflow, which is slow


@dataclass(frozen=True)
class Problem:
    """The leading signals of y are the regressors z = (x, u)."""

    response: Array  # frequency × signal × command
    room: Array  # the peak that the dither may give each signal
    background: Array  # the covariance of z without dither

    def signals(self, dither: Array) -> Array:
        return _filtered(self.response, dither)

    def filling(self, dither: Array) -> Array:
        """The dither, scaled so that its worst signal just fills its room."""
        scaled: Array = dither / np.abs(self.signals(dither) / self.room).max()
        return scaled

    def moments(self, dither: Array) -> Array:
        """The mean of z z'."""
        z = self.signals(dither)[:, : len(self.background)]
        moments: Array = self.background + z.T @ z / len(z)
        return moments


def shape(problem: Problem, start: Array, emphasis: Callable[[Array], Array]) -> Array:
    """One period of dither, improved from `start`. `emphasis` gives M for a mean of z z'."""
    # In these coordinates every frequency and command uses about the same share of the room.
    use = np.linalg.norm(problem.response / problem.room[:, None], axis=1)
    colour = np.eye(start.shape[1]) / np.where(use > 0, use, np.inf)[:, None, :]
    coloured = Problem(problem.response @ colour, problem.room, problem.background)
    point = start
    for norm in NORMS:
        advance("shaping the dither")
        point = coloured.filling(point)
        size = np.linalg.norm(point)
        M = emphasis(coloured.moments(point))
        found = minimize(
            _cost,
            point.ravel() / size,
            args=(coloured, M, norm),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": ITERATIONS},
        )
        point = found.x.reshape(start.shape)
    return problem.filling(_filtered(colour, point))


def _cost(point: Array, problem: Problem, M: Array, norm: int) -> tuple[float, Array]:
    """`log tr(M inv(S))` and its gradient."""
    y = problem.signals(point.reshape(-1, problem.response.shape[2]))
    count, size = len(y), len(M)
    shares = y / problem.room
    top = np.abs(shares).max()
    squares = np.maximum((shares / top) ** 2, _NEGLIGIBLE)
    powers = squares ** (norm // 2 - 1)
    total = (powers * squares).sum()
    peak = top * (total / count) ** (1 / norm)

    z = y[:, :size] / peak
    precision = inverse(problem.background + z.T @ z / count)
    cost = float((M * precision).sum())
    by_z = -2 / (count * cost) * z @ (precision @ M @ precision)
    by_y = -(by_z * z).sum() * powers * shares / (problem.room * total * top**2)
    by_y[:, :size] += by_z / peak
    return np.log(cost), _filtered(problem.response.conj().transpose(0, 2, 1), by_y).ravel()


def _filtered(response: Array, signal: Array) -> Array:
    spectrum = np.einsum("fij,fj->fi", response, np.fft.rfft(signal, axis=0))
    return np.fft.irfft(spectrum, len(signal), axis=0)
