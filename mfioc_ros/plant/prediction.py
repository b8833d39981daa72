"""The model against the samples: over a short horizon, and running freely."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.departure import policy_departure
from mfioc_ros.plant.filters import driven
from mfioc_ros.plant.identify import OneStepFit
from mfioc_ros.plant.loop import LoopStep
from mfioc_ros.plant.model import Model, stepping
from mfioc_ros.plant.response import Response, responses
from mfioc_ros.segments.episodes import find_resets
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

HORIZON = 8  # steps; a power of two, because errors are summed by doubling
_DISTINCT = 1e8  # the condition up to which modes can be taken one at a time
# The most that a response's free run may miss, as shares of the states' and commands' deviations.
_FOLLOWS, _COMMANDS_FOLLOW = 0.1, 0.5  # a difference fills the command with the log's noise


@dataclass(frozen=True)
class Prediction:
    """The free run at the law's samples, and how well both kinds of prediction did."""

    x: Array
    u: Array
    trajectory_mse: float
    error: float  # over the horizon, as a share of the state's deviation
    resets: int
    response: Array | None  # its slope, if it ran in place of a representative


def predict(motion: OneStepFit, model: Model | None) -> Prediction:
    """Run the model with the logged inputs, afresh after each gap and each reset.

    The model's error obeys the closed loop, the law's memory included, driven by the one-step
    errors. So it is summed over all rows at once.
    """
    law, evidence = motion.law, motion.plant.evidence
    loop = motion.loop if model is None else stepping(model, motion.loop, law.K)
    x, steps = law.samples.x, evidence.steps
    pushed = (steps.fit & ~evidence.rows[:-1])[1:].any()
    restarts = find_resets(law.samples) if pushed else np.zeros(0, dtype=int)
    linked = steps.linked.copy()
    linked[restarts - 1] = False
    errors = np.vstack([np.zeros(x.shape[1]), _surprises(motion, model, loop) * linked[:, None]])
    if law.decay is not None:
        errors[0] = law.samples.error[0] - law.decay.start
    piece = np.append(0, np.cumsum(~linked))
    stands_in = model and model.B is None and law.derived
    response = _best_response(motion, linked, piece) if stands_in else None
    if response is None:
        short, free = _accumulate(errors, piece, loop, steps.share)
    else:
        short, free = (
            driven(response.transition, response.surprises, piece, each)[:, : x.shape[1]]
            for each in (HORIZON, np.inf)
        )

    command = law.resting_intercept - (x - free) @ law.K.T + evidence.departure.logged
    sound = ~law.outliers
    sound[HORIZON:] &= sound[:-HORIZON].copy()
    sound = sound if sound.any() else ~sound
    relative = rms(short[sound]) / np.maximum(rms(x[sound] - x[sound].mean(axis=0)), 1e-300)
    return Prediction(
        x - free,
        np.clip(command, law.limits.low, law.limits.high),
        float((free**2).mean()),
        float(np.sqrt((relative**2).mean())),
        len(restarts),
        None if response is None else response.slope,
    )


def _best_response(motion: OneStepFit, linked: Array, piece: Array) -> Response | None:
    """The one whose free run is nearest to the samples, if it follows them."""
    law, best, least = motion.law, None, 1.0
    logged = np.delete(np.arange(law.K.shape[1]), [each.column for each in law.derived])
    allowed = np.append(
        _FOLLOWS * law.samples.x[:, logged].std(axis=0), _COMMANDS_FOLLOW * law.applied.std(axis=0)
    )
    for response in responses(motion.plant.evidence, linked):
        free = driven(response.transition, response.surprises, piece)[:, : law.K.shape[1]]
        miss = (rms(np.hstack([free[:, logged], free @ law.K.T])) / allowed).max()
        if miss < least:
            best, least = response, miss
    return best


def _surprises(motion: OneStepFit, model: Model | None, loop: LoopStep) -> Array:
    """Each step less the model's. The law's own states are surprised only through the plant's."""
    law, evidence = motion.law, motion.plant.evidence
    # A foreign command may never have reached the plant; what it did counts as a disturbance.
    s = np.where(law.outliers[:, None], evidence.departure.logged, policy_departure(law))
    timing = motion.plant.timing
    if motion.checks.flaw == "unsteady" and (model is None or model.B is None):
        s, timing = evidence.departure.logged, 0.0
    x, memory = law.samples.x, evidence.memory
    surprises: Array = np.diff(x, axis=0) - loop.moves(x[:-1], s[:-1], evidence.steps.share)
    if not memory.rows:
        return surprises - timing
    return np.asarray((surprises[:, memory.own] - timing) @ memory.spread(True)[0].T)


def _accumulate(errors: Array, piece: Array, loop: LoopStep, share: Array | None) -> list[Array]:
    """The model's errors over the horizon, and over whole pieces."""
    horizons = HORIZON, np.inf
    if share is not None:  # uneven steps are plain to take one mode at a time
        poles, shapes = np.linalg.eig(loop.transition)
        if np.linalg.cond(shapes / np.abs(shapes).max(axis=1, keepdims=True)) < _DISTINCT:
            modes = np.linalg.solve(shapes, errors.T).T.astype(complex)
            powers = poles.astype(complex) ** np.append(1, share)[:, None]
            return [(driven(powers, modes, piece, each) @ shapes.T).real for each in horizons]
    return [driven(loop.transition, errors, piece, each) for each in horizons]
