"""Parts of a robot that do not interact, each of which keeps a scale of weights of its own.

They are read from K, and not from the plant. Noise couples an identified plant's parts and so seems
to pin their scales, whereas the LQR gain of parts that do interact has no blocks of zeros.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.thresholds import SIGNIFICANT
from mfioc_ros.support.arrays import Array

LEAST_SHARE = 1e-3  # of its row; a measured entry below this may be the fit's bias


def noticeable(problem: ScaledProblem, values: Array, errors: Array | float) -> Array:
    """Which of these entries can be told from zero."""
    share = LEAST_SHARE if problem.uncertain else problem.source.tolerance
    floor = share * np.linalg.norm(values, axis=-1, keepdims=True)
    entries: Array = np.abs(values) > np.maximum(SIGNIFICANT * errors, floor)
    return entries


def acting(problem: ScaledProblem) -> Array:
    """Which entries of K can be told from zero."""
    return noticeable(problem, problem.K, problem.K_std)


def weight_groups(problem: ScaledProblem) -> Array:
    """A row for each group, which marks its states and commands. Full weights are one group."""
    if not problem.source.diagonal or problem.m == 1:
        return np.ones((1, problem.n + problem.m), dtype=bool)
    links = acting(problem)
    commands = components(links @ links.T)
    # A state that no command clearly uses goes with the one that uses it most.
    owner = (np.abs(problem.K) + links * np.abs(problem.K).max()).argmax(axis=0)
    return np.hstack([commands[:, owner], commands])


def components(links: Array) -> Array:
    """The connected parts of a graph as rows of marks, in the order of their first members."""
    reach = links | links.T | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = reach @ reach
    parts: Array = reach[reach.argmax(axis=1) == np.arange(len(links))]
    return parts


def toward_prior(problem: ScaledProblem, weights: Array, groups: Array) -> Array:
    """The weights with each group at the scale that is nearest the prior."""
    if len(groups) == 1:
        return weights
    parts = groups * weights
    scaled: Array = (parts @ problem.prior / (parts @ weights)) @ parts
    return scaled
