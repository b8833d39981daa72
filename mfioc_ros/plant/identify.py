"""The plant stage: from a law to the dynamics that the weights are solved on."""

from __future__ import annotations

from dataclasses import dataclass

from mfioc_ros.law.law import Law
from mfioc_ros.plant.closed_loop import fit_plant
from mfioc_ros.plant.dynamics import Model, models
from mfioc_ros.plant.plant import Plant
from mfioc_ros.plant.timebase import NoLogarithmError
from mfioc_ros.signals.task import Task


@dataclass(frozen=True)
class Motion:
    """The fitted step, and the models that it can be read as, likeliest first."""

    plant: Plant
    readings: list[Model]  # empty when no model in the time base makes this step


def identify_plant(task: Task, law: Law) -> Motion | None:
    """None if too few samples follow one another to show any motion."""
    given, hold = task.dynamics, task.options.hold
    B_alone = given.B if given is not None and given.A is None and given.dt is None else None
    plant = fit_plant(law, law.delay, hold, B_alone)
    if plant is None:
        return None
    try:
        return Motion(plant, models(plant, law.K, given, task.discrete, hold))
    except NoLogarithmError:
        return Motion(plant, [])
