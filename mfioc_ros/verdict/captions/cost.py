"""The caption of the weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict import weights_are_usable
from mfioc_ros.verdict.captions.topic import Matrix, Topic, compact


def weights(estimate: Estimate) -> Topic | None:
    """Q and R: whole, in groups that share a scale, or as ranges."""
    Q, R = estimate.Q, estimate.R
    if Q is None or R is None:
        return None
    heading, note = describe_weights(estimate)
    states, commands = estimate.state_names, estimate.command_names
    whole = (
        Matrix("Q", Q, states, states, estimate.Q_std),
        Matrix("R", R, commands, commands, estimate.R_std),
    )
    groups = estimate.weight_groups or []
    scale = f"Scaled so that tr R = {len(commands)}."
    open_within = (estimate.cost_freedom or 0) >= max(len(groups), 1)
    if open_within and estimate.Q_range is not None and estimate.R_range is not None:
        matrices = list(map(_range, whole, (estimate.Q_range, estimate.R_range)))
    elif groups:
        matrices = [part for pair in enumerate(groups, 1) for part in _group(*pair, *whole)]
        scale = "Only ratios within a group count: in each, the first command's weight is 1."
    else:
        matrices = list(map(compact, whole))
    trusted, folded = "weights" in estimate.trusted, estimate.dynamics_source == "representative"
    return Topic("weights", heading, f"{note} {scale}", matrices, trusted, folded)


def describe_weights(estimate: Estimate) -> tuple[str, str]:
    own = weights_are_usable(estimate)
    if estimate.status != "ok":
        heading = "Weights: not certified"
        note = "These are the nearest that were found, and not the controller's own."
        if estimate.dynamics_source == "representative":
            note += " At best they are one representative of many."
    elif estimate.dynamics_source == "representative":
        heading = "Weights: only a representative"
        note = (
            "A, B, Q and R are one representative of the many models that give this gain and "
            "closed loop, and not the robot's own: do not design on them."
        )
    elif estimate.cost_freedom:
        heading = "Weights: not unique"
        note = (
            f"The data leaves {estimate.cost_freedom} of their dimensions open, so these are the "
            "ones nearest the prior, and not necessarily the designer's."
        )
    elif not own:
        heading = "Weights: too uncertain to use"
        note = "Their standard errors are too large to read anything into them."
    else:
        heading = "Weights: the controller's own"
        note = "No others of this structure give this gain on this plant, apart from their scale."
    return heading, note


def _range(weight: Matrix, bounds: Array) -> Matrix:
    values = np.vstack([bounds.T, np.diag(weight.values)])
    rows = ["at least", "at most", "nearest the prior"]
    return Matrix(f"diag {weight.name}", values, rows, weight.columns)


def _group(number: int, names: Sequence[str], Q: Matrix, R: Matrix) -> list[Matrix]:
    """The weights of one group, in units of its first command's."""
    unit = next((R.values[i, i] for i, name in enumerate(R.rows) if name in names), 1.0)
    parts = []
    for weight in (Q, R):
        if index := [i for i, name in enumerate(weight.rows) if name in names]:
            block, own = np.ix_(index, index), [weight.rows[i] for i in index]
            std = None if weight.std is None else weight.std[block] / unit
            title = f"{weight.name}, group {number}"
            parts.append(compact(Matrix(title, weight.values[block] / unit, own, own, std)))
    return parts
