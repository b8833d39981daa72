"""The optimal gain nearest to an inexact K: Gauss-Newton, each step a conic problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import chdtri

from mfioc_ros.arrays import Array
from mfioc_ros.inverse.bsum import solve_conic
from mfioc_ros.inverse.conic import ConicProblem, ConicSolution
from mfioc_ros.inverse.freedom import open_directions
from mfioc_ros.inverse.gap import SMALL_DEFECT, Gap
from mfioc_ros.inverse.layout import eigen
from mfioc_ros.inverse.riccati import solve
from mfioc_ros.inverse.scaling import ScaledProblem

STEPS = 30
HALVINGS = 6
SHRINK = 0.1  # in one step R keeps at least this share of itself, and so stays definite
SETTLED = 0.01  # change of χ² that ends the search
LARGEST_MULTIPLIER = 100.0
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
        step = _Step(self.gap, np.empty((0, len(self.gap.weights))))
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
        target = _Step(gap, held).solve(runs)
        promised = gap.chi_square - gap.predict(target)
        # Weights that are not unique gain nothing from the last fraction of a standard error.
        enough = 1.0 if freedom and _acceptable(gap) else SETTLED
        settled = promised < max(enough, 1e-3 * gap.chi_square)
        better = None if settled and problem.uncertain else _search_line(gap, target)
        gap = better or gap
        if (
            settled
            or better is None
            or (freedom and gap.distance < 0.01 * problem.source.tolerance)
        ):
            # A search that is stuck has still shown that K is not optimal if its best hope is too.
            settled = settled or gap.chi_square - promised > _limit(gap)
            break
    if gap.shift.any():
        gap = gap.with_plant_settled(precisely=True)
        if gap.defect > SMALL_DEFECT or not _acceptable(gap):
            gap = Gap(problem, gap.weights, start.shift)
    return NearestFit(gap, _acceptable(gap), settled, freedom, runs)


def _acceptable(gap: Gap) -> bool:
    within_errors = gap.problem.uncertain and gap.chi_square <= _limit(gap)
    return within_errors or gap.distance <= gap.problem.source.tolerance


def _first_regulator(start: Gap, held: Array, runs: list[ConicSolution]) -> Gap:
    """Solve the conditions at the measured K, reweighting until R settles."""
    problem, gap = start.problem, start
    for _ in range(4):
        weights = _Step(gap, held).solve(runs)
        change = np.linalg.eigvals(solve(gap.R, problem.split(weights)[1])).real
        if change.min() > 0.5 and gap.weights is not problem.prior:
            break
        gap = Gap(problem, weights, start.shift, at_data=True)
    for share in (0.0, 1e-6, 1e-3):  # a zero in Q may hide a mode on the edge of stability
        try:
            return Gap(problem, _inside(problem, weights, share), start.shift)
        except LinAlgError:
            continue
    return Gap(problem, problem.layout.on_diagonal.astype(float), start.shift)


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


class _Step:
    """The linearised gap as a conic problem, in units that give each weight the same effect."""

    def __init__(self, gap: Gap, held: Array) -> None:
        self.gap = gap
        problem, layout = gap.problem, gap.problem.layout
        effects = np.linalg.norm(gap.jacobian[:, layout.on_diagonal], axis=0)
        roots = np.maximum(effects, 1e-8 * effects.max() or 1.0) ** -0.5
        self.units = roots[layout.rows] * roots[layout.columns]  # a congruence keeps the cones
        self.units *= np.linalg.norm(gap.weights / self.units)
        self.centre = gap.weights / self.units
        rows = gap.jacobian * self.units
        # The gain ignores the weights' scale, so hold tr(R⁻¹ R_new) as well.
        scale = np.zeros((layout.order, layout.order))
        scale[problem.n :, problem.n :] = solve(gap.R, np.eye(problem.m))
        fixed = np.vstack([layout.vector(scale), held]) * self.units
        firmness = max(np.linalg.norm(rows), 100.0)
        fixed *= firmness / np.linalg.norm(fixed, axis=1, keepdims=True)
        left, values, self.axes = np.linalg.svd(np.vstack([rows, fixed]), full_matrices=False)
        self.values = np.maximum(values, 1e-16 * values[0])
        self.levels = np.concatenate([-gap.offset, fixed @ self.centre]) @ left / self.values

    def solve(self, runs: list[ConicSolution]) -> Array:
        """The weights that minimise the linearised gap, slightly damped."""
        problem = self.gap.problem
        floor = SHRINK * problem.command_part(self.centre)
        conic = self._conic(floor, SETTLED)
        margins, axes = eigen(problem.layout.matrix(conic.margin))
        if margins[0] < 0:
            # Against a cone the multipliers grow as the damping falls, and swamp the solution.
            worst = problem.layout.vector(np.outer(axes[:, 0], axes[:, 0]))
            shares = (self.axes @ worst) ** 2
            give = max(1 - shares.sum() - 1e-14, 0) + shares @ (conic.slack * conic.firmness)
            damping = SETTLED * max(1, -margins[0] / give / LARGEST_MULTIPLIER)
            conic = self._conic(floor, max(damping, 1e-3 * self.gap.predict(self.gap.weights)))
        run = solve_conic(conic, accelerated=problem.source.accelerated, limit=40)
        runs.append(run)
        weights: Array = (floor + problem.layout.project(run.point - floor)) * self.units
        return weights

    def _conic(self, floor: Array, damping: float) -> ConicProblem:
        slack = damping / self.values**2
        return ConicProblem(
            self.gap.problem.layout, self.centre, floor, self.axes, self.levels, slack
        )


def _limit(gap: Gap) -> float:
    """The largest χ² that the uncertainty explains."""
    values, _ = eigen(gap.problem.layout.matrix(gap.weights))
    zeros = int(np.count_nonzero(values < 1e-6 * values[-1]))
    on_boundary = zeros if gap.problem.source.diagonal else zeros * (zeros + 1) // 2
    count = len(gap.offset)
    constrained = count - min(len(gap.weights) - 1, count) + on_boundary
    return VARIANCE_MARGIN * float(chdtri(min(max(constrained, 1), count), FALSE_ALARM))
