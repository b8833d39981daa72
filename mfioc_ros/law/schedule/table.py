"""A fitted schedule as the table that is saved."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.schedule import GainTable, Knots
from mfioc_ros.law.form import Design
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.estimator import Coefficients
from mfioc_ros.support.arrays import Array

_INTERVALS = 32  # at least, so that lines between a spline's points are as good as the spline


def coefficients_of(law: Law) -> Coefficients:
    """Of a law whose form has a `Variation`."""
    return Coefficients(Design(law.form, law.samples), law.fit, law.noise)


def table_of(law: Law) -> tuple[GainTable, Array]:
    """The table, and the standard error of each of its gains."""
    fitted = coefficients_of(law)
    term = fitted.term
    knots = subdivided(term.knots) if term.knots.cubic else term.knots
    K, offsets = fitted.gains(knots.points), fitted.offsets(knots.points)
    return GainTable(term.variable, knots, K, offsets, term.median), fitted.gain_errors(knots.points)


def subdivided(knots: Knots) -> Knots:
    """Further points, through which the same spline passes."""
    parts = -(-_INTERVALS // (len(knots) - 1))
    places = np.arange((len(knots) - 1) * parts + 1) / parts
    return Knots(np.interp(places, np.arange(len(knots)), knots.points), knots.cubic)
