"""The part of the motion that an explanation leaves, and that is not noise."""

from __future__ import annotations

import numpy as np

from mfioc_ros.plant.equations import Equations
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.structure import foreseeable, persistent
from mfioc_ros.support.arrays import Array

_SLACK = 2.5  # on Sargan's test, since a step's residual holds the noise of two samples


def misfit(fit: StepFit, group: Equations) -> Array:
    """For each state of a group, the RMS of the residual that could have biased its slopes.

    A residual that carries on spoils the state's past as an instrument, but not the added commands.
    """
    if group.fit.exact:
        return np.zeros(len(group.states))
    energy = foreseeable(group.fit, _SLACK)
    if not fit.design.exogenous:
        energy = np.maximum(energy, persistent(group.fit))
    return np.asarray(np.sqrt(energy / len(group.rows)))


def misfit_share(fit: StepFit) -> float:
    """The largest, as a share of its state's motion."""
    shares = [
        misfit(fit, group) / (rms(group.regressors @ group.fit.slope + group.fit.residual) + 1e-300)
        for group in fit.groups
    ]
    return float(np.concatenate(shares).max())
