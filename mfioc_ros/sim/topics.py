"""How a simulated robot's signals lie on topics, in a bag and live alike.

The state is a sensor_msgs/JointState; every other signal is a std_msgs/Float64MultiArray.
"""

from __future__ import annotations

from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS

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


def selectors(options: SimOptions) -> dict[str, list[str]]:
    """The options of a fit that select these topics."""
    plant = PLANTS[options.plant]
    n, m = plant.B.shape
    widths = {"reference": n, "schedule": 1}
    state = [
        f"{STATE_TOPIC}.{field}[{joint}]"
        for field in ("position", "velocity")
        for joint in plant.joints
    ]
    return {"state": state[:n]} | {
        name: [f"/{name}.data[{index}]" for index in range(widths.get(name, m))]
        for name in logged_arrays(options)
    }
