"""The caption of the weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict import describe_weights
from mfioc_ros.verdict.captions.topic import Caption, Matrix, compact, is_diagonal


def weights(estimate: EstimateRecord) -> Caption | None:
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
        scale = "In each group the first command's weight is taken as 1."
        if ignored := [name for name in states if not any(name in group for group in groups)]:
            scale += f" The weight on {', '.join(ignored)} is 0."
    else:
        matrices = list(map(compact, whole))
    trusted, folded = "weights" in estimate.trusted, estimate.dynamics_source == "representative"
    if not (trusted or folded or " not " in heading):
        heading += ", not trusted"
    return Caption("weights", heading, f"{note} {scale}", matrices, trusted, folded)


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
            parts.append(Matrix(weight.name, weight.values[block] / unit, own, own, std))
    if not all(map(is_diagonal, parts)):
        return [replace(part, name=f"{part.name}, group {number}") for part in parts]
    labels = [f"{part.name}: {name}" for part in parts for name in part.rows]
    values = np.hstack([np.diag(part.values) for part in parts])[None]
    errors = [np.diag(part.std) for part in parts if part.std is not None]
    return [
        Matrix(f"group {number}", values, [""], labels, np.hstack(errors)[None] if errors else None)
    ]
