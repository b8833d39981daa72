"""An exact law `u = -K x` through the origin, where a free offset would leave K open.

A controller that ignores a state, such as a cart's position, leaves a quantity `w·x` conserved. One
run then cannot tell the offset from the gain along w. As in a noisy decay, the point of rest is
taken to be zero, but only if the gain on some state then vanishes, as this reading requires.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.form import fit_of
from mfioc_ros.law.law import Law, NoLaw
from mfioc_ros.stats.excitation import measure_excitation
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.stats.thresholds import NEGLIGIBLE, SINGLE_PRECISION


def through_origin(still: NoLaw, case: Case) -> Law | None:
    """The law, if one direction is missing, and is more than a constant or a duplicate state."""
    design, missing = case.design(still.form), still.excitation.missing
    x, u = design.regressors, design.samples.feedback
    if len(missing) != 1 or (np.abs(missing) > NEGLIGIBLE).sum() < 3 or design.samples.derived:
        return None
    mirrored = np.vstack([x, -x])  # which holds the intercept at zero
    regression = least_squares(mirrored, np.vstack([u, -u]))
    effects = np.abs(regression.slope) * rms(x)[:, None]
    ignored = (effects[: missing.shape[1]] < SINGLE_PRECISION * rms(u)).all(axis=1)
    needed = (ignored & (np.abs(missing[0]) > NEGLIGIBLE)).any()
    if not (regression.exact and needed) or len(measure_excitation(mirrored).missing):
        return None
    fit = fit_of(design, regression, x, still.used, u - regression.predict(x))
    return case.law_of(still, fit)
