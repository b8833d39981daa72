"""A quick look at which logged signal a gain may vary with."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.schedule import TIME, Variable
from mfioc_ros.controller.terms.term import moving
from mfioc_ros.law.case import Case
from mfioc_ros.law.law import Law
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.stats.thresholds import NEGLIGIBLE, OUTLIER
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_BINS = 10
_MOST_VARIABLES = 3
MOST_FACTORS = 4  # states whose own gains are screened one by one; with more, only each row of K


def outside_variables(law: Law, case: Case) -> list[Variable]:
    """The logged signals that move and are no states."""
    samples, options = law.samples, case.options
    variables = [Variable(name) for name, values in samples.extra.items() if np.ptp(values)]
    for column in moving(samples, "reference", len(case.pairing.names)):
        named = options.reference[column : column + 1] or [f"r({samples.names[column]})"]
        variables.append(Variable(named[0], "reference", column))
    for column in moving(samples, "feedforward", 0):
        named = options.feedforward[column : column + 1] or [f"ff[{column}]"]
        variables.append(Variable(named[0], "feedforward", column))
    return variables


def likeliest(law: Law, variables: list[Variable]) -> list[Variable]:
    """Those for which a gain of its own in each tenth of s explains much of the residual."""
    rows = spread_of(candidate_rows(law))
    rows = rows[: len(rows) // _BINS * _BINS]
    if (
        len(rows) < _BINS**2
        or not variables
        or (law.unexplained < NEGLIGIBLE and not law.outliers.any())
    ):
        return []
    error, left = law.samples.error[rows], law.left[rows]
    error, left = error - column_medians(error), left - column_medians(left)
    cap = OUTLIER * np.maximum(np.quantile(np.abs(left), 0.9, axis=0), law.deviation)
    left = np.clip(left, -cap, cap)
    factors = error @ law.K.T
    if error.shape[1] <= MOST_FACTORS:
        factors = np.hstack([factors, error])
    order = np.argsort([each.values(law.samples)[rows] for each in variables], axis=1)
    order = order.reshape(len(variables), _BINS, -1)
    pulls, sizes = factors[order].swapaxes(2, 3) @ left[order], (factors**2)[order].sum(axis=2)
    removed = (pulls**2 / (sizes[..., None] + 1e-300)).sum(axis=1)
    removed -= pulls.sum(axis=1) ** 2 / (sizes.sum(axis=1)[..., None] + 1e-300)
    energy = (left**2).sum(axis=0) + len(rows) * (NEGLIGIBLE * law.command_scale) ** 2
    # A residual that is smooth in s is as well explained by a level of its own in each.
    by_levels = (left[order].mean(axis=2) - left.mean(axis=0)) ** 2 * (len(rows) / _BINS)
    shares = removed.max(axis=1) * (2 * removed.max(axis=1) > by_levels.sum(axis=1)) / energy
    best = shares.max(axis=1)
    if best.max() <= MATERIAL / 2 + _BINS / len(rows):
        return []
    chosen = best >= max(best.max() / 2, np.sort(best)[-_MOST_VARIABLES:][0])
    return [each for each, kept in zip(variables, chosen, strict=True) if kept or each == TIME]


def candidate_rows(law: Law) -> Array:
    """Its outliers too: where the gain is another, a constant one sets the rows aside."""
    samples = law.samples
    at_limit = law.limits.reached(samples.u) & (not law.form.clamped_later)
    return np.asarray(~(at_limit | samples.spikes | law.excused))
