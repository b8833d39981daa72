"""The optimal gain nearest to an inexact K: Gauss-Newton, each step a conic problem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from mfioc_ros.inverse.conic import ConicSolution
from mfioc_ros.inverse.gap import SMALL_DEFECT, Gap
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.sketch import Sketch, sketches
from mfioc_ros.inverse.step import SOLVED, Step, predict
from mfioc_ros.support.arrays import Array

STEPS = 30
HALVINGS = 6
SETTLED = 0.01  # change of χ² that ends the search


@dataclass(frozen=True)
class NearestFit:
    gap: Gap
    accepted: bool  # the gap is within the uncertainty, or within the tolerance
    settled: bool
    runs: list[ConicSolution]

    def deviations(self, groups: Array) -> Array:
        """Independent one-sigma deviations of weights that are unique in each group, in rows."""
        step = Step(self.gap, groups)
        # A gap that only the tolerance excused shows that the stated errors are too small.
        excess = self.gap.chi_square / max(len(self.gap.offset) - len(step.values) + 1, 1)
        factor = 1.0 if self.gap.chi_square <= self.gap.limit else np.sqrt(excess)
        deviations: Array = factor * step.axes * step.units / step.values[:, None]
        return deviations


def fit_nearest(problem: ScaledProblem, groups: Array, weights: Array) -> NearestFit:
    """Minimise the gap from these weights on, holding each group's scale near the prior's."""
    start = Gap(problem, weights, np.zeros_like(problem.plant_std), at_data=True)
    fit = _descend(start, groups)
    if len(groups) > 1 and not fit.accepted:
        return _descend(start, np.ones_like(groups[:1]))
    return fit


def _descend(start: Gap, groups: Array) -> NearestFit:
    problem = start.problem
    runs: list[ConicSolution] = []
    gap = _first_regulator(start, groups, runs).with_plant_settled()
    settled = False
    for _ in range(STEPS):
        if _comfortable(gap):
            settled = True
            break
        target = Step(gap, groups).solve(runs)
        promised = gap.chi_square - predict(gap, target)
        solved = runs[-1].residuals[-1] < SOLVED
        flat = promised < max(SETTLED, 1e-3 * gap.chi_square)
        # A search that is stuck has still shown that K is not optimal if its best hope is not.
        settled = solved and (flat or gap.chi_square - promised > gap.limit)
        better = None if flat and problem.uncertain else _search_line(gap, target)
        gap = better or gap
        if flat or better is None:
            break
    if gap.shift.any():
        gap = gap.with_plant_settled(precisely=True)
        if gap.defect > SMALL_DEFECT or not _acceptable(gap):
            gap = gap.at(gap.weights, start.shift)
    return NearestFit(gap, _acceptable(gap), settled, runs)


def _acceptable(gap: Gap) -> bool:
    within_errors = gap.problem.uncertain and gap.chi_square <= gap.limit
    return within_errors or gap.distance <= gap.problem.source.tolerance


def _comfortable(gap: Gap) -> bool:
    """Full weights are not unique, and gain nothing from chasing the last standard error."""
    problem = gap.problem.source
    if problem.diagonal or gap.problem.K.size == 1:
        return False
    if gap.problem.uncertain:
        return gap.merit <= 0.25 * gap.limit or gap.distance <= 0.01 * problem.tolerance
    return gap.distance < max(0.01 * problem.tolerance, problem.near_enough)


def _first_regulator(start: Gap, groups: Array, runs: list[ConicSolution]) -> Gap:
    """The best Riccati gain among the sketches, which go on until R and the plant settle."""
    problem = start.problem
    found: list[Gap] = []
    postponed: list[Sketch] = []
    for sketch in sketches(start, groups, runs):
        gap, weights, shift, _ = sketch
        if sketch.accepted and sketch.moving:
            postponed.append(sketch)  # its Riccati gain would be far off, and take as long to find
            continue
        found += _regulator_of(sketch)
        change = np.linalg.eigvals(np.linalg.solve(gap.R, problem.split(weights)[1])).real
        linear = not shift.any() and change.min() > 0.5
        good = found and (_acceptable(found[-1]) or _comfortable(found[-1]))
        if linear or (good and found[-1].defect < 1):
            break
    else:
        found += [gap for sketch in postponed for gap in _regulator_of(sketch)]
    if not found:
        return start.at(problem.layout.on_diagonal.astype(float), start.shift)
    return min(found, key=lambda gap: gap.merit)


def _regulator_of(sketch: Sketch) -> list[Gap]:
    """The gap of its Riccati gain, if it has one."""
    problem = sketch.gap.problem
    for share in (0.0, 1e-6, 1e-3):  # a zero in Q may hide a mode on the edge of stability
        with suppress(LinAlgError):
            return [sketch.gap.at(_inside(problem, sketch.weights, share), sketch.shift)]
    return []


def _inside(problem: ScaledProblem, weights: Array, share: float) -> Array:
    inside: Array = weights + share * np.abs(weights).max() * problem.layout.on_diagonal
    return inside


def _search_line(gap: Gap, target: Array) -> Gap | None:
    shift = gap.likeliest_shift(target)
    for length in 0.5 ** np.arange(HALVINGS):
        weights = gap.weights + length * (target - gap.weights)
        try:
            trial = gap.at(weights, gap.shift + length * (shift - gap.shift))
        except LinAlgError:
            continue
        trial = trial.with_plant_settled()
        if trial.merit < gap.merit:
            return trial
    return None
