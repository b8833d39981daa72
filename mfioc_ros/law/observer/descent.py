"""Least squares on the whitened residual of a controller with any parameters.

The whitening follows the parameters, so noise in the logged signals does not bias them: this is
total least squares for a dynamic system.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.optimize import least_squares

from mfioc_ros.law.observer.forms import Lqg
from mfioc_ros.law.observer.noise import LoggingNoise, measure_noise, whitening, whitening_slopes
from mfioc_ros.law.observer.system import FitSignals, ResidualFilter, ResidualRun, spectral_radius
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

ROUNDING = 1e-10  # of a command's deviation: a smaller residual is exact
COMPLEX_STEP = 1e-40
_TRIALS = 4  # for each step, on average
_UNTIL_STOPPED = {"x_scale": "jac", "ftol": 1e-12, "xtol": 1e-15, "gtol": None}
_FLAT = 1e-13  # the strength below which a direction changes nothing but rounding
_SETTLED = 0.05  # the fall in χ² that is worth another step
_NOISE_ROUNDS = 4
_POLISHES = 8


@dataclass
class RunBudget:
    """The runs over the log that a search has left. Being a count, it is alike on any machine."""

    runs: float = np.inf


class Family(Protocol):
    """Controllers of one form."""

    def matrix(self, parameters: Array) -> Array:
        """`[[F, G], [H, D]]` of the residual for each row of parameters, analytic in them."""


FamilyT = TypeVar("FamilyT", bound=Family)


@dataclass(frozen=True)
class DynamicFit(Generic[FamilyT]):
    """One controller of a family, and its residual on some signals. The rest is lazy."""

    family: FamilyT
    parameters: Array
    series: FitSignals
    noise: LoggingNoise
    budget: RunBudget = field(default_factory=RunBudget)  # shared with every fit made from this one

    @cached_property
    def matrix(self) -> Array:
        """Of the residual's system."""
        return np.asarray(self.family.matrix(self.parameters[None])[0])

    @cached_property
    def system(self) -> ResidualFilter:
        """With the filter that whitens the noise."""
        return whitening(self.matrix, self.series.counted.shape[1], self.noise)

    @cached_property
    def response(self) -> ResidualRun:
        """The run over the series."""
        self.budget.runs -= 1
        return ResidualRun(self.system, self.series)

    @cached_property
    def misfit(self) -> float:
        """`‖W ε‖²`; infinite if the controller's memory is not stable."""
        try:  # a wild step can make even the matrix singular
            n = len(self.matrix) - self.series.counted.shape[1]
            misfit = self.response.misfit if spectral_radius(self.matrix[:n, :n]) < 1 else np.inf
        except np.linalg.LinAlgError:
            return np.inf
        return misfit if np.isfinite(misfit) else np.inf

    @cached_property
    def error(self) -> float:
        """The residual as a share of the command, for the worst command."""
        if self.misfit == np.inf:
            return np.inf
        return float((rms(self.response.errors * self.series.counted) / self.series.scale).max())

    @property
    def exact(self) -> bool:
        """Whether only rounding is left."""
        return self.error < ROUNDING

    @cached_property
    def variance(self) -> float:
        """Of the whitened residual, and no less than rounding would give."""
        floor = float(np.mean((self.system.W * ROUNDING * self.series.scale) ** 2))
        return max(self.misfit / max(self.response.freedom - len(self.parameters), 1), floor)

    @cached_property
    def slopes(self) -> ResidualFilter:
        """The system's derivative by each parameter."""
        return whitening_slopes(self.system, self.matrix_slopes(len(self.parameters)), self.noise)

    def matrix_slopes(self, count: int) -> Array:
        """The matrix's derivative by each of the last parameters, by complex steps."""
        nudges = 1j * COMPLEX_STEP * np.eye(len(self.parameters))[-count:]
        return np.asarray(self.family.matrix(self.parameters + nudges).imag / COMPLEX_STEP)

    @cached_property
    def jacobian(self) -> Array:
        """The whitened residual's derivative by each parameter, in rows."""
        return self.response.jacobian(self.slopes)

    @cached_property
    def triangle(self) -> Array:
        """R of `[residual, Jacobian] = Q R`: the same least-squares problem in a few rows."""
        stacked = np.vstack([self.response.residual.ravel(), self.jacobian])
        triangle = np.asarray(np.linalg.qr(stacked.T, mode="r"))
        return triangle if triangle[0, 0] >= 0 else -triangle

    @cached_property
    def curvature(self) -> tuple[Array, Array, Array]:
        """The Jacobian's SVD: its axes in rows, their singular values, and the residual on each."""
        residual, jacobian = self.triangle[:, 0], self.triangle[:, 1:]
        units = np.where(jacobian.any(axis=0), np.linalg.norm(jacobian, axis=0), 1.0)
        left, strengths, axes = np.linalg.svd(jacobian / units, full_matrices=False)
        along = np.where(strengths > _FLAT, left.T @ residual, 0)
        return axes / units, np.maximum(strengths, np.finfo(float).eps), along

    @cached_property
    def deviations(self) -> Array:
        """Independent one-sigma errors of the parameters, in rows, under a white residual."""
        axes, strengths, _ = self.curvature
        return np.asarray(np.sqrt(self.variance) * axes / strengths[:, None])


LqgFit = DynamicFit[Lqg]


def descend(fit: DynamicFit[FamilyT], steps: int, goal: float = np.inf) -> DynamicFit[FamilyT]:
    """The nearest minimum of the misfit, or the best fit after so many steps.

    Stops early if the predicted decrease is under half the gap to `goal`.
    """
    best, countdown = fit, iter(range(steps))

    def residual(parameters: Array) -> Array:
        nonlocal best
        same = np.array_equal(parameters, best.parameters)
        trial = best if same else replace(fit, parameters=parameters.copy())
        best = min(best, trial, key=lambda each: each.misfit)
        # Rotated as in `triangle`, so that SciPy decomposes a few rows and not the log's.
        return np.append(np.sqrt(trial.misfit), np.zeros(len(fit.triangle) - 1))

    def jacobian(_: Array) -> Array:
        next(countdown)
        along = best.curvature[2]
        needed = max(_SETTLED * best.variance, (best.misfit - goal) / 2)
        if fit.budget.runs <= 0 or along @ along < needed:
            raise StopIteration
        return best.triangle[:, 1:]

    if fit.misfit < np.inf:
        with suppress(StopIteration):
            least_squares(
                residual, fit.parameters, jacobian, max_nfev=_TRIALS * steps, **_UNTIL_STOPPED
            )
    return best


def polish(fit: DynamicFit[FamilyT]) -> DynamicFit[FamilyT]:
    """Undamped Gauss-Newton steps, until only rounding is left.

    They may climb out of a narrow curved valley on the way, along which a trust region only crawls.
    """
    tried = [fit]
    while len(tried) <= _POLISHES and fit.misfit < np.inf:
        axes, strengths, along = fit.curvature
        tried.append(fit := replace(fit, parameters=fit.parameters - along / strengths @ axes))
        if fit.exact:
            break
    return min(tried, key=lambda each: each.misfit)


def solve_last(fit: DynamicFit[FamilyT], count: int) -> tuple[float, DynamicFit[FamilyT]]:
    """The least misfit over the last parameters, in which the residual is linear, and its fit."""
    if fit.misfit == np.inf:
        return np.inf, fit
    system, residual = fit.system, fit.response.residual.ravel()
    unmoved = (np.zeros((count, *each.shape)) for each in (system.J, system.W))
    slopes = ResidualFilter(fit.matrix_slopes(count), *unmoved)
    jacobian = fit.response.jacobian(slopes)
    step = np.linalg.lstsq(jacobian.T, residual, rcond=None)[0]
    parameters = np.append(fit.parameters[:-count], fit.parameters[-count:] - step)
    return float(((residual - step @ jacobian) ** 2).sum()), replace(fit, parameters=parameters)


def settle(fit: DynamicFit[FamilyT], steps: int) -> DynamicFit[FamilyT]:
    """Fit the parameters and the logging noise's variances in turn, until neither moves."""
    for _ in range(_NOISE_ROUNDS):
        if fit.exact or fit.misfit == np.inf:
            break
        noise = measure_noise(fit.system, fit.series, fit.response)
        moved = np.abs(noise.variances - fit.noise.variances) > 0.5 * noise.errors
        fit = descend(replace(fit, noise=noise), steps)
        if not moved.any():
            return fit
    return descend(fit, steps)
