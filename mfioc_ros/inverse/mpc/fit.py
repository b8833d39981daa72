"""From a log and a plant to the MPC behind it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.controller.planner import Planner, operating_point
from mfioc_ros.inverse.descent import WeightsFit
from mfioc_ros.inverse.gap import Gap, chi_square_limit
from mfioc_ros.inverse.groups import weight_groups
from mfioc_ros.inverse.mpc.evidence import LimitedRows, MpcEvidence
from mfioc_ros.inverse.mpc.limits import CLEAR, reach
from mfioc_ros.inverse.mpc.search import HorizonSearch, MpcCandidate, as_well, horizons_of
from mfioc_ros.inverse.reading import NEAR_MISS, Question, Reading
from mfioc_ros.inverse.riccati import relative_distance
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.solution import DesignCost, covering, solution_of
from mfioc_ros.inverse.stacked import Whitening, fit_stationary, gain_gap
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.plant.model import Model
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.stats.thresholds import FEW_ROWS, OUTLIER, SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

_MOST_ROWS = 400  # near the limits, each of which is a quadratic programme at every step
_FIRST_DEVIATION = 1e-3  # of a command: a solver's tolerance may show only where limits bind
_TOLERATED = 0.02  # of a command, which the plans may leave beyond the noise
_FAR = 0.5  # of K: stationary weights that miss it by more are a worse start than the prior
_ROUNDS = 4
_CHANGED = 2.0  # a factor on the errors that calls for another round; less would hide a misfit


@dataclass(frozen=True)
class Mpc:
    """The chosen controller, and how it explains the log."""

    reading: Reading
    solution: DesignCost
    chosen: MpcCandidate
    horizons: list[int]  # that fit as well
    Q_final: Array  # whichever its kind
    limits: Limits
    left: Array  # of each command
    misses: Array  # the rows that contradict it
    bound: int | None  # the state whose size tells those rows from the others

    @property
    def explains_all(self) -> bool:
        """Whether one controller accounts for the log, if need be with a bound on a state."""
        return self.bound is not None or (self.reading.fits and not self.is_contradicted)

    @property
    def is_contradicted(self) -> bool:
        """Whether more commands contradict it than stray ones would."""
        return self.bound is not None or self.misses.mean() > FEW_ROWS


def fit_mpc(law: Law, limits: Limits, model: Model, question: Question, steps: int | None) -> Mpc:
    """`law` is that of the rows far from `limits`, and `model` is discrete."""
    problem = ScaledProblem(question.problem(model))
    A, B = model.closed_loop + np.asarray(model.B) @ law.K, np.asarray(model.B)
    groups, opening = weight_groups(problem), _metric(problem, problem.prior)
    start = fit_stationary([problem], opening, groups).weights
    if np.linalg.norm(gain_gap(problem, start, False)[0]) > _FAR * np.linalg.norm(problem.K):
        start = problem.prior
    search, share = HorizonSearch(start, groups, steps), reach(law, A, B, limits)
    near = _informative(law, share)
    noise = np.maximum(law.deviation / law.command_scale, SINGLE_PRECISION)
    deviation, kept, miss = np.maximum(noise, _FIRST_DEVIATION), near, None
    for _ in range(_ROUNDS):
        rows = _rows(law, A, B, limits)
        evidence = MpcEvidence(problem, _metric(problem, start), rows.take(kept), deviation)
        found = search.run(evidence)
        sent = _commands(evidence, found[0], rows)
        left = rows.u - sent
        seen = np.maximum(_deviation(left[near], sent[near], rows.take(near)), noise)
        agreeing = near[(np.abs(left[near]) < OUTLIER * np.maximum(seen, deviation)).all(axis=1)]
        levels = _levels(law, limits, sent, rows, left)
        moved = _shift(levels, limits) / law.command_scale > deviation / 4
        rescaled = np.abs(np.log(seen / deviation)) > np.log(_CHANGED)
        distance = relative_distance(_gain(evidence, found[0]), problem.K)
        rounded = miss is None and not _gives_gain(found[0].misfit) and distance < NEAR_MISS
        if not (moved.any() or rescaled.any() or rounded or len(agreeing) != len(kept)):
            break
        if rounded:
            miss, question = distance, question.allowing(distance)
            problem = ScaledProblem(question.problem(model))
        deviation, kept, limits = np.where(rescaled, seen, deviation), agreeing, levels

    tolerated = np.hypot(_CHANGED * noise, _TOLERATED)
    misses = (np.abs(left) > np.maximum(OUTLIER * np.minimum(seen, tolerated), 1e-3)).any(axis=1)
    fits = _gives_gain(found[0].misfit) and bool((seen < tolerated).all())
    solution = _covering(evidence, as_well(found), groups, fits)
    reading = Reading(model, problem.source, solution.cost, miss)
    finals = {"Q": solution.cost.Q, "riccati": solution.cost.P, "own": solution.Q_final}
    final = np.asarray(finals[found[0].terminal])
    bound = _bounded_state(evidence, found[0], rows, misses & ~law.samples.spikes)
    left = left * law.command_scale
    return Mpc(reading, solution, found[0], horizons_of(found), final, limits, left, misses, bound)


def _metric(problem: ScaledProblem, weights: Array) -> Whitening:
    """K's errors, and the plant's through the gain's sensitivity to it."""
    return Gap(problem, weights, np.zeros_like(problem.plant_std), at_data=True).metric.whiten


def _informative(law: Law, share: Array) -> Array:
    """The rows near a limit, first those whose plan it bends and whose command is still free."""
    usable = (share > CLEAR) & ~law.samples.spikes | law.excused
    telling = usable & (share > 1) & ~law.limits.hit(law.samples.u).all(axis=1)
    first = spread_of(telling, _MOST_ROWS * 3 // 4)
    return np.union1d(first, spread_of(usable & ~telling, _MOST_ROWS - len(first)))


def _rows(law: Law, A: Array, B: Array, limits: Limits) -> LimitedRows:
    samples, (error, feedback) = law.samples, operating_point(A, B, law.K, law.intercept)
    rest = samples.u - samples.feedback + feedback
    commands = (
        (each - rest) / law.command_scale for each in (law.applied, limits.low, limits.high)
    )
    return LimitedRows((samples.error - error) / law.state_scale, *commands)


def _planner(evidence: MpcEvidence, candidate: MpcCandidate) -> Planner:
    return evidence.planner(candidate.steps or 1, candidate.terminal, candidate.misfit.weights)


def _gain(evidence: MpcEvidence, candidate: MpcCandidate) -> Array:
    return np.asarray(_planner(evidence, candidate).K)


def _commands(evidence: MpcEvidence, candidate: MpcCandidate, rows: LimitedRows) -> Array:
    planner = _planner(evidence, candidate)
    if not candidate.steps:
        return np.asarray(np.clip(-rows.x @ planner.K.T, rows.low, rows.high))
    return planner.first_moves(rows.x, rows.low, rows.high)


def _deviation(left: Array, sent: Array, rows: LimitedRows) -> Array:
    """Of each command's residual, robustly, where it is not at a limit."""
    free = (sent > rows.low) & (sent < rows.high)
    sizes = [np.abs(column[chosen]) for column, chosen in zip(left.T, free.T, strict=True)]
    return np.array([np.quantile(size, 0.8) / 1.28 if len(size) > 10 else 0.0 for size in sizes])


def _levels(law: Law, limits: Limits, sent: Array, rows: LimitedRows, left: Array) -> Limits:
    """Each limit at the mean of the commands that are planned to be on it."""
    ends = []
    for limit, planned in ((limits.low, sent <= rows.low), (limits.high, sent >= rows.high)):
        there = planned & (np.abs(left) * law.command_scale < 2 * OUTLIER * law.deviation)
        ends.append(
            limit
            + (left * there).sum(axis=0) / np.maximum(there.sum(axis=0), 1) * law.command_scale
        )
    return Limits(*ends)


def _shift(new: Limits, old: Limits) -> Array:
    moves = np.nan_to_num([new.low - old.low, new.high - old.high])
    return np.asarray(np.abs(moves).max(axis=0))


def _gives_gain(misfit: WeightsFit) -> bool:
    """Whether K's own part of χ² is chance. The other rows have spent some of the weights."""
    gap = misfit.offset[: misfit.problem.K.size]
    spent = len(misfit.weights) - 1 if len(misfit.offset) > len(gap) else 0
    return bool(gap @ gap <= chi_square_limit(misfit.layout, misfit.weights, len(gap) + spent))


def _covering(
    evidence: MpcEvidence, rivals: list[MpcCandidate], groups: Array, fits: bool
) -> DesignCost:
    """The first one's solution, with errors that reach the others."""

    def solve(candidate: MpcCandidate) -> DesignCost:
        planner = _planner(evidence, candidate)
        distance = relative_distance(planner.K, evidence.problem.K)
        return solution_of(candidate.misfit, groups, planner.P, fits, distance)

    return covering([(solve(each), each.chi_square) for each in rivals])


def _bounded_state(
    evidence: MpcEvidence, chosen: MpcCandidate, rows: LimitedRows, misses: Array
) -> int | None:
    """A state that the contradicted plans, and few others, take beyond some level."""
    count = int(misses.sum())
    if count < max(FEW_ROWS / 4 * len(misses), 10):
        return None
    some = spread_of(np.ones(len(misses), dtype=bool), 10 * _MOST_ROWS)
    rows, misses = rows.take(some), misses[some]
    planner = evidence.planner(chosen.steps or 20, chosen.terminal, chosen.misfit.weights)
    states = planner.states(rows.x, planner.plan(rows.x, rows.low, rows.high))
    peaks = np.hstack([states.max(axis=1), -states.min(axis=1), np.abs(states).max(axis=1)])
    hits = misses[np.argsort(-peaks, axis=0)[: misses.sum()]].mean(axis=0)
    return int(hits.argmax() % rows.x.shape[1]) if hits.max() > (1 + misses.mean()) / 2 else None
