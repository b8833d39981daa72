"""Semismooth Newton steps that propose better multipliers to BSUM.

BSUM's dual comes from eliminating the multipliers y of the linear conditions. Eliminating λ
instead, as `λ = Π(-X)` with `X = prior - floor + y normals`, leaves a smooth convex function of y
with no constraints, whose gradient is the conditions' residual at `ξ = floor + Π(X)`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mfioc_ros.inverse.conic import ConicProblem, ConicSolution
from mfioc_ros.support.arrays import Array

LEAST_DAMPING = 1e-15
TRIALS = 20


class _Iterate(NamedTuple):
    y: Array
    values: Array  # X's eigenvalues, ascending
    axes: Array
    inside: Array  # Π(X)
    gradient: Array
    value: float


class Newton:
    """A damped Newton iteration on y, with a line search."""

    def __init__(self, problem: ConicProblem, multipliers: Array) -> None:
        self._problem = problem
        self._centre = problem.prior - problem.floor
        self._levels = problem.levels - problem.normals @ problem.floor
        self._normals = problem.layout.matrix(problem.normals)
        self._damping = 1e-2
        self._at = self._evaluate(problem.pull(problem.prior + multipliers))

    def improve(self, solution: ConicSolution, steps: int) -> None:
        """Take steps, handing `solution` their multipliers whenever those lower its objective."""
        problem = self._problem
        best = solution.dual_objective[-1] if solution.dual_objective else 0.0
        for _ in range(steps):
            at = self._at = self._step(self._at)
            multipliers = at.inside - self._centre - at.y @ problem.normals
            correction = at.gradient * problem.firmness
            point = at.inside + problem.floor - correction @ problem.normals
            residual = float(correction @ correction / max(point @ point, 1e-300)) ** 0.5
            objective = 0.5 * float(multipliers @ (point - problem.floor + problem.margin))
            # Near the end the objective changes by less than its rounding error.
            tied = objective <= best + 1e-14 * (abs(best) + float(multipliers @ multipliers))
            if objective < best or (tied and residual < min(solution.residuals[-1:], default=1)):
                solution.multipliers, solution.point = multipliers, point
                best = min(best, objective)
            else:
                residual = solution.residuals[-1] if solution.residuals else 1.0
            solution.record(problem, best, residual)
            if solution.outcome != "unfinished":
                return

    def _evaluate(self, y: Array) -> _Iterate:
        problem = self._problem
        values, axes = np.linalg.eigh(problem.layout.matrix(self._centre + y @ problem.normals))
        inside = problem.layout.vector((axes * np.maximum(values, 0.0)) @ axes.T)
        give = problem.slack * y
        gradient = problem.normals @ inside - self._levels + give
        value = float(0.5 * (inside @ inside) + y @ (0.5 * give - self._levels))
        return _Iterate(y, values, axes, inside, gradient, value)

    def _step(self, at: _Iterate) -> _Iterate:
        steepness = float(at.gradient @ at.gradient)
        reach = self._problem.size + float(at.y @ at.y) ** 0.5
        damping = max(self._damping * steepness**0.5 / reach, LEAST_DAMPING)
        hessian = self._hessian(at)
        hessian.flat[:: len(hessian) + 1] += 1 + self._problem.slack + damping
        _, direction, failed = lapack.dposv(hessian, -at.gradient)
        if failed:
            self._damping *= 100
            return at
        length, trial = self._search_line(at, direction)
        self._damping = max(self._damping * 0.3, 1e-6) if length == 1 else min(self._damping * 2, 1)
        return trial

    def _search_line(self, at: _Iterate, direction: Array) -> tuple[float, _Iterate]:
        """Find a lower point where the slope has eased, so that it lies beyond any kink."""
        slope = float(at.gradient @ direction)
        rounding = 1e-14 * (abs(at.value) + float(at.values[-1] * np.abs(at.values).max()))
        near, near_slope, best = 0.0, slope, at
        length = far = 1.0
        for _ in range(TRIALS):
            trial = self._evaluate(at.y + length * direction)
            new_slope = float(trial.gradient @ direction)
            if new_slope <= 0:  # by convexity this is a descent, even one that rounding hides
                if length == 1 or new_slope > 0.8 * slope:
                    return length, trial
                near, near_slope, best = length, new_slope, trial
                length = 0.5 * (near + far)
                continue
            rise = trial.value - at.value
            if rise < -rounding or (rise < rounding and new_slope < -0.8 * slope):
                return length, trial
            # Model the function as straight up to a kink, and quadratic from there.
            far, bend = length, new_slope - near_slope
            excess = trial.value - best.value - near_slope * (far - near)
            width = min(2 * excess / bend, far - near) if excess > rounding else far - near
            length = max(far - width * new_slope / bend, near + 0.01 * (far - near))
        return near, best

    def _hessian(self, at: _Iterate) -> Array:
        """The generalised Hessian less the identity: only negative eigenvalues contribute."""
        values, axes = at.values, at.axes
        count = int(values.searchsorted(0.0))
        negative = values[:count, None]
        share = np.ones((count, len(values)))
        share[:, count:] = np.sqrt(2 * negative / (negative - values[count:]))
        rotated = (axes[:, :count].T @ self._normals).reshape(-1, len(values)) @ axes
        factor = rotated.reshape(len(at.y), share.size) * share.ravel()
        hessian: Array = -(factor @ factor.T)
        return hessian
