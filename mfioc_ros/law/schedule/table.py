"""A fitted schedule as the table that is saved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.controller.schedule import GainTable, Knots
from mfioc_ros.law.case import Case
from mfioc_ros.law.form import Design, Fit
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.estimator import BETWEEN_KNOTS, Coefficients
from mfioc_ros.law.schedule.term import Designed, variation_of
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.regression import least_squares
from mfioc_ros.stats.structure import structured_part
from mfioc_ros.stats.thresholds import MAD, OUTLIER
from mfioc_ros.support.arrays import Array

_INTERVALS = 32  # at least, so that lines between a spline's points are as good as the spline


def coefficients_of(law: Law) -> Coefficients:
    """Of a law whose form has a `Variation`."""
    return Coefficients(Design(law.form, law.samples), law.fit, law.noise)


def table_of(law: Law) -> tuple[GainTable, Array] | None:
    """The table, and the standard error of each of its gains; None if the gain is constant."""
    for designed in law.form.terms:
        if isinstance(designed, Designed):
            return designed.table, designed.errors
    if variation_of(law.form) is None:
        return None
    fitted = coefficients_of(law)
    term = fitted.term
    knots = subdivided(term.knots) if term.knots.cubic else term.knots
    K, offsets = fitted.gains(knots.points), fitted.offsets(knots.points)
    return GainTable(term.variable, knots, K, offsets, term.median), fitted.gain_errors(
        knots.points
    )


def subdivided(knots: Knots) -> Knots:
    """Further points, through which the same spline passes."""
    parts = -(-_INTERVALS // (len(knots) - 1))
    places = np.arange((len(knots) - 1) * parts + 1) / parts
    return Knots(np.interp(places, np.arange(len(knots)), knots.points), knots.cubic)


def designed_law(law: Law, case: Case, gains: Designed) -> Law | None:
    """The law with these gains, of which only the intercept is left to fit."""
    table = gains.table
    K, errors = (table.knots.interpolate(each, table.median) for each in (table.K, gains.errors))

    def estimator(design: Design) -> Fit:
        samples = design.samples
        left = samples.feedback + samples.error @ K.T - design.terms
        centred = left - column_medians(left[design.unsaturated])
        usual = column_medians(np.abs(centred[design.unsaturated])) / MAD
        limit = np.maximum(OUTLIER * usual, BETWEEN_KNOTS * samples.feedback.std(axis=0))
        used = design.unsaturated & (np.abs(centred) <= limit).all(axis=1)
        rest = least_squares(samples.error[used], left[used])
        intercept, covariance = left[used].mean(axis=0), np.diag(errors.ravel() ** 2)
        evidence = left - intercept, samples.error[used], structured_part(rest)
        return Fit(samples, used, K, intercept, covariance, *evidence, weights=np.eye(len(K)))

    fitted = case.fit(replace(law.form, estimator=estimator, terms=(gains,), excuse=None))
    # So few weights cannot fit by luck, however simple the motion. But they may fit no worse than
    # a free gain that fails too.
    sound = isinstance(fitted, Law) and (fitted.white or fitted.unexplained < 4 * BETWEEN_KNOTS)
    return fitted if isinstance(fitted, Law) and sound else None
