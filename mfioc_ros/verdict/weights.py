"""The verdict on the weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.law import Law
from mfioc_ros.plant.identify import Motion
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.cost import cost_message, weights_are_usable
from mfioc_ros.verdict.finding import Fault, Finding
from mfioc_ros.verdict.plant import is_rough

_NOTABLE = 0.01  # the share by which models must differ to be worth a warning


def judge_weights(task: Task, law: Law, motion: Motion, weights: Weights) -> Finding:
    """Whether Q and R can be trusted, and what they prove."""
    model, cost = weights.model, weights.cost
    A, B = cost.A, cost.B
    if A is None and model.B is not None:
        A, B = model.closed_loop + model.B @ law.K, model.B
    keys: dict[str, Any] = {
        "time_base": "discrete" if task.discrete else "continuous",
        "dynamics_source": model.source,
        "closed_loop": model.closed_loop,
        "dt": model.dt,
        "command_hold": motion.plant.steps.dt if model.held else None,
        "K_std": np.sqrt(np.diag(weights.K_covariance)).reshape(law.K.shape),
        "A": A,
        "B": B,
        **{name: getattr(cost, name) for name in ("Q", "R", "P", "Q_std", "R_std")},
        "cost_freedom": cost.freedom,
        "fit": {"gain_distance": cost.gain_distance},
        "solver": {name: getattr(cost, name) for name in ("iterations", "converged", "residual")},
    }
    first = task.given[0]
    draft = Estimate(cost.status, "", list(first.state_names), list(first.command_names), **keys)
    diagonal = task.options.structure == "diagonal"
    message = cost_message(draft, cost, diagonal, is_rough(law, motion.plant))
    if not weights.stabilises:
        message = (
            f"K is identified, but it does not stabilise the {model.source} dynamics, so no cost "
            "makes it their LQR gain. Check the order, signs and units of the states in A and B, "
            "or try the other `time_base`."
        )
    fault = None if cost.status == "ok" else Fault(cost.status, message)
    return Finding(
        keys, ["weights"] * weights_are_usable(draft), fault, message, _warnings(weights)
    )


def _warnings(weights: Weights) -> list[str]:
    warnings = []
    if weights.hold_gap and weights.hold_gap > _NOTABLE:
        warnings.append(
            "The data does not show whether the command is held between samples. It is taken to be "
            f"{'held' if weights.model.held else 'continuous'}; otherwise A would differ by "
            f"{weights.hold_gap:.0%}. Set `hold`, or give A too."
        )
    if weights.near_miss is not None:
        warnings.append(
            f"K is {100 * weights.near_miss:.2g}% from the nearest optimal gain, as rounding in a "
            "model or in the stamps would leave it. The standard errors allow for that."
        )
    if weights.disagreement > _NOTABLE:
        warnings.append(
            f"The recording disagrees with the given dynamics by {weights.disagreement:.0%} of its "
            "motion. The cost and the closed loop are those of the given model."
        )
    return warnings
