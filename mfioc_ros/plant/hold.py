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
from mfioc_ros.plant.loop import LoopStep
from mfioc_ros.plant.timebase import augmented, discretise, undiscretise
from mfioc_ros.support.arrays import Array

_KINEMATIC = 0.2  # the share of a state's rate that may seem to come from elsewhere
_SECOND_ORDER = 0.02  # of the gap between the two ends: what a straight line between them misses
_RARELY = 1e-4
_SHOWS_FAST, _SHOWS_HELD = 4.0, 2.0  # standard errors; most logs do run at their loop's rate
_HALF = 0.33  # the squared period of a loop twice as fast as its log, as a high gain makes it seem
_CONTINUOUS = 0.04  # steps; no data tells a shorter period from continuous feedback


@dataclass(frozen=True)
class Rates:
    """A continuous plant."""

    pair: Array  # hstack([A, B])
    covariance: Covariance | None
    hold_is_open: bool = False  # the covariance reaches the other reading of the hold


def read_rates(loop: LoopStep, K: Array, period: float) -> Rates:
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


@dataclass(frozen=True)
class Period:
    """Of the feedback, in steps."""

    steps: float
    error: float = 0.0
    sure: bool = True  # else it is only the likelier reading


def find_period(held: Rates, continuous: Rates, scale: Array) -> Period | None:
    """What kinematics shows of it. `scale` is the size of each state and command.

    A skew between a state and its rate hides much of the period, and all of it in a single joint.
    So the rows are also read without one, though a small skew may then pass for a faster loop.
    """
    pairs = _kinematic_pairs(held, scale)
    if not pairs:
        return None
    skewed, plain = (_square(held, continuous, scale, pairs, each) for each in (True, False))
    if 1 - skewed.value < _SHOWS_FAST * skewed.error:
        if not skewed.may_be_fast:
            return Period(1.0)
    elif skewed.fits:
        steps = (plain if plain.fits else skewed).steps
        return Period(steps, 0.0 if held.covariance is None else skewed.spread(steps))
    if not plain.fits or plain.may_be_fast == plain.may_be_held:
        return None
    return Period(plain.steps, plain.spread(plain.steps), False) if plain.may_be_fast else Period(1)


@dataclass(frozen=True)
class _Square:
    """The period's square, with which the rows go nearly linearly, and exactly so at either end."""

    value: float
    error: float
    fits: bool  # some period explains the rows

    @property
    def may_be_held(self) -> bool:
        return 1 - self.value < _SHOWS_HELD * self.error

    @property
    def may_be_fast(self) -> bool:
        return self.value - _HALF < _SHOWS_HELD * self.error

    @property
    def steps(self) -> float:
        """The nearest whole fraction of a step."""
        likeliest = max(self.value, 0) ** 0.5
        return 1 / max(round(1 / likeliest), 2) if likeliest > _CONTINUOUS else 0.0

    def spread(self, steps: float) -> float:
        """The standard error of such a period."""
        shortest, longest = np.sqrt(
            np.maximum(max(self.value, 0) + self.error * np.array([-1, 1]), 0)
        )
        return float(max(longest - steps, steps - shortest))


def _square(
    held: Rates, continuous: Rates, scale: Array, pairs: list[tuple[int, int]], skewed: bool
) -> _Square:
    def solve(doubt: float) -> _Square:
        slope, left = np.hstack(
            [_kinematic_row(held, continuous, scale, pair, doubt, skewed) for pair in pairs]
        )
        error = float(1 / (np.linalg.norm(slope) + 1e-100))
        square = float(1 + slope @ left * error**2)
        misfit = np.sum((left + (1 - square) * slope) ** 2)
        possible = abs(square - np.clip(square, 0, 1)) < _SHOWS_FAST * error
        return _Square(square, error, bool(possible and misfit < chdtri(len(left), _RARELY)))

    rough = solve(_SECOND_ORDER)
    sharp = solve(_SECOND_ORDER * max(4 * rough.value * (1 - rough.value), 1e-3))
    return sharp if sharp.fits else rough


def _kinematic_pairs(rates: Rates, scale: Array) -> list[tuple[int, int]]:
    """The states whose rate is all but one other state, each with that one."""
    sizes, n = np.abs(rates.pair) * scale, len(rates.pair)
    largest = sizes[:, :n].argmax(axis=1)
    return [
        (state, rate)
        for state, (rate, row) in enumerate(zip(largest, sizes, strict=True))
        if rate != state and np.linalg.norm(np.delete(row, rate)) < _KINEMATIC * row[rate]
    ]


def _kinematic_row(
    held: Rates, continuous: Rates, scale: Array, pair: tuple[int, int], doubt: float, skewed: bool
) -> Array:
    """For a state and its rate: the row's change, and what should be zero of it, in deviations.

    A skew between the two, as filters and integrators leave, adds some of the rate's own row, so
    if they may be `skewed`, that direction tells nothing.
    """
    (state, rate), gap = pair, continuous.pair - held.pair
    kept = np.arange(len(scale)) != rate
    rows = (np.array([held.pair[rate], gap[state], held.pair[state]]) * scale)[:, kept]
    floor = doubt * np.linalg.norm(rows[1]) + 1e-12 * scale[rate] * abs(held.pair[state, rate])
    covariance = floor**2 * np.eye(kept.sum())
    if held.covariance is not None:
        covariance += (held.covariance.of_row(state) * np.outer(scale, scale))[np.ix_(kept, kept)]
    skew, *both = np.linalg.solve(np.linalg.cholesky(covariance), rows.T).T
    skew *= skewed
    return np.array([each - skew * (skew @ each) / (skew @ skew + 1e-300) for each in both])
