"""What a log shows of an MPC: its gain far from the limits, and its commands near them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mfioc_ros.controller.planner import Planner
from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.descent import Residual, matrices
from mfioc_ros.inverse.riccati import regulator
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.stacked import Whitening, gain_gap
from mfioc_ros.support.arrays import Array

Terminal = Literal["Q", "riccati", "own"]


@dataclass(frozen=True)
class LimitedRows:
    """Samples about the operating point, in scaled units, each with the limits of its command."""

    x: Array
    u: Array
    low: Array
    high: Array

    def take(self, rows: Array) -> LimitedRows:
        """Only these."""
        return LimitedRows(self.x[rows], self.u[rows], self.low[rows], self.high[rows])


@dataclass(frozen=True)
class MpcEvidence:
    """`r = [whiten(K(w) - K), (first move(x; w) - u) / deviation]` for weights w."""

    problem: ScaledProblem  # K and the discrete plant
    whiten: Whitening
    near: LimitedRows
    deviation: Array  # of each command in those rows
    _sides: dict[int, Array] = field(default_factory=dict, init=False)  # last active sets, by steps

    def without_rows(self) -> MpcEvidence:
        """K alone."""
        return replace(self, near=self.near.take(np.zeros(0, dtype=int)))

    def planner(self, steps: int, terminal: Terminal, weights: Array) -> Planner:
        """The controller that these weights make."""
        (A, B), (Q, Q_final, R) = self._plant, matrices(self.problem, weights)
        if terminal == "riccati":
            Q_final = regulator(A, B, Q, R, True).P
        return Planner(A, B, Q, Q_final, R, steps)

    def of_horizon(self, steps: int, terminal: Terminal) -> Residual:
        """r for this MPC. Unit states without limits give K through the same programme."""
        problem, near, (A, B) = self.problem, self.near, self._plant
        n, m = problem.n, problem.m
        x, unlimited = np.vstack([np.eye(n), near.x]), np.full((n, m), np.inf)
        low, high = np.vstack([-unlimited, near.low]), np.vstack([unlimited, near.high])

        def residual(weights: Array) -> tuple[Array, Array]:
            planner = self.planner(steps, terminal, weights)
            plans = planner.plan(x, low, high, self._sides.get(steps))
            self._sides[steps] = plans.sides
            dQ, dQ_final, dR = matrices(problem, unit := np.eye(len(weights)))
            if terminal == "riccati":
                stationary = Conditions(problem.layout, planner.K, A - B @ planner.K, B, True)
                dQ_final = stationary.cost_to_go(unit)
            slopes = sum(
                by.reshape(len(x), m, -1) @ change.reshape(len(unit), -1).T
                for by, change in zip(
                    planner.sensitivity(x, plans), (dQ, dQ_final, dR), strict=True
                )
            )
            moves = np.concatenate([plans.u[:, :m, None], np.asarray(slopes)], axis=2)
            gains = -moves[:n].swapaxes(0, 1).reshape(m * n, -1)
            gains[:, 0] -= problem.K.ravel()
            return self._stacked(gains, moves[n:])

        return residual

    def of_clipped_lqr(self, weights: Array) -> tuple[Array, Array]:
        """r for a stationary gain whose command is only cut off at the limits."""
        problem, near = self.problem, self.near
        gap, slope = gain_gap(problem, weights, at_data=False)
        wanted = -near.x @ (problem.K + gap.reshape(problem.K.shape)).T
        sent = np.clip(wanted, near.low, near.high)
        slopes = -np.einsum("rj,ijp->rip", near.x, slope.reshape(problem.m, problem.n, -1))
        moves = np.concatenate([sent[..., None], slopes * (sent == wanted)[..., None]], axis=2)
        return self._stacked(np.column_stack([gap, slope]), moves)

    @cached_property
    def _plant(self) -> list[Array]:
        return np.hsplit(self.problem.plant, [self.problem.n])

    def _stacked(self, gains: Array, moves: Array) -> tuple[Array, Array]:
        moves[..., 0] -= self.near.u
        rows = (moves / self.deviation[:, None]).reshape(-1, gains.shape[1])
        white = np.vstack([self.whiten(gains), rows])
        return white[:, 0], white[:, 1:]
