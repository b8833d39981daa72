"""How often the feedback acts. The steps are the same for any period, but A and B are not.

A state whose rate is another state tells: a command has no direct hold on a position, and read
with the wrong period it seems to have.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.special import chdtri

from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.loop import Loop
from mfioc_ros.plant.timebase import augmented, discretise, undiscretise
from mfioc_ros.support.arrays import Array

_KINEMATIC = 0.2  # the share of a state's rate that may seem to come from elsewhere
_DECIDED = 0.15  # the standard error of the period, in steps, that tells a half from a whole one
_SECOND_ORDER = 0.02  # of the gap between the two ends: what a straight line between them misses
_RARELY = 1e-4
_SIGMAS = 3.0
_CONTINUOUS = 20  # ticks in a step, beyond which no data tells them from continuous feedback


@dataclass(frozen=True)
class Rates:
    """A continuous plant."""

    pair: Array  # hstack([A, B])
    covariance: Covariance | None


def read_rates(loop: Loop, K: Array, period: float) -> Rates:
    """The plant that steps so when `-K x` is renewed every `period` seconds, 0 being always."""
    n, m = loop.response.shape
    opening = np.eye(n + m)
    opening[n:, :n] = K
    if period == loop.dt:
        A, B = undiscretise(loop.transition + loop.response @ K, loop.response, loop.dt)
        left, right = through_logarithm(A, B, loop.dt)
        right = opening @ right
    else:
        closed_loop, B = undiscretise(loop.transition, loop.response, loop.dt)
        left, right = through_logarithm(closed_loop, B, loop.dt)
        A, right = closed_loop + B @ K, right @ opening
        if period:
            transition, response = discretise(closed_loop, B, period)
            A, B = undiscretise(transition + response @ K, response, period)
    return Rates(np.hstack([A, B]), loop.covariance and loop.covariance.mapped(left, right))


def through_logarithm(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """An error E in the step of (A, B) is `left @ E @ right` in them, by the midpoint rule."""
    half_back = scipy.linalg.expm(-augmented(A, B, 0) * dt / 2)
    return half_back[: len(A), : len(A)] / dt, half_back


def find_period(held: Rates, continuous: Rates, scale: Array) -> tuple[float, float] | None:
    """The feedback's period in steps and its standard error, if kinematics shows it.

    `scale` is the size of each state and command.
    """
    n, gap = len(held.pair), continuous.pair - held.pair
    sizes = np.abs(held.pair) * scale
    equations = []
    for state, rate in enumerate(sizes[:, :n].argmax(axis=1)):
        others = np.delete(sizes[state], rate)
        if rate != state and np.linalg.norm(others) < _KINEMATIC * sizes[state, rate]:
            equations.append(_kinematic_row(held, gap, scale, state, rate))
    if not equations:
        return None
    slope, left = np.hstack(equations)
    error = 1 / (np.linalg.norm(slope) + 1e-300)
    period = 1 + slope @ left * error**2
    misfit = np.sum((left + (1 - period) * slope) ** 2)
    possible = -_SIGMAS * error < period < 1 + _SIGMAS * error
    if error > _DECIDED or not possible or misfit > chdtri(len(left), _RARELY):
        return None
    if period > 1 - _SIGMAS * error:
        return 1.0, 0.0
    if period < 1 / _CONTINUOUS:
        return 0.0, 0.0 if held.covariance is None else error
    return 1 / round(1 / period), 0.0 if held.covariance is None else error


def _kinematic_row(held: Rates, gap: Array, scale: Array, state: int, rate: int) -> Array:
    """The row's change with the period, and what should be zero of it, in standard errors.

    A skew between the state and its rate, as filters and integrators leave, adds some of the rate's
    own row, so that direction tells nothing.
    """
    kept = np.arange(len(scale)) != rate
    rows = (np.array([held.pair[rate], gap[state], held.pair[state]]) * scale)[:, kept]
    floor = _SECOND_ORDER * np.linalg.norm(rows[1]) + 1e-12 * scale[rate] * held.pair[state, rate]
    covariance = floor**2 * np.eye(kept.sum())
    if held.covariance is not None:
        covariance += (held.covariance.of_row(state) * np.outer(scale, scale))[np.ix_(kept, kept)]
    skew, *both = np.linalg.solve(np.linalg.cholesky(covariance), rows.T).T
    return np.array([each - skew * (skew @ each) / (skew @ skew + 1e-300) for each in both])
