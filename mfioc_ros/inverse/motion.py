"""What the weights stage reads from the fitted motion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant import dynamics
from mfioc_ros.plant.identify import Motion
from mfioc_ros.plant.plant import Plant
from mfioc_ros.plant.timebase import NoLogarithmError
from mfioc_ros.signals.task import Task


@dataclass(frozen=True)
class Model(dynamics.Model):
    """A model that knows its time base."""

    discrete: bool = False


def readings(task: Task, law: Law, motion: Motion) -> tuple[list[Model], Callable[[], list[Model]]]:
    """The models in the time base that was asked for, and a way to those in the other."""

    def in_other_base() -> list[Model]:
        discrete, hold = not task.discrete, task.options.hold
        try:
            found = dynamics.models(motion.plant, law.K, task.dynamics, discrete, hold)
        except NoLogarithmError:
            return []
        return [Model(**vars(model), discrete=discrete) for model in found]

    own = [Model(**vars(model), discrete=task.discrete) for model in motion.readings]
    return own, in_other_base


def stepped(law: Law, motion: Motion, model: Model) -> Plant:
    """The plant as the model steps it."""
    return dynamics.stepping(model, motion.plant, law.K, model.discrete)


def disagreement(law: Law, motion: Motion, model: Model) -> float:
    """The share by which the data contradicts a given model."""
    plant, modelled = motion.plant, stepped(law, motion, model)
    gap = dynamics.disagreement(plant, modelled, law.samples.x[~law.outliers])
    if plant.identified:
        unit = law.command_scale / law.state_scale[:, None]
        size = np.linalg.norm(plant.response * unit)
        miss = np.linalg.norm((modelled.response - plant.response) * unit)
        n, m = plant.response.shape
        variances = (
            0 if plant.covariance is None else np.diag(plant.covariance).reshape(n, -1)[:, -m:]
        )
        if miss > 3 * np.linalg.norm(np.sqrt(variances) * unit):
            gap = max(gap, float(miss / size))
    return gap
