"""The cost under one reading of the dynamics, and the choice between readings of the hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.solve import solve_cost
from mfioc_ros.inverse.thresholds import EXACT
from mfioc_ros.options import Options
from mfioc_ros.plant.model import Model
from mfioc_ros.support.arrays import Array

Prior = tuple[Array | None, Array | None] | Literal["least-norm"]

NEAR_MISS = 2e-3  # the share of K by which it may miss optimality with no noise to blame
CLEARLY_NEARER = 0.3  # of the likelier reading's distance from optimality
STRUCTURAL_ZERO = 1e-7  # of A's largest entry


@dataclass(frozen=True)
class Gain:
    """A measured gain, with the size of the signals that it relates."""

    K: Array
    covariance: Array  # of K.ravel()
    state_scale: Array
    command_scale: Array

    @property
    def entry_size(self) -> Array:
        """How large each entry would be if it were all of K."""
        units = self.command_scale[:, None] / self.state_scale
        sizes: Array = np.linalg.norm(self.K / units) * units.ravel()
        return sizes


@dataclass(frozen=True)
class Reading:
    """A model, and the cost that it gives."""

    model: Model
    problem: CostProblem
    cost: CostSolution
    near_miss: float | None = None  # the share by which K misses optimality and still passes
    hold_gap: float | None = None  # the share by which A would differ under the other hold

    @property
    def fits(self) -> bool:
        """Whether some cost makes K optimal."""
        return self.cost.status == "ok"

    @property
    def distance(self) -> float:
        """From K to the nearest optimal gain, as a share of K."""
        return np.inf if self.cost.gain_distance is None else self.cost.gain_distance


@dataclass(frozen=True)
class Question:
    """Which cost gives this gain: all of a `CostProblem` but the model."""

    gain: Gain
    options: Options
    prior: Prior = (None, None)

    def problem(self, model: Model) -> CostProblem:
        """The question, put to one model."""
        gain = self.gain
        exact = (gain.covariance.diagonal() <= (EXACT * gain.entry_size) ** 2).all()
        return CostProblem(
            gain.K,
            model.closed_loop,
            model.discrete,
            gain.state_scale,
            gain.command_scale,
            model.B,
            diagonal=self.options.structure == "diagonal",
            prior=self.prior,
            K_covariance=None if exact else gain.covariance,
            plant_covariance=model.covariance,
            accelerated=self.options.solver == "accelerated",
            near_enough=NEAR_MISS,
        )

    def read(self, model: Model, warm: CostSolution | None = None) -> Reading:
        """The answer on one model."""
        problem = self.problem(model)
        return Reading(model, problem, solve_cost(problem, warm))

    def read_best(self, models: Sequence[Model], warm: CostSolution | None = None) -> Reading:
        """The answer on the likeliest model, or on the second if that is the better."""
        first = self.read(models[0], warm)
        # Identified dynamics are held unless that fails; for B alone the hold is an open question.
        if len(models) == 1 or (first.fits and first.model.source != "given"):
            return first
        second = self.read(models[1])
        return _settle_hold(first, second) if first.fits and second.fits else nearer(first, second)

    def allowing(self, share: float) -> Question:
        """With a further error of this share of K in each entry."""
        covariance = self.gain.covariance + np.diag((share * self.gain.entry_size) ** 2)
        return replace(self, gain=replace(self.gain, covariance=covariance))

    def excuse(self, reading: Reading) -> Reading:
        """Count a distance as small as a model's last digits as uncertainty in K."""
        if reading.cost.status != "not_optimal" or reading.distance >= NEAR_MISS:
            return reading
        question = self.allowing(reading.distance)
        excused = Reading(
            reading.model, question.problem(reading.model), replace(reading.cost, status="ok")
        )
        if (
            reading.problem.diagonal or not reading.cost.freedom
        ):  # its standard errors are still to be found
            excused = question.read(reading.model)
        return replace(excused, near_miss=reading.distance) if excused.fits else reading


def nearer(likelier: Reading, other: Reading) -> Reading:
    """The one that fits; if neither does, the likelier, unless the other is clearly nearer."""
    if likelier.fits or other.fits:
        return likelier if likelier.fits else other
    return other if other.distance < CLEARLY_NEARER * likelier.distance else likelier


def differences(cost: CostSolution, other: CostSolution) -> tuple[Array, Array]:
    """Q and R of `other` less those of `cost`, once each group's scale is the same in both."""
    Q, R, other_Q, other_R = (np.asarray(each) for each in (cost.Q, cost.R, other.Q, other.R))
    n = len(Q)
    scales = np.ones(n + len(R))
    if cost.groups is not None:
        commands = cost.groups[:, n:]
        scales = (commands @ R.diagonal() / (commands @ other_R.diagonal())) @ cost.groups
    return other_Q * scales[:n] - Q, other_R * scales[n:] - R


def _settle_hold(first: Reading, second: Reading) -> Reading:
    """Choose between a held and a continuous command when both make K optimal."""
    scale = first.problem.state_scale / first.problem.state_scale[:, None]
    A = np.array([first.cost.A, second.cost.A]) * scale
    # A wrong reading does not leave the exact zeros that physical models have.
    zeros = [(np.abs(each) < STRUCTURAL_ZERO * np.abs(each).max()).sum() for each in A]
    if zeros[0] != zeros[1]:
        return first if zeros[0] > zeros[1] else second
    cost = first.cost
    if cost.Q_std is not None and cost.R_std is not None:
        in_Q, in_R = differences(cost, second.cost)
        cost = replace(cost, Q_std=np.hypot(cost.Q_std, in_Q), R_std=np.hypot(cost.R_std, in_R))
    gap = float(np.linalg.norm(A[0] - A[1]) / np.linalg.norm(A[0]))
    return replace(first, cost=cost, hold_gap=gap)
