"""How a simulated robot's signals lie on topics, in a bag and live alike.

The state is a sensor_msgs/JointState; every other signal is a std_msgs/Float64MultiArray.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.sim.simulation import Run, Sample
from mfioc_ros.support.arrays import Array

STATE_TOPIC = "/joint_states"


def logged_arrays(options: SimOptions) -> dict[str, str]:
    """What is logged beside the state: from a fit's option (and the topic) to `Sample`'s field."""
    logged = {"command": "u"}
    if options.reference_step:
        logged["reference"] = "reference"
    if options.dither:
        logged["feedforward"] = "feedforward"
    if PLANTS[options.plant].speeds:
        logged["schedule"] = "speed"
    return logged


def logged_values(source: Run | Sample, field: str, options: SimOptions) -> Array:
    """One of `logged_arrays`, of a whole run or of one tick."""
    if field == "speed":
        return PLANTS[options.plant].speed(source.t)[..., None]
    return np.asarray(getattr(source, field))


def selectors(options: SimOptions) -> dict[str, Any]:
    """The options of a fit that select these topics."""
    plant = PLANTS[options.plant]
    n, m = plant.B.shape
    state = [
        f"{STATE_TOPIC}.{field}[{joint}]"
        for field in ("position", "velocity")
        for joint in plant.joints
    ]
    arrays: dict[str, Any] = {
        name: [f"/{name}.data[{index}]" for index in range(n if name == "reference" else m)]
        for name in logged_arrays(options)
    }
    if "schedule" in arrays:
        arrays["schedule"] = arrays["schedule"][0]
    return {"state": state[:n]} | arrays
