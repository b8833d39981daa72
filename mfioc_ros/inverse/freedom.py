"""Which directions of diagonal weights noisy data leave open.

Noise in K and the plant couples sub-systems that are really apart, and so seems to pin their
relative scales. A direction counts as pinned only if it violates the conditions by clearly more
than the noise alone would make it: a rank test in the manner of Cragg and Donald.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.exact import NEARLY_NULL, ROUNDING, equilibration
from mfioc_ros.inverse.gap import Gap, covariance_root
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.support.arrays import Array

DRAWS = 8
PROBE = 1e-8  # size of the finite differences
FALSE_PIN = 1e-3
UNEVEN_NOISE = 2.0  # a direction's noise falls on fewer entries than the test supposes
LEAST_SCALE_CHANGE = 0.4


class OpenDirections(NamedTuple):
    weights: Array  # the prior's projection onto them
    others: Array  # orthonormal rows: the open directions other than the scale of `weights`


def open_directions(problem: ScaledProblem, at_prior: Gap) -> OpenDirections:
    """Test twice: in the metric of the prior, then in that of the weights which this finds."""
    noise = _noise_in_conditions(problem, at_prior.conditions)
    first = _test(problem, at_prior, noise)
    weights = first.weights + 1e-6 * problem.prior * first.weights.max() / problem.prior.max()
    return _test(problem, Gap(problem, weights, at_prior.shift, at_data=True), noise)


def _test(problem: ScaledProblem, gap: Gap, noise: list[Array]) -> OpenDirections:
    count, size = gap.jacobian.shape
    columns = equilibration(gap.jacobian)
    signal = gap.jacobian / columns
    floor = ROUNDING * np.eye(size)
    rows = [gap.in_sigmas(draw) / columns / np.sqrt(len(noise)) for draw in noise]
    root = np.linalg.qr(np.concatenate([*rows, floor]), mode="r")
    relative = solve_triangular(root, signal.T, trans=1).T
    _, values, axes = np.linalg.svd(relative, full_matrices=count < size)
    ratios = np.pad(values, (0, size - len(values)))[::-1] ** 2  # of signal to noise, ascending
    directions = solve_triangular(root, axes[::-1].T)  # each with unit noise
    residuals = np.sqrt(ratios) / np.linalg.norm(directions, axis=0)

    spare = np.maximum(count - size + 1 + np.arange(size), 1)
    limits = UNEVEN_NOISE * chdtri(spare, FALSE_PIN) / count
    # Nearly exact data may have errors larger than stated, so a tiny residual pins nothing either.
    weak = (ratios <= limits) | (residuals < 10 * NEARLY_NULL)
    weak[0] = True
    unpinned = directions[:, weak] / columns[:, None]

    # A direction that leaves R's proportions alone is only weakly pinned, and the standard errors
    # say so. A sub-system's scale changes them, with about as much noise as the whole cost has.
    weights = _toward_prior(problem, unpinned).weights
    commands = problem.layout.spans[1]
    _, changes, mixes = np.linalg.svd(unpinned[commands] / weights[commands, None])
    whole = np.linalg.norm(root @ (weights * columns))
    scales = max(int(np.count_nonzero(changes * whole > LEAST_SCALE_CHANGE)), 1)
    null = (residuals < ROUNDING) | ((residuals < NEARLY_NULL) & (ratios < 100 * limits))
    if np.count_nonzero(null) > scales:
        return _toward_prior(problem, directions[:, null] / columns[:, None])
    return _toward_prior(problem, unpinned @ mixes[:scales].T)


def _toward_prior(problem: ScaledProblem, directions: Array) -> OpenDirections:
    basis = np.linalg.qr(directions)[0]
    along = basis.T @ problem.prior
    others = (basis @ np.linalg.qr(along[:, None], mode="complete")[0][:, 1:]).T
    weights = basis @ along
    commands = problem.layout.spans[1]
    weights[commands] = np.abs(weights[commands]) + 1e-12 * np.abs(weights).max()
    return OpenDirections(np.maximum(weights, 0), others)


def _noise_in_conditions(problem: ScaledProblem, nominal: Conditions) -> list[Array]:
    """What the conditions' matrix changes by under a few seeded draws of the data's errors."""
    m, n = problem.m, problem.n
    random = np.random.default_rng(0)
    gains = _draw(problem.K_covariance, (m, n), random)
    gains += 1e-14 * random.standard_normal(gains.shape)  # even exact data is rounded
    plants = _draw(problem.plant_covariance, (n, n + m), random)
    K, F, B = nominal.K, nominal.F, nominal.B
    G = Conditions(problem.layout, K, F, B, problem.discrete).matrix()
    changes = []
    for gain, plant in zip(gains, plants, strict=True):
        loop = plant[:, :n] - plant[:, n:] @ K - B @ gain
        pairs = ((gain, K), (loop, F), (plant[:, n:], B))
        step = PROBE / max(np.abs(change).max() / (np.abs(of).max() or 1) for change, of in pairs)
        moved_K, moved_F, moved_B = (of + step * change for change, of in pairs)
        moved = Conditions(problem.layout, moved_K, moved_F, moved_B, problem.discrete)
        changes.append((moved.matrix() - G) / step)
    return changes


def _draw(covariance: Array | None, shape: tuple[int, int], random: np.random.Generator) -> Array:
    if covariance is None:
        return np.zeros((DRAWS, *shape))
    draws: Array = random.standard_normal((DRAWS, len(covariance))) @ covariance_root(covariance).T
    return draws.reshape(DRAWS, *shape)
