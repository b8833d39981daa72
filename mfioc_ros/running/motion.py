"""The whole law, run on an estimate's `motion`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.motion.model import Robot, advance
from mfioc_ros.support.arrays import Array


def run_motion(
    robot: Robot,
    law: StateFeedback,
    start: Array,
    inputs: Sequence[tuple[Array | None, Array | None]],
) -> tuple[Array, Array]:
    """All states and the commands, at one step for each reference and feed-forward.

    Before the start the robot was held there. `start` has all the law's states, or the logged ones.
    """
    law, plant = replace(law, dt=robot.dt), robot.sampled()
    memory, z = (
        law.start(start),
        robot.held_at(start if len(start) == len(law.logged) else start[law.logged]),
    )
    states, commands = [], []
    with np.errstate(all="ignore"):  # an unstable prediction may overflow
        for given in inputs:
            commands.append(law.step(memory, plant.C @ z, *given))
            states.append(memory.state)
            z = advance(plant, z, commands[-1])
    return np.array(states), np.array(commands)
