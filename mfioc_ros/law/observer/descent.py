"""Levenberg-Marquardt on the whitened residual of a controller with any parameters.

The whitening follows the parameters, so noise in the logged signals does not bias them: this is
total least squares for a dynamic system.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from mfioc_ros.law.observer.effort import Effort
from mfioc_ros.law.observer.noise import Noise, measure_noise, whitening, whitening_slopes
from mfioc_ros.law.observer.system import Response, Series, System, spectral_radius
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

ROUNDING = 1e-10  # of a command's deviation: a smaller residual is exact
COMPLEX_STEP = 1e-40
_DAMPINGS = 10
_SHORTER = 0.3  # a step that fails is followed by one this long
_SOFTER = 0.1  # and one that succeeds by this share of its damping
_BENDS = 2
_FLAT = 1e-13  # the strength below which a direction changes nothing but rounding
_SETTLED = 0.05  # the fall in χ² that is worth another step
_NOISE_ROUNDS = 4


class Family(Protocol):
    """Controllers of one form."""

    def matrix(self, parameters: Array) -> Array:
        """`[[F, G], [H, D]]` of the residual for each row of parameters, analytic in them."""


FamilyT = TypeVar("FamilyT", bound=Family)


@dataclass(frozen=True)
class Fit(Generic[FamilyT]):
    """One controller of a family beside a series. All else is computed on demand."""

    family: FamilyT
    parameters: Array
    series: Series
    noise: Noise
    effort: Effort = field(default_factory=Effort)  # shared with every fit made from this one

    @cached_property
    def matrix(self) -> Array:
        """Of the residual's system."""
        return np.asarray(self.family.matrix(self.parameters[None])[0])

    @cached_property
    def system(self) -> System:
        """With the filter that whitens the noise."""
        return whitening(self.matrix, self.series.counted.shape[1], self.noise)

    @cached_property
    def response(self) -> Response:
        """The run over the series."""
        self.effort.runs -= 1
        return Response(self.system, self.series)

    @cached_property
    def misfit(self) -> float:
        """The whitened residual's energy; infinite if the controller's memory is not stable."""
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
    def slopes(self) -> System:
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
    def curvature(self) -> tuple[Array, Array, Array]:
        """The Jacobian's principal axes in rows, their strengths, and the residual along each."""
        units = np.linalg.norm(self.jacobian, axis=1)
        units = np.where(units > 0, units, 1.0)
        stacked = np.vstack([self.jacobian / units[:, None], self.response.residual.ravel()])
        triangle = np.asarray(np.linalg.qr(stacked.T, mode="r"))
        left, strengths, axes = np.linalg.svd(triangle[:, :-1], full_matrices=False)
        along = np.where(strengths > _FLAT, left.T @ triangle[:, -1], 0)
        return axes / units, np.maximum(strengths, np.finfo(float).eps), along

    @cached_property
    def deviations(self) -> Array:
        """Independent one-sigma errors of the parameters, in rows, under a white residual."""
        axes, strengths, _ = self.curvature
        return np.asarray(np.sqrt(self.variance) * axes / strengths[:, None])


def descend(fit: Fit[FamilyT], steps: int, goal: float = np.inf) -> Fit[FamilyT]:
    """The nearest minimum of the misfit. It gives up unless it foresees half the way to `goal`."""
    damping = 0.0
    for _ in range(steps if fit.misfit < np.inf else 0):
        if fit.effort.spent:
            break
        _, strengths, along = fit.curvature
        if along @ along < max(_SETTLED * fit.variance, (fit.misfit - goal) / 2):
            break
        for _ in range(_DAMPINGS):
            trial = _step(fit, damping)
            if trial.misfit < fit.misfit:
                break
            damping = _stiffer(damping, strengths, along)
        else:
            break
        fit, damping, fall = trial, _SOFTER * damping, fit.misfit - trial.misfit
        if fall < _SETTLED * fit.variance:
            break
    return fit


def _stiffer(damping: float, strengths: Array, along: Array) -> float:
    """The least damping that shortens the step enough."""
    dampings = np.append(damping, np.geomspace(_FLAT**2, 1 / _FLAT, 100))
    lengths = np.linalg.norm(along * strengths / (strengths**2 + dampings[:, None]), axis=1)
    return float(dampings[np.argmax(lengths < _SHORTER * lengths[0])])


def _step(fit: Fit[FamilyT], damping: float) -> Fit[FamilyT]:
    """A damped Gauss-Newton step, bent to follow the valley when the straight one climbs out."""
    axes, strengths, along = fit.curvature
    weights = (along != 0) / (strengths**2 + damping)
    step = -(along * strengths * weights) @ axes
    trial = replace(fit, parameters=fit.parameters + step)
    foreseen = fit.response.residual.ravel() + step @ fit.jacobian
    for _ in range(_BENDS):
        if not (fit.misfit + foreseen @ foreseen) / 2 < trial.misfit < np.inf:
            break
        surprise = axes @ (fit.jacobian @ (trial.response.residual.ravel() - foreseen))
        bent = replace(fit, parameters=trial.parameters - (surprise * weights) @ axes)
        if bent.misfit >= trial.misfit:
            break
        trial = bent
    return trial


def polish(fit: Fit[FamilyT]) -> Fit[FamilyT]:
    """One more step for an exact fit, whose weakest directions a descent stops short in."""
    return min(fit, _step(fit, 0.0), key=lambda each: each.misfit)


def solve_last(fit: Fit[FamilyT], count: int) -> tuple[float, Fit[FamilyT]]:
    """The least misfit over the last parameters, in which the residual is linear, and its fit."""
    if fit.misfit == np.inf:
        return np.inf, fit
    system, residual = fit.system, fit.response.residual.ravel()
    unmoved = (np.zeros((count, *each.shape)) for each in (system.J, system.W))
    slopes = System(fit.matrix_slopes(count), *unmoved)
    jacobian = fit.response.jacobian(slopes)
    step = np.linalg.lstsq(jacobian.T, residual, rcond=None)[0]
    parameters = np.append(fit.parameters[:-count], fit.parameters[-count:] - step)
    return float(((residual - step @ jacobian) ** 2).sum()), replace(fit, parameters=parameters)


def settle(fit: Fit[FamilyT], steps: int) -> Fit[FamilyT]:
    """Descend and measure the noise in turn, until they agree."""
    for _ in range(_NOISE_ROUNDS):
        if fit.exact or fit.misfit == np.inf:
            break
        noise = measure_noise(fit.system, fit.series, fit.response)
        moved = np.abs(noise.variances - fit.noise.variances) > 0.5 * noise.errors
        fit = descend(replace(fit, noise=noise), steps)
        if not moved.any():
            return fit
    return descend(fit, steps)
