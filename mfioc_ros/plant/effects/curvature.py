"""A plant that is not quite linear, so that its slopes change with the size of the motion."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.evidence import Evidence, Signals
from mfioc_ros.plant.explanation import Design, Effect, Explanation
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

_ROWS_EACH = 10  # for each regressor


@dataclass(frozen=True)
class Curvature(Effect):
    """Each slope gains a part that grows with the squared distance from the operating point.

    A cubic term acts so on average, and what remains at no distance is the linearisation.
    """

    stage = 4

    def apply(self, evidence: Evidence, design: Design) -> Design:
        """Add the state and the command times that squared distance."""
        return design.adding(self, lambda signals: _terms(evidence, signals))


def propose(fit: StepFit) -> Iterator[Explanation]:
    """Where the residual goes with those terms."""
    enough = len(fit.residual) > 2 * _ROWS_EACH * fit.regressors.shape[1]
    if enough and fit.hints_at(_terms(fit.evidence, fit.design.foreseen)):
        yield fit.explanation.plus(Curvature())


def _terms(evidence: Evidence, signals: Signals) -> Array:
    reference = evidence.law.samples.reference
    error = signals.x if reference is None else signals.x - reference[:, evidence.memory.own]
    away = np.hstack([error, evidence.departure.along(signals.u)])
    away -= column_medians(away[:: 1 + len(away) // 500])
    away /= np.maximum(rms(away), 1e-300)
    distance = np.einsum("ij,ij->i", away, away)[:, None] / away.shape[1]
    return np.hstack([away * distance, distance])
