"""A command that is logged late, as a position interface's velocity is, lags its reference too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.form import Design, Fit, Form, fit_of
from mfioc_ros.law.law import Law
from mfioc_ros.law.plateaus import confirmed_limits, suspected_limits
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.stats.thresholds import FEW_ROWS, OUTLIER
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_LATEST = 5  # rows by which a command may follow a step of its reference
_QUIET = 0.01  # of the command: a larger residual may hold more than noise


def as_late_as_its_reference(plain: Form, case: Case) -> Law | None:
    """The static law at the lag with which the command answers steps, if that leaves only noise.

    A plant that nothing disturbs fits another law at each lag, so the state cannot choose.
    """
    late, pending = _reference_lag(case.samples(plain.lag))
    if not late or case.options.delay is not None or case.pairing.derived:
        return None

    def estimator(design: Design) -> Fit:
        samples = design.samples
        rows = design.unsaturated & ~np.isin(samples.row, pending)
        X = design.regressors[rows]
        return fit_of(design, least_squares(X, samples.feedback[rows], rms(samples.u)), X, rows)

    limits = suspected_limits(case.pairing.u, plain.limits)
    form = replace(plain, estimator=estimator, limits=limits)
    law, prompt = (case.fit(replace(form, lag=plain.lag + each)) for each in (late, 0))
    if not isinstance(law, Law) or not law.white or law.unexplained > _QUIET:
        return None
    if isinstance(prompt, Law) and not law.exact and prompt.against(law).suggestive:
        return None
    asked = confirmed_limits(
        law.samples.u, limits, plain.limits, np.abs(law.left) > OUTLIER * law.deviation
    )
    return replace(law, form=replace(law.form, limits=asked))


def _reference_lag(samples: Samples) -> tuple[int, Array]:
    """By how many rows the command leaps after a reference's steps, and the rows in between."""
    reference, none = samples.reference, (0, samples.row[:0])
    if reference is None:
        return none
    steps = np.flatnonzero(np.diff(reference[:-_LATEST], axis=0).any(axis=1))
    if not 1 < len(steps) < FEW_ROWS * len(samples):
        return none
    after = steps[:, None] + np.arange(_LATEST)
    leaps = np.median(np.abs(samples.u[after + 1] - samples.u[after]).sum(axis=2), axis=0)
    late = int((leaps > MATERIAL * leaps.max()).argmax())
    return late, samples.row[after[:, :late] + 1].ravel()
