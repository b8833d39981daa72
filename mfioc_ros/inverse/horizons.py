"""The weights of each finite horizon that gives a gain, and the search over horizons."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.linalg import LinAlgError

from mfioc_ros.inverse.descent import Residual, WeightsFit, descend
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.stacked import Whitening
from mfioc_ros.inverse.sweep import discrete_gains
from mfioc_ros.inverse.thresholds import DECISIVE
from mfioc_ros.support.arrays import Array

# Where the search begins, the longest first. A longer horizon must be named.
GRID = (100, 70, 50, 40, 32, 26, 21, 17, 14, 12, 10, 8, 7, 6, 5, 4, 3, 2, 1)
_FINEST = 0.05  # of a horizon: two that both fit and are this near stand for those between

# From a horizon, weights to start at and the least χ² so far, to that horizon's fit.
Fitter = Callable[[int, Array, float], WeightsFit]


def first_gain_residual(problem: ScaledProblem, steps: int, whiten: Whitening) -> Residual:
    """From K to the first gain of a plan of so many steps, on a discrete plant."""
    A, B = np.split(np.tile(problem.plant, (steps, 1, 1)), [problem.n], axis=2)

    def residual(weights: Array) -> tuple[Array, Array]:
        gains = discrete_gains(problem, A, B, weights)[0]
        gains[0] -= problem.K
        white = whiten(gains.reshape(len(gains), -1).T)
        return white[:, 0], white[:, 1:]

    return residual


def fit_first_gain(problem: ScaledProblem, whiten: Whitening, groups: Array) -> Fitter:
    """Fits K alone, as a run that reaches no limit must."""
    return lambda steps, start, least: descend(
        problem, first_gain_residual(problem, steps, whiten), start, groups, least + DECISIVE
    )


def search_horizons(
    fit: Fitter, start: Array, grid: tuple[int, ...] = GRID
) -> dict[int, WeightsFit]:
    """Fit the grid, then bisect beside each local minimum and each horizon that fits as well."""
    found: dict[int, WeightsFit] = {}
    tried: list[int] = []
    wanted = list(grid)
    while wanted:
        for steps in wanted:
            nearest = min(found, key=lambda other: abs(other - steps), default=None)
            least = min((each.chi_square for each in found.values()), default=np.inf)
            with suppress(LinAlgError):
                found[steps] = fit(steps, _restart(found.get(nearest or 0), start), least)
        tried = sorted([*tried, *wanted])
        wanted = _between(tried, [found[n].chi_square if n in found else np.inf for n in tried])
    return found


def _restart(neighbour: WeightsFit | None, start: Array) -> Array:
    """A neighbour's weights, unless its search has run off to a Q of nothing or a singular R."""
    if neighbour is None:
        return start
    states = neighbour.problem.layout.spans[0]
    size = np.linalg.norm(neighbour.weights[states]) / np.linalg.norm(start[states])
    return neighbour.weights if 1e-2 < size < 1e3 else start


def _between(horizons: list[int], chi_squares: list[float]) -> list[int]:
    values = np.array([np.inf, *chi_squares, np.inf])
    plausible = values[1:-1] < values.min() + DECISIVE
    dips = (values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])
    middles = []
    for k, (short, long) in enumerate(pairwise(horizons)):
        gap = 1 if not plausible[k : k + 2].all() else max(1, 2 * _FINEST * short)
        if long - short > gap and (plausible | dips)[k : k + 2].any():
            middles.append((short + long) // 2)
    return middles[::-1]
