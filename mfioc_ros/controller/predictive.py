"""Linear MPC with limits on the command."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mfioc_ros.controller.inputs import Inputs
from mfioc_ros.controller.planner import Planner, operating_point
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord


@dataclass(frozen=True, eq=False)
class PredictiveFeedback(StateFeedback):
    """The first move of the plan that `Planner` makes about the operating point.

    The reference and the feed-forward hold over the plan. Where no limit bends it, the command is
    the policy's.
    """

    planner: Planner
    resting_error: Array

    @classmethod
    def of(cls, estimate: EstimateRecord) -> PredictiveFeedback:
        linear, horizon = StateFeedback.of(estimate), estimate.horizon or {}
        A, B, Q, R = (np.array(getattr(estimate, name), dtype=float) for name in "ABQR")
        Q_final, steps = np.array(horizon["Q_final"], dtype=float), int(horizon["steps"])
        if steps < 1 or not A.shape == Q.shape == Q_final.shape == (len(estimate.state_names),) * 2:
            raise ValueError("its plan needs steps, A, B, Q, Q_final and R")
        error = operating_point(A, B, linear.policy.K, linear.policy.intercept)[0]
        planner = Planner(A, B, Q, Q_final, R, steps)
        return cls(**vars(linear), planner=planner, resting_error=error)

    def wanted(self, inputs: Inputs) -> Array:
        linear, x = super().wanted(inputs), inputs.error - self.resting_error
        rest = linear + x @ self.policy.K.T
        low, high = self.output.low - rest, self.output.high - rest
        return np.asarray(rest + self.planner.first_moves(x, low, high))

    def equations(self) -> list[str]:
        where = f"while no limit binds within {self.planner.steps} steps"
        return [f"{equation}   {where}" for equation in super().equations()]
