"""One Q and R whose LQR gain is K(s) at every point of a plant that varies with s."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import block_diag, solve_triangular

from mfioc_ros.inverse.bases import best_base
from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.descent import WeightsFit
from mfioc_ros.inverse.gap import covariance_root
from mfioc_ros.inverse.groups import weight_groups
from mfioc_ros.inverse.ignored import decay_rates
from mfioc_ros.inverse.reading import NEAR_MISS, Question, Reading
from mfioc_ros.inverse.riccati import regulator
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.sketch import REWEIGHTINGS
from mfioc_ros.inverse.solution import solution_of
from mfioc_ros.inverse.stacked import Whitening, fit_stationary, gain_gap, stationary_residual
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.schedule.estimator import Coefficients
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.support.arrays import Array

_UNMODELLED = 0.5  # of a plant's errors: a bend between its few knots that this run could hide
_ROUGH = 0.05  # the share of K by which the errors of a plant may move its LQR gain


def scheduled_weights(
    question: Question, fitted: Coefficients, plant: PlantAlong, points: Array
) -> Weights | None:
    """`question` has the gain at the median, and `fitted` those at the `points`.

    None if an identified plant is too rough for the weights' errors to be linear in its own.
    """

    def read(discrete: bool) -> Reading:
        return _read(question, fitted, plant.in_base(discrete), points)

    own, other = best_base(
        read, question.options.time_base, plant.discrete and plant.source == "given"
    )
    if plant.covariance is not None and own.distance > _ROUGH:
        return None
    return Weights(own, _spare(ScaledProblem(own.problem), plant, points), other)


def _read(question: Question, fitted: Coefficients, plant: PlantAlong, points: Array) -> Reading:
    model = plant.model(fitted.term.median, question.gain.K)
    middle = ScaledProblem(question.problem(model))
    loops = [(K, plant.model(s, K)) for s, K in zip(points, fitted.gains(points), strict=True)]
    # Where the plant cannot be steered, as a car at rest, no gain stabilises it.
    stable = np.array(
        [decay_rates(each.closed_loop, plant.discrete).min() > 1e-3 for _, each in loops]
    )
    if 2 * stable.sum() <= len(points):
        return Reading(model, middle.source, CostSolution("not_optimal", stabilises=False))
    problems = [
        ScaledProblem(replace(middle.source, K=K, closed_loop=each.closed_loop, B=each.B))
        for (K, each), usable in zip(loops, stable, strict=True)
        if usable
    ]
    covariance, groups = _gain_covariance(middle, fitted, points[stable]), weight_groups(middle)
    misfit = _fit(problems, covariance, groups)
    # The conditions at the measured gains are far nearer linear in the plant than LQR's gains are.
    for _ in range(0 if plant.covariance is None else REWEIGHTINGS):
        whole = covariance + _from_plant(problems, plant, points[stable], misfit.weights)
        misfit = _fit_at_data(problems, whole, groups, misfit.weights)
    distance, miss = _distance(problems, misfit), None
    given = plant.covariance is None
    if given and not misfit.fits and len(groups) > 1 and distance > NEAR_MISS:
        misfit = _fit(problems, covariance, groups := np.ones_like(groups[:1]))
        distance = _distance(problems, misfit)
    if given and not misfit.fits and distance < NEAR_MISS:
        rounding = (distance * np.linalg.norm(middle.K)) ** 2 * np.eye(len(covariance))
        misfit, miss = _fit(problems, covariance + rounding, groups), distance
    P = np.zeros_like(middle.F)
    with suppress(LinAlgError):
        A, B = np.hsplit(middle.plant, [middle.n])
        P = regulator(A, B, *middle.split(misfit.weights), middle.discrete).P
    solution = solution_of(replace(misfit, problem=middle), groups, P, misfit.fits, distance)
    return Reading(model, middle.source, solution.cost, miss)


def _fit(problems: list[ScaledProblem], covariance: Array, groups: Array) -> WeightsFit:
    return fit_stationary(problems, _whitening(covariance), groups)


def _fit_at_data(
    problems: list[ScaledProblem], covariance: Array, groups: Array, near: Array
) -> WeightsFit:
    residual = stationary_residual(problems, _whitening(covariance), at_data=True)
    linear = WeightsFit(problems[0], near, *residual(near))
    weights = linear.step(groups).solve(linear.runs)
    return replace(linear, weights=weights, offset=linear.jacobian @ weights)


def _whitening(covariance: Array) -> Whitening:
    return partial(solve_triangular, covariance_root(covariance), lower=True)


def _gain_covariance(problem: ScaledProblem, fitted: Coefficients, points: Array) -> Array:
    """Of the scaled gains, point after point."""
    maps, source = fitted.to_gains(points), problem.source
    by_command = fitted.covariance(maps.reshape(-1, maps.shape[2]))
    order = np.arange(len(by_command)).reshape(problem.m, len(points), -1).swapaxes(0, 1).ravel()
    units = np.tile((source.state_scale / source.command_scale[:, None]).ravel(), len(points))
    return np.asarray(by_command[np.ix_(order, order)] * np.outer(units, units))


def _from_plant(
    problems: list[ScaledProblem], plant: PlantAlong, points: Array, weights: Array
) -> Array:
    """The covariance that the plant's errors give the LQR gains."""
    source, slopes = problems[0].source, []
    units = np.append(source.state_scale, source.command_scale) / source.state_scale[:, None]
    for each in problems:
        B, R = np.asarray(each.B), each.split(weights)[1]
        conditions = Conditions(each.layout, each.K, each.F, B, each.discrete)
        P = conditions.cost_to_go(weights)
        by_plant = conditions.plant_sensitivity(P).reshape(each.m, -1)
        by_plant = np.linalg.solve(R + each.discrete * B.T @ P @ B, by_plant)
        slopes.append(by_plant.reshape(each.K.size, -1) * units.ravel())
    slope = block_diag(*slopes) @ np.kron(plant.knots.shares(points), np.eye(units.size))
    covariance = slope @ plant.covariance @ slope.T
    return np.asarray(covariance + _UNMODELLED**2 * np.diag(covariance.diagonal()))


def _distance(problems: list[ScaledProblem], misfit: WeightsFit) -> float:
    gaps = [gain_gap(each, misfit.weights, at_data=False)[0] for each in problems]
    return float(np.linalg.norm(gaps) / np.linalg.norm([each.K for each in problems]))


def _spare(problem: ScaledProblem, plant: PlantAlong, points: Array) -> int:
    """Each point adds `m n` equations to each group whose plant varies, and no unknown."""
    n, spare = problem.n, 0
    varies = np.ptp(np.dstack(plant.at(points)), axis=0).any(axis=1)
    for group in weight_groups(problem):
        count = len(points) if varies[group[:n]].any() else 1
        unknowns = int(group[problem.layout.rows].sum()) - 1
        spare += max(count * int(group[:n].sum() * group[n:].sum()) - unknowns, 0)
    return spare
