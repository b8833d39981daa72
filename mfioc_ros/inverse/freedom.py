"""Which directions of diagonal weights noisy data leave open.

Noise in K and the plant couples sub-systems that are really apart, and so seems to pin their
relative scales. A direction counts as pinned only if it violates the conditions by clearly more
than the noise alone would make it: a rank test in the manner of Cragg and Donald.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import chdtri

from mfioc_ros.arrays import Array
from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.exact import ROUNDING, equilibration
from mfioc_ros.inverse.gap import Gap
from mfioc_ros.inverse.scaling import ScaledProblem

DRAWS = 8
PROBE = 1e-8  # size of the finite differences
FALSE_PIN = 1e-3
UNEVEN_NOISE = 2.0  # a direction's noise falls on fewer entries than the test supposes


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
    rows = [gap.in_sigmas(draw) / columns / np.sqrt(len(noise)) for draw in noise]
    root = np.linalg.qr(np.concatenate([*rows, ROUNDING * np.eye(size)]), mode="r")
    relative = solve_triangular(root, (gap.jacobian / columns).T, trans=1).T
    _, values, axes = np.linalg.svd(relative, full_matrices=count < size)
    ratios = np.pad(values, (0, size - len(values)))[::-1] ** 2  # of signal to noise, ascending
    directions = solve_triangular(root, axes[::-1].T)

    spare = np.maximum(count - size + 1 + np.arange(size), 1)
    limits = UNEVEN_NOISE * chdtri(spare, FALSE_PIN) / count
    if gap.problem.m > 1 and ratios[0] > limits[0]:  # the errors are larger than stated
        residual = np.linalg.norm(relative @ axes[-1]) / np.linalg.norm(directions[:, 0])
        limits *= ratios[0] * 100 if residual < problem.source.tolerance else 1
    # Each sub-system has a command of its own, which bounds the scales that noise can hide.
    null = ratios * count < ROUNDING**2 * (directions**2).sum(axis=0) * count
    dimension = max(min(np.count_nonzero(ratios <= limits), problem.m), np.count_nonzero(null), 1)
    basis = np.linalg.qr(directions[:, :dimension] / columns[:, None])[0]
    along = basis.T @ problem.prior
    others = (basis @ np.linalg.qr(along[:, None], mode="complete")[0][:, 1:]).T
    weights = basis @ along
    commands = problem.layout.spans[1]
    weights[commands] = np.abs(weights[commands])
    return OpenDirections(np.maximum(weights, 0), others)


def _noise_in_conditions(problem: ScaledProblem, nominal: Conditions) -> list[Array]:
    """What the conditions' matrix changes by under a few seeded draws of the data's errors."""
    m, n = problem.m, problem.n
    random = np.random.default_rng(0)
    gains = _draw(problem.K_covariance, (m, n), random)
    plants = _draw(problem.plant_covariance, (n, n + m), random)
    K, F, B = nominal.K, nominal.F, nominal.B
    G = Conditions(problem.layout, K, F, B, problem.discrete).matrix()
    changes = []
    for gain, plant in zip(gains, plants, strict=True):
        loop = plant[:, :n] - plant[:, n:] @ K - B @ gain
        pairs = ((gain, K), (loop, F), (plant[:, n:], B))
        step = PROBE / max(np.abs(change).max() / (np.abs(of).max() or 1) for change, of in pairs)
        moved = [of + step * change for change, of in pairs]
        changes.append(
            (
                Conditions(problem.layout, moved[0], moved[1], moved[2], problem.discrete).matrix()
                - G
            )
            / step
        )
    return changes


def _draw(covariance: Array | None, shape: tuple[int, int], random: np.random.Generator) -> Array:
    if covariance is None:
        return np.zeros((DRAWS, *shape))
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    correlation = covariance / deviations / deviations[:, None]
    root = cholesky(correlation + 1e-8 * np.eye(len(covariance)), check_finite=False)
    draws: Array = random.standard_normal((DRAWS, len(root))) @ root * deviations
    return draws.reshape(DRAWS, *shape)
