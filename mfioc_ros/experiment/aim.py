"""What the dither is to sharpen: the plant, and through it the weights where they are unique."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.experiment.information import Sensitivity, inverse, linearise
from mfioc_ros.inverse.conditions import Conditions
from mfioc_ros.inverse.layout import layout_of
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord

# The plant's share of the cost, against the weights'. Without it the dither may shrink to a few
# sines, from which a fit could tell neither a lag nor a disturbance from the plant.
PLANT_SHARE = 0.1


@dataclass(frozen=True)
class AimWeights:
    """Diagonal weights that more data would pin down, but for the scale of each group."""

    sensitivity: Sensitivity
    units: Array  # errors in these units have the relative error of Q, or of R, as their norm


def unique_weights(estimate: EstimateRecord, noise: Array, horizon: float) -> AimWeights | None:
    """The estimate's weights if they are such, under the process noise of a step."""
    K, F, B, Q, R, P = (getattr(estimate, key) for key in ("K", "closed_loop", "B", "Q", "R", "P"))
    groups = estimate.weight_groups or [estimate.command_names]
    if estimate.status != "ok" or estimate.cost_freedom != len(groups) - 1 or not estimate.dt:
        return None
    if any(np.triu(weight, 1).any() for weight in (Q, R)):
        return None
    m, n = K.shape
    discrete = estimate.time_base == "discrete"
    # Modes that never decay are made to, over the whole run, so that their cost is finite.
    F = F * np.exp(-estimate.dt / horizon) if discrete else F - np.eye(n) / horizon
    conditions = Conditions(layout_of((n, True), (m, True)), K, F, B, discrete)
    sensitivity = linearise(
        conditions,
        np.concatenate([np.diag(Q), np.diag(R)]),
        np.array([np.isin(estimate.command_names, group) for group in groups], dtype=float),
        noise if discrete else noise / estimate.dt**2,
    )
    # As in the verdict, Q counts by its effect on the cost-to-go.
    worth = np.diag(P).clip(1e-12 * P.max())
    units = [worth * np.linalg.norm(np.diag(Q) / worth), np.diag(R) * np.sqrt(m)]
    return AimWeights(sensitivity, np.concatenate(units))


def emphasis(weights: AimWeights | None, white: Array, moments: Array) -> Array:
    """M for a run with these moments. Each aim counts relative to its variance under `white`."""
    aims = [(PLANT_SHARE, np.diag(np.diag(white)))]
    if weights:
        aims.append((1.0, weights.sensitivity.emphasis(moments, weights.units)))
    total: Array = np.sum([share * M / (M * inverse(white)).sum() for share, M in aims], axis=0)
    return total


def B_error(B: Array, noise: Array, moments: Array) -> float:
    """The relative standard error of B, with states and commands in units of their motion."""
    n, size = len(B), np.sqrt(np.diag(moments))
    variances = np.outer(np.diag(noise), np.diag(inverse(moments))[n:])
    units = size[n:] / size[:n, None]
    return float(np.sqrt((variances * units**2).sum()) / np.linalg.norm(B * units))
