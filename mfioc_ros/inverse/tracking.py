"""Finite-horizon LQR along a trajectory: Q, R and Q_final, fitted to the commands directly.

    minimise Σ ‖u - ff - u0 + K(t; Q, Q_final, R) (x - r)‖²

Going by way of a free K(t) would need many runs, and would lose most of the precision.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from mfioc_ros.controller.schedule import TIME, GainTable, Knots
from mfioc_ros.inverse.bases import best_base
from mfioc_ros.inverse.descent import WeightsFit, descend, matrices, opened, with_final
from mfioc_ros.inverse.groups import components
from mfioc_ros.inverse.reading import NEAR_MISS, Question, Reading
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.solution import DesignCost, covering, solution_of
from mfioc_ros.inverse.sweep import continuous_gains, discrete_gains
from mfioc_ros.inverse.thresholds import AS_WELL, DECISIVE, FALSE_ALARM
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.knots import best_knots
from mfioc_ros.law.schedule.screen import candidate_rows
from mfioc_ros.law.schedule.search import varying_data
from mfioc_ros.law.schedule.term import Designed
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.stats.thresholds import MAD, OUTLIER
from mfioc_ros.support.arrays import Array

_ROWS = 6000
_MOST_STEPS = 600  # of a continuous sweep
_TOLERATED = 2.5 * NEAR_MISS  # of the command, for the designer's integration and interpolation
_MOST_KNOTS = 30


@dataclass(frozen=True)
class Tracking:
    """The weights, and the gains that follow from them."""

    reading: Reading
    solution: DesignCost
    gains: Designed
    end: float  # seconds
    spare: int


def tracking_weights(question: Question, law: Law, plant: PlantAlong) -> tuple[Weights, Tracking]:
    """The plan ends at the plant's last point or one step later, whichever fits."""
    data, found = _Commands(question, law, plant), {}

    def read(discrete: bool) -> Reading:
        found[discrete] = data.fit(plant.in_base(discrete))
        return found[discrete].reading

    own, other = best_base(read, question.options.time_base, plant.discrete)
    tracking = found[own.model.discrete]
    return Weights(own, tracking.spare, other), tracking


class _Commands:
    """The rows within the plan, scaled, and the noise that a free K(t) leaves in them."""

    def __init__(self, question: Question, law: Law, plant: PlantAlong) -> None:
        samples, self._question = law.samples, question
        first, last = plant.knots.points[[0, -1]] + plant.dt * np.array([-0.5, 0.5])
        rows = spread_of(candidate_rows(law) & (samples.t > first) & (samples.t < last), _ROWS)
        most = min(_MOST_KNOTS, len(rows) // (4 * law.K.shape[1]))
        if most < 2:
            raise np.linalg.LinAlgError("too few samples lie within the plan")
        free = best_knots(varying_data(law, TIME, rows, offset=False), most, tables=False)
        limit = 2 * OUTLIER * column_medians(np.abs(free.residual)) / MAD
        rows = rows[(np.abs(free.residual) < np.maximum(limit, 10 * _TOLERATED)).all(axis=1)]
        free = varying_data(law, TIME, rows, offset=False).fit(free.knots)
        self._free_size = free.columns.shape[1]
        self._noise = free.variance * len(rows) / (len(rows) - self._free_size)
        self._t, self._median = samples.t[rows], float(np.median(samples.t))
        self._x = samples.error[rows] / law.state_scale
        self._u = samples.feedback[rows] / law.command_scale
        self._start: Array | None = None

    def fit(self, plant: PlantAlong) -> Tracking:
        """On this plant, in its time base."""
        model = plant.model(self._median, self._question.gain.K)
        problem = ScaledProblem(self._question.problem(model))
        groups, last = _groups(problem, plant), plant.knots.points[-1]
        fits = []
        for end in (last + plant.dt, last):
            sweep = _Sweep(problem, plant, end)
            fits.append((self._descend(sweep, groups), sweep))
            self._start = min(fits, key=lambda each: each[0].chi_square)[0].weights
        fits.sort(key=lambda each: each[0].chi_square)
        (misfit, sweep), count = fits[0], len(self._t)
        left = (misfit.offset.reshape(count, -1) ** 2).mean(axis=0)  # in units of the noise
        chance = chdtri(self._free_size, FALSE_ALARM) - self._free_size + DECISIVE
        excess = np.maximum(left - 1 - chance / count, 0)
        distance = float(np.sqrt(np.maximum(left - 1, 0) * self._noise).max())
        fitting = bool((excess * self._noise < _TOLERATED**2).all())
        # What is not noise does not average out.
        factor = float(np.sqrt((left + count * excess).max()))
        K, K_std = sweep.gains_with_errors(misfit.in_units_of(factor), groups)
        P = matrices(problem, misfit.weights)[0] * (1 if plant.discrete else plant.dt)
        rivals = [each for each, _ in fits if each.chi_square < misfit.chi_square + AS_WELL]
        solved = [
            solution_of(each.in_units_of(factor), groups, P, fitting, distance) for each in rivals
        ]
        solution = covering([(s, each.chi_square) for s, each in zip(solved, rivals, strict=True)])
        cost = replace(solution.cost, gain_sigmas=misfit.chi_square**0.5)
        table = GainTable(TIME, sweep.knots, K, np.zeros(K.shape[:2]), self._median)
        spare = max(self._free_size * problem.m - len(misfit.weights), 0)
        reading = Reading(model, problem.source, cost)
        return Tracking(reading, solution, Designed(table, K_std), sweep.end, spare)

    def _descend(self, sweep: _Sweep, groups: Array) -> WeightsFit:
        def residual(weights: Array) -> tuple[Array, Array]:
            gains = sweep.knots.interpolate(sweep.gains(weights), self._t)
            moves = np.einsum("rpij,rj->rip", gains, self._x)
            moves[..., 0] += self._u
            white = (moves - moves.mean(axis=0)) / np.sqrt(self._noise)[:, None]
            return white[..., 0].ravel(), white[..., 1:].reshape(self._u.size, -1)

        problem = sweep.problem
        start = self._start
        if start is None:
            start = opened(problem, residual, with_final(problem, problem.prior))
        return descend(problem, residual, start, groups)


class _Sweep:
    """The scaled plant at each step of a plan that ends at `end`."""

    def __init__(self, problem: ScaledProblem, plant: PlantAlong, end: float) -> None:
        self.problem, self.end, source = problem, end, problem.source
        first = plant.knots.points[0]
        count = max(round((end - first) / plant.dt), 2)
        if plant.discrete:
            times = first + plant.dt * np.arange(count)
        else:  # where steps are left out, those at the end stay: K(t) moves fastest there
            steps = np.unique(np.rint(count * np.linspace(0, 1, _MOST_STEPS + 1) ** 2))
            steps = steps if count > _MOST_STEPS else np.arange(count + 1)
            times = end - (end - first) * steps[::-1] / count
        halves = np.union1d(times, (times[1:] + times[:-1]) / 2)
        A, B = plant.at(times if plant.discrete else halves)
        self.knots = Knots(times, cubic=count > _MOST_STEPS and not plant.discrete)
        self._A = A * source.state_scale / source.state_scale[:, None]
        self._B = B * source.command_scale / source.state_scale[:, None]

    def gains(self, weights: Array) -> Array:
        """At each knot, the scaled K and its derivatives."""
        if self.problem.discrete:
            return discrete_gains(self.problem, self._A, self._B, weights)
        return continuous_gains(self.problem, self._A, self._B, np.diff(self.knots.points), weights)

    def gains_with_errors(self, misfit: WeightsFit, groups: Array) -> tuple[Array, Array]:
        """In the user's units."""
        source, gains, step = self.problem.source, self.gains(misfit.weights), misfit.step(groups)
        moves = np.einsum(
            "dp,kpij->dkij", step.axes * step.units / step.values[:, None], gains[:, 1:]
        )
        units = source.command_scale[:, None] / source.state_scale
        return gains[:, 0] * units, np.linalg.norm(moves, axis=0) * units


def _groups(problem: ScaledProblem, plant: PlantAlong) -> Array:
    """The parts that the plant never couples. A state that no command moves joins the first."""
    n, m = problem.n, problem.m
    links = np.pad(np.dstack([plant.A, plant.B]).any(axis=0), ((0, m), (0, 0)))
    parts = components(links | (not problem.source.diagonal))
    groups: Array = parts[parts[:, n:].any(axis=1)]
    groups[0] |= ~groups.any(axis=0)
    return groups
