"""Weights that explain more than one stationary gain: Gauss-Newton, each step the conic problem.

    minimise ‖r(Q, Q_final, R)‖²   subject to   Q, Q_final ⪰ 0,  R ≻ 0

r is any misfit in standard errors that the weights' common scale does not change.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.linalg import LinAlgError
from scipy.optimize import least_squares

from mfioc_ros.inverse.conic import ConicSolution
from mfioc_ros.inverse.gap import chi_square_limit
from mfioc_ros.inverse.layout import Layout, layout_of
from mfioc_ros.inverse.nearest import HALVINGS, SETTLED, STEPS
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.step import SHRINK, Step, predict
from mfioc_ros.support.arrays import Array

_LEAST = 1e-4  # of the largest weight, at a start in logarithms
_FARTHEST = 16.0  # in logarithms, from that start

# From the weights' vector to r and its Jacobian. Raises LinAlgError where they give no gain.
Residual = Callable[[Array], tuple[Array, Array]]


def weights_layout(problem: ScaledProblem, final: bool) -> Layout:
    """Of diag(Q, R), or of diag(Q, Q_final, R)."""
    states, commands = problem.layout.blocks
    return layout_of(*[states] * (1 + final), commands)


def with_final(problem: ScaledProblem, weights: Array, factor: float = 1.0) -> Array:
    """(Q, R) as (Q, factor Q, R)."""
    Q, R = (weights[span] for span in problem.layout.spans)
    return np.concatenate([Q, factor * Q, R])


def matrices(problem: ScaledProblem, weights: Array) -> tuple[Array, Array, Array]:
    """Q, Q_final and R of a vector or a stack. Q_final is Q unless the vector has its own."""
    n, m = problem.n, problem.m
    whole = weights_layout(problem, weights.shape[-1] > problem.layout.size).matrix(weights)
    return whole[..., :n, :n], whole[..., -n - m : -m, -n - m : -m], whole[..., -m:, -m:]


@dataclass(frozen=True)
class WeightsFit:
    """r at some weights. `problem` has the units, the structure and the solver."""

    problem: ScaledProblem
    weights: Array
    offset: Array
    jacobian: Array
    runs: list[ConicSolution] = field(default_factory=list)

    @property
    def has_final(self) -> bool:
        """Whether Q_final is a weight of its own."""
        return len(self.weights) > self.problem.layout.size

    @property
    def layout(self) -> Layout:
        """Of the weights."""
        return weights_layout(self.problem, self.has_final)

    @cached_property
    def chi_square(self) -> float:
        """‖r‖²."""
        return float(self.offset @ self.offset)

    @property
    def fits(self) -> bool:
        """Whether chance explains it."""
        return self.chi_square <= chi_square_limit(self.layout, self.weights, len(self.offset))

    def step(self, groups: Array) -> Step:
        """The conic problem here, with the scale of each group of states and commands held."""
        return Step(self, np.hstack([groups[:, : self.problem.n * self.has_final], groups]))

    def in_units_of(self, deviation: float) -> WeightsFit:
        """With errors that many times larger."""
        return replace(self, offset=self.offset / deviation, jacobian=self.jacobian / deviation)


def descend(
    problem: ScaledProblem, residual: Residual, start: Array, groups: Array, goal: float = np.inf
) -> WeightsFit:
    """The local minimum. It stops early if the χ² that it predicts stays far above `goal`."""
    runs: list[ConicSolution] = []

    def at(weights: Array) -> WeightsFit:
        offset, jacobian = residual(weights)
        if not (np.isfinite(offset).all() and np.isfinite(jacobian).all()):
            raise LinAlgError("the gain is not finite")
        return WeightsFit(problem, weights, offset, jacobian, runs)

    misfit = at(start)
    for _ in range(STEPS):
        target = misfit.step(groups).solve(runs)
        hope = predict(misfit, target)
        excess = max(misfit.chi_square - len(misfit.offset), 0.0)
        hopeless = hope > max(2 * goal, 0.5 * misfit.chi_square)
        if hopeless or misfit.chi_square - hope < SETTLED + 1e-3 * excess:
            break
        better = _search_line(at, misfit, target)
        if better is None:
            break
        misfit = better
    return misfit


def opened(problem: ScaledProblem, residual: Residual, start: Array) -> Array:
    """A start for `descend` where a final weight makes the valley of χ² narrow and curved.

    Trust-region steps in the logarithms of the diagonal weights follow it; conic ones creep.
    """
    diagonal = weights_layout(problem, len(start) > problem.layout.size).on_diagonal
    first = np.maximum(start[diagonal], _LEAST * start[diagonal].max())

    def weights_of(logarithms: Array) -> Array:
        weights = np.zeros(len(start))
        weights[diagonal] = first * np.exp(np.clip(logarithms - 1, -_FARTHEST, _FARTHEST))
        return weights

    @lru_cache(maxsize=1)
    def at(logarithms: bytes) -> tuple[Array, Array]:
        weights = weights_of(np.frombuffer(logarithms))
        try:
            offset, jacobian = residual(weights)
        except LinAlgError:
            return np.full_like(opening, np.inf), np.zeros(0)
        return offset, (jacobian * weights)[:, diagonal]

    if not np.isfinite(opening := residual(weights_of(np.ones(len(first))))[0]).all():
        raise LinAlgError("the gain is not finite")
    # SciPy takes the first trust radius from the size of the start.
    found = least_squares(
        lambda x: at(x.tobytes())[0],
        np.ones(len(first)),
        lambda x: at(x.tobytes())[1],
        max_nfev=STEPS,
        ftol=1e-2,
    )
    return weights_of(found.x)


def _search_line(
    at: Callable[[Array], WeightsFit], misfit: WeightsFit, target: Array
) -> WeightsFit | None:
    # With no Q at all the gain is zero whatever R is, and no step leads back from there.
    states = misfit.problem.layout.spans[0]
    collapses = np.linalg.norm(target[states]) < SHRINK**2 * np.linalg.norm(misfit.weights[states])
    for length in (1 - collapses * SHRINK) * 0.5 ** np.arange(2 * HALVINGS):
        with suppress(LinAlgError):
            trial = at(misfit.weights + length * (target - misfit.weights))
            if trial.chi_square < misfit.chi_square:
                return trial
    return None
