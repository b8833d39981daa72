"""The rows in which a plan may reach a limit, and the gain of the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.planner import operating_point
from mfioc_ros.law.adequacy import assess
from mfioc_ros.law.case import Case
from mfioc_ros.law.estimators import fit_white
from mfioc_ros.law.form import Excuse, Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.outliers import amplitude
from mfioc_ros.support.arrays import Array

CLEAR = 0.8  # of the way to a limit: a plan's later gains are not quite its first
_LOOK_AHEAD = 60  # steps


@dataclass(frozen=True, eq=False)
class Planning(Excuse):
    """In these rows the command comes from a plan that the limits bend."""

    rows: Array  # by their numbers in the pairing

    def hides(self, samples: Samples) -> Array:
        return np.isin(samples.row, self.rows)[:, None] & np.ones(samples.u.shape, dtype=bool)

    def covers(self, samples: Samples, residual: Array, tolerance: Array) -> Array:
        return self.hides(samples)


def reach(law: Law, A: Array, B: Array, limits: Limits) -> Array:
    """For each row, the share of the way to a limit that the law goes from there, left alone."""
    samples, (error, feedback) = law.samples, operating_point(A, B, law.K, law.intercept)
    rest = samples.u - samples.feedback + feedback
    up, down = (1 / np.maximum(room, 1e-12) for room in (limits.high - rest, rest - limits.low))
    x, share, gain = samples.error - error, np.zeros(samples.u.shape), -law.K
    for _ in range(_LOOK_AHEAD):
        u = x @ gain.T
        share, gain = np.maximum(share, np.maximum(u * up, -u * down)), gain @ (A - B @ law.K)
    return np.asarray(share.max(axis=1))


def law_within(case: Case, lag: float, limits: Limits, planned: Array) -> Law | None:
    """The linear law of all but the `planned` rows."""
    excuse = Planning(case.samples(lag).row[planned]) if planned.any() else None
    law = case.fit(Form(lag, limits, fit_white, excuse=excuse))
    return assess(law, case) if isinstance(law, Law) else None


def law_of_small_motion(case: Case, law: Law) -> Law | None:
    """A first gain where the limits have spoilt `law`: that of the calmer half of the rows."""
    samples = law.samples
    size = amplitude(samples.error, np.ones(len(samples), dtype=bool))
    return law_within(case, law.lag, law.limits, size > np.median(size))


def likely_limits(law: Law) -> Limits:
    """Those given or found. Elsewhere the largest command stands in, if the law asks for more."""
    u, found = law.samples.u[~law.samples.spikes], law.limits.levels(law.samples.u)
    wanted, margin = (law.samples.u - law.left)[~law.samples.spikes], 4 * law.deviation
    low = np.where(wanted.min(axis=0) < u.min(axis=0) - margin, u.min(axis=0), -np.inf)
    high = np.where(wanted.max(axis=0) > u.max(axis=0) + margin, u.max(axis=0), np.inf)
    return replace(
        found,
        low=np.where(np.isfinite(found.low), found.low, low),
        high=np.where(np.isfinite(found.high), found.high, high),
    )
