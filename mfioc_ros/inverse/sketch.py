"""Weights from the conditions at the measured K: the start of a search, or a quick answer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from mfioc_ros.inverse.conic import ConicSolution
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.gap import Gap
from mfioc_ros.inverse.groups import toward_prior, weight_groups
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.step import Step, predict
from mfioc_ros.support.arrays import Array

REWEIGHTINGS = 6
IMPLAUSIBLE = 10  # times the largest χ² that is accepted
STILL_MOVING = 3.0  # a fall of χ² after which another sketch is worth its time


class Sketch(NamedTuple):
    """Weights that solve the linearised conditions, with no Riccati solve to certify them."""

    gap: Gap  # at the measured K
    weights: Array
    shift: Array
    chi_square: float

    @property
    def accepted(self) -> bool:
        return self.chi_square <= self.gap.limit

    @property
    def moving(self) -> bool:
        """Whether it moves the plant, and clearly improves on the weights that it started from."""
        fall = predict(self.gap, self.gap.weights) - self.chi_square
        return bool(self.shift.any()) and fall > STILL_MOVING


def settled_sketch(problem: ScaledProblem, near: CostSolution) -> Sketch:
    """The first sketch from this solution that has stopped moving, or else the last."""
    start = Gap(problem, *problem.point_of(near), at_data=True)
    for sketch in sketches(start, weight_groups(problem), []):
        if not sketch.moving:
            break
    return sketch


def sketches(gap: Gap, groups: Array, runs: list[ConicSolution]) -> Iterator[Sketch]:
    """Solve the conditions at the measured K, each time in the metric of the last solution.

    There they are far nearer linear in the plant than the Riccati gain is.
    """
    problem = gap.problem
    for _ in range(REWEIGHTINGS):
        weights = Step(gap, groups).solve(runs)
        chi_square = predict(gap, weights)
        plausible = chi_square < IMPLAUSIBLE * gap.limit
        shift = gap.likeliest_shift(weights) if plausible else np.zeros_like(gap.shift)
        weights = toward_prior(problem, weights, groups)
        yield Sketch(gap, weights, shift, chi_square)
        try:
            gap = gap.at(weights, shift, at_data=True)
        except LinAlgError:
            return
