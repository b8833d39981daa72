"""A law's delay that the steps cannot take out of the closed loop, since they do not show B."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.filters import earlier, unbroken
from mfioc_ros.plant.loop import LoopStep
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array

_ROWS_EACH = 5  # for each regressor
_DISTINCT = 1e-12  # of a regressor's energy; what differs less from the others shows nothing


def delay_error(evidence: Transitions, loop: LoopStep) -> tuple[float, Covariance]:
    """How far the delay may have moved the step: as a share of it, and as a covariance.

    It may be only the log's. A fit that allows for either tells, if the motion is rich enough.
    """
    law = evidence.law
    scale = law.state_scale[evidence.memory.own]
    candidates = _by_size(loop, law.delay, scale), _by_fitting(evidence, loop)
    errors = [
        (replace(loop, covariance=each).uncertainty(scale, law.command_scale)[0], each)
        for each in candidates
        if each is not None
    ]
    return min(errors, key=lambda error: error[0])


def _by_size(loop: LoopStep, delay: float, scale: Array) -> Covariance:
    """The delay times the fastest rate, as a share of each state's move."""
    n, m = loop.response.shape
    share = delay * np.abs(loop.poles - 1).max() / loop.dt
    moves = (((loop.transition - np.eye(n)) * scale) ** 2).mean(axis=1)
    return Covariance.of_product(share**2 * np.diag(moves), np.diag(np.pad(scale**-2.0, (0, m))))


def _by_fitting(evidence: Transitions, loop: LoopStep) -> Covariance | None:
    """The change, and the noise, of a fit in which the late command has a response of its own."""
    (n, m), u = loop.response.shape, evidence.seen.u
    steps = max(round(evidence.law.delay / loop.dt), 1)
    rows = evidence.rows & unbroken(evidence.steps.fit, steps)
    z = np.hstack([evidence.regressors, earlier(u, steps) - u])[rows]
    if len(z) < _ROWS_EACH * z.shape[1]:
        return None
    fit = least_squares(z, evidence.moves[rows], evidence.size)
    z = z - z.mean(axis=0)
    gram = z.T @ z + np.diag(_DISTINCT * len(z) * rms(z) ** 2 + 1e-100)
    columns = np.pad(np.linalg.inv(gram)[:n, :n], (0, m))
    change = np.pad(np.eye(n) + fit.slope[:n].T - loop.transition, ((0, 0), (0, m)))
    noise = Covariance.of_product(fit.residual.T @ fit.residual / len(z), columns)
    return noise + Covariance.of_deviations(change[None])
