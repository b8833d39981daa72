"""The plant of the one-step fit as a robot, where that fit needs nothing hidden."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.motion.mechanism import Mechanism
from mfioc_ros.motion.model import MOST_DEVIATIONS, Part, Robot
from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.model import Model
from mfioc_ros.support.arrays import Array

_CONTINUOUS = 1 / 16  # of the log's step: the period that stands in for a loop that never holds


def robot_of(model: Model, law: StateFeedback, rest: Array, holding: Array) -> Robot:
    """The rows and columns of the logged states, which `holding` commands keep at `rest`."""
    assert model.B is not None
    own, (n, m) = law.logged, model.B.shape
    A, B = (model.closed_loop + model.B @ law.policy.K)[np.ix_(own, own)], model.B[own]
    drift = model.discrete * rest[own] - A @ rest[own] - B @ holding
    mechanism = Mechanism.ideal(tuple(range(len(own))), tuple(range(m)), A, B, drift)
    draws = _draws(model.covariance)[:, own] if model.covariance else np.zeros((0, len(own), n + m))
    deviations = np.zeros((len(draws), len(mechanism.vector)))
    deviations[:, : A.size] = draws[:, :, own].reshape(-1, A.size)
    deviations[:, A.size : A.size + B.size] = draws[:, :, n:].reshape(-1, B.size)
    part = Part(replace(mechanism, discrete=model.discrete), deviations)
    dt = model.dt if model.discrete else model.hold or _CONTINUOUS * model.dt
    return Robot(dt, law.names, law.command_names, [part])


def _draws(covariance: Covariance) -> Array:
    """Matrices whose squares sum to the covariance: exactly if it is small, or else on average."""
    std = covariance.std
    if std.size <= MOST_DEVIATIONS:
        size = np.maximum(std.ravel(), 1e-150)
        variances, directions = np.linalg.eigh(np.asarray(covariance) / np.outer(size, size))
        rows = (directions * np.sqrt(np.abs(variances))).T * size
        return np.asarray(rows[variances > 1e-9].reshape(-1, *std.shape))
    random = np.random.default_rng(0)
    total = np.tensordot(
        random.standard_normal((MOST_DEVIATIONS, len(covariance.deviations))),
        covariance.deviations,
        1,
    )
    for rows, columns in zip(covariance.rows, covariance.columns, strict=True):
        total += _root(rows) @ random.standard_normal(total.shape) @ _root(columns).T
    return np.asarray(total / np.sqrt(MOST_DEVIATIONS))


def _root(square: Array) -> Array:
    variances, directions = np.linalg.eigh(square)
    return np.asarray(directions * np.sqrt(np.abs(variances)))
