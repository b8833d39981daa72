"""The model against the samples: over a short horizon, and running freely."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.plant import Plant
from mfioc_ros.segments.episodes import find_resets
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

HORIZON = 8  # steps; a power of two, because errors are summed by doubling


@dataclass(frozen=True)
class Prediction:
    """The free run at the law's samples, and how well both kinds of prediction did."""

    x: Array
    u: Array
    trajectory_mse: float
    error: float  # over the horizon, as a share of the state's deviation
    resets: int


def predict(law: Law, plant: Plant) -> Prediction:
    """Run the model with the logged inputs, afresh after each gap and each reset.

    The model's error obeys the closed loop, driven by the one-step errors, so it is summed over
    all rows at once.
    """
    restarts = find_resets(law.samples) if plant.pushed.any() else np.zeros(0, dtype=int)
    samples, steps = law.samples, plant.steps
    x = samples.x
    linked = steps.linked.copy()
    linked[restarts - 1] = False
    # A foreign command may never have reached the plant; what it did counts as a disturbance.
    s = np.where(law.outliers[:-1, None], plant.departure.logged[:-1], plant.s)
    surprise = np.diff(x, axis=0) - plant.moves(x[:-1], s, steps.share)
    errors = np.vstack([np.zeros(x.shape[1]), surprise * linked[:, None]])
    piece = np.append(0, np.cumsum(~linked))
    if law.decay is not None:
        errors[0] = samples.error[0] - law.decay.start
    short, free = _accumulate(errors, piece, plant)

    model = x - free
    command = law.resting_intercept - model @ law.K.T + plant.departure.logged
    sound = ~law.outliers
    sound[HORIZON:] &= sound[:-HORIZON].copy()
    sound = sound if sound.any() else ~sound
    relative = rms(short[sound]) / np.maximum(rms(x[sound] - x[sound].mean(axis=0)), 1e-300)
    return Prediction(
        model,
        np.clip(command, law.limits.low, law.limits.high),
        float((free**2).mean()),
        float(np.sqrt((relative**2).mean())),
        len(restarts),
    )


def _accumulate(errors: Array, piece: Array, plant: Plant) -> tuple[Array, Array]:
    """`e[k+1] = transition e[k] + errors[k+1]`, over the horizon and over whole pieces."""
    share, power = plant.steps.share, plant.transition
    modes = None
    if share is not None:  # uneven steps are plain to take one mode at a time
        poles, shapes = np.linalg.eig(power)
        if np.linalg.cond(shapes / np.abs(shapes).max(axis=1, keepdims=True)) < 1e8:
            modes, errors = shapes, np.linalg.solve(shapes, errors.T).T.astype(complex)
            power = poles.astype(complex) ** np.append(1, share)[:, None]
    short, reach, whole = errors, 1, piece[-1] == 0
    while reach < len(errors):
        if modes is None:
            carried, power = errors[:-reach] @ power.T, power @ power
        else:
            carried = errors[:-reach] * power[reach:]
            power[reach:] = power[reach:] * power[:-reach]
        errors[reach:] += carried if whole else carried * (piece[reach:] == piece[:-reach])[:, None]
        reach *= 2
        if reach == HORIZON:
            short = errors.copy()
    if modes is not None:
        return (short @ modes.T).real, (errors @ modes.T).real
    return short, errors
