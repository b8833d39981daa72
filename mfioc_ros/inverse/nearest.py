"""The optimal gain nearest to an inexact K: Gauss-Newton, each step a conic problem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import chdtri

from mfioc_ros.inverse.conic import ConicSolution
from mfioc_ros.inverse.freedom import open_directions
from mfioc_ros.inverse.gap import SMALL_DEFECT, Gap
from mfioc_ros.inverse.layout import eigen
from mfioc_ros.inverse.riccati import solve
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.step import SOLVED, Step
from mfioc_ros.support.arrays import Array

STEPS = 30
HALVINGS = 6
REWEIGHTINGS = 6
IMPLAUSIBLE = 10  # times the largest χ² that is accepted
SETTLED = 0.01  # change of χ² that ends the search
FALSE_ALARM = 1e-4
VARIANCE_MARGIN = 1.5  # the covariances are themselves estimates


@dataclass(frozen=True)
class NearestFit:
    gap: Gap
    accepted: bool  # the gap is within the uncertainty, or within the tolerance
    settled: bool
    freedom: int
    runs: list[ConicSolution]

    def deviations(self) -> Array:
        """Independent one-sigma deviations of unique weights, in rows."""
        step = Step(self.gap, np.empty((0, len(self.gap.weights))))
        # A gap that only the tolerance excused shows that the stated errors are too small.
        excess = self.gap.chi_square / max(len(self.gap.offset) - len(step.values) + 1, 1)
        factor = 1.0 if self.gap.chi_square <= _limit(self.gap) else np.sqrt(excess)
        deviations: Array = factor * step.axes * step.units / step.values[:, None]
        return deviations


def fit_nearest(problem: ScaledProblem, freedom: int) -> NearestFit:
    """Minimise the gap over the allowed weights, holding open directions where the prior says.

    `freedom` is that of the linear conditions; for diagonal weights a noise test replaces it.
    """
    unmoved = np.zeros((problem.n, problem.n + problem.m))
    at_prior = Gap(problem, problem.prior, unmoved, at_data=True)
    nothing = np.empty((0, problem.layout.size))
    if not problem.source.diagonal:
        return _descend(at_prior, nothing, freedom)
    weights, others = open_directions(problem, at_prior)
    start = Gap(problem, _inside(problem, weights, 1e-9), unmoved, at_data=True)
    fit = _descend(start, others, len(others))
    if len(others) and not fit.accepted:
        return _descend(start, nothing, len(others))
    return fit


def _descend(start: Gap, held: Array, freedom: int) -> NearestFit:
    problem = start.problem
    runs: list[ConicSolution] = []
    gap = _first_regulator(start, held, runs).with_plant_settled()
    settled = False
    for _ in range(STEPS):
        if freedom and _comfortable(gap):
            settled = True
            break
        target = Step(gap, held).solve(runs)
        promised = gap.chi_square - gap.predict(target)
        solved = runs[-1].residuals[-1] < SOLVED
        flat = promised < max(SETTLED, 1e-3 * gap.chi_square)
        # A search that is stuck has still shown that K is not optimal if its best hope is not.
        settled = solved and (flat or gap.chi_square - promised > _limit(gap))
        better = None if flat and problem.uncertain else _search_line(gap, target)
        gap = better or gap
        if flat or better is None:
            break
    if gap.shift.any():
        gap = gap.with_plant_settled(precisely=True)
        if gap.defect > SMALL_DEFECT or not _acceptable(gap):
            gap = Gap(problem, gap.weights, start.shift)
    return NearestFit(gap, _acceptable(gap), settled, freedom, runs)


def _acceptable(gap: Gap) -> bool:
    within_errors = gap.problem.uncertain and gap.chi_square <= _limit(gap)
    return within_errors or gap.distance <= gap.problem.source.tolerance


def _comfortable(gap: Gap) -> bool:
    """Weights that are not unique gain nothing from chasing the last standard error."""
    within_errors = gap.problem.uncertain and gap.merit <= 0.25 * _limit(gap)
    return within_errors or gap.distance <= 0.01 * gap.problem.source.tolerance


def _first_regulator(start: Gap, held: Array, runs: list[ConicSolution]) -> Gap:
    """Solve the conditions at the measured K, reweighting until R settles, and keep the best."""
    problem, gap = start.problem, start
    found: list[Gap] = []
    for _ in range(REWEIGHTINGS):
        weights = Step(gap, held).solve(runs)
        # At K the conditions are far nearer linear in the plant than the Riccati gain is.
        plausible = gap.predict(weights) < IMPLAUSIBLE * _limit(gap)
        shift = gap.likeliest_shift(weights) if plausible else start.shift
        for share in (0.0, 1e-6, 1e-3):  # a zero in Q may hide a mode on the edge of stability
            with suppress(LinAlgError):
                found.append(Gap(problem, _inside(problem, weights, share), shift))
                break
        change = np.linalg.eigvals(solve(gap.R, problem.split(weights)[1])).real
        linear = not shift.any() and change.min() > 0.5
        if linear or (found and found[-1].defect < 1 and _acceptable(found[-1])):
            break
        try:
            gap = Gap(problem, weights, shift, at_data=True)
        except LinAlgError:
            break
    if not found:
        return Gap(problem, problem.layout.on_diagonal.astype(float), start.shift)
    return min(found, key=lambda gap: gap.merit)


def _inside(problem: ScaledProblem, weights: Array, share: float) -> Array:
    inside: Array = weights + share * np.abs(weights).max() * problem.layout.on_diagonal
    return inside


def _search_line(gap: Gap, target: Array) -> Gap | None:
    shift = gap.likeliest_shift(target)
    for length in 0.5 ** np.arange(HALVINGS):
        weights = gap.weights + length * (target - gap.weights)
        try:
            trial = Gap(gap.problem, weights, gap.shift + length * (shift - gap.shift))
        except LinAlgError:
            continue
        trial = trial.with_plant_settled()
        if trial.merit < gap.merit:
            return trial
    return None


def _limit(gap: Gap) -> float:
    """The largest χ² that the uncertainty explains."""
    values, _ = eigen(gap.problem.layout.matrix(gap.weights))
    zeros = int(np.count_nonzero(values < 1e-6 * values[-1]))
    on_boundary = zeros if gap.problem.source.diagonal else zeros * (zeros + 1) // 2
    count = len(gap.offset)
    constrained = count - min(len(gap.weights) - 1, count) + on_boundary
    return VARIANCE_MARGIN * float(chdtri(min(max(constrained, 1), count), FALSE_ALARM))
