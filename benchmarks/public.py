"""Other people's recordings whose controllers are known. The files are not part of the project."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse
from mfioc_ros.readers import read_recording
from mfioc_ros.signals.recording import Recording
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Case:
    """A recording, the options that a new user would give, and the gain that its source states."""

    file: str  # under recordings/
    options: Mapping[str, Any]
    K: Array
    # The law's own states, which follow the logged ones in K: (integral or diff, of which state).
    memory: tuple[tuple[str, int], ...] = ()
    unsaturated: tuple[float, float] = (-np.inf, np.inf)  # the commands that least squares may use

    def given(self, **options: Any) -> Case:
        return replace(self, options={**self.options, **options})

    def read(self, folder: Path) -> tuple[Recording, Options]:
        options = build(Options, self.options)
        return read_recording(folder / "recordings" / self.file, options), options

    def fit(self, folder: Path) -> Estimate:
        recording, options = self.read(folder)
        return analyse([recording], options).estimate

    def names(self, estimate: Estimate) -> list[str]:
        """The true law's states, as the estimate would spell them."""
        logged = estimate.state_names[: self.K.shape[1] - len(self.memory)]
        return logged + [f"{kind}({logged[source]})" for kind, source in self.memory]

    def aligned(self, estimate: Estimate, matrix: Array) -> Array:
        """The columns of K or K_std in the truth's order, with zeros for terms that were missed."""
        columns = dict(zip(estimate.state_names, matrix.T, strict=True))
        missing = np.zeros(len(matrix))
        return np.column_stack([columns.get(name, missing) for name in self.names(estimate)])

    def error(self, K: Array) -> float:
        """The relative error of the worst entry, of those that are not zero."""
        present = self.K != 0
        return float(np.abs(K[present] / self.K[present] - 1).max())


def data_folder() -> Path | None:
    folder = os.environ.get("MFIOC_TEST_DATA")
    return Path(folder) if folder and Path(folder, "recordings").is_dir() else None


COUNTS_PER_DEGREE = 11.40  # the oven's firmware works in its sensor's counts; known to 0.3%
OVEN_GAINS = {
    2: (7, 0, 0),
    7: (4, 0.4, 0),
    16: (16, 1, 0),
    25: (16, 2, 12.8),
    28: (32, 0, 0),
    31: (32, 0, 8),
    33: (32, 0, 32),
    38: (32, 1, 32),
}


def _oven(run: int) -> Case:
    P, *others = OVEN_GAINS[run]
    terms = {kind: gain for kind, gain in zip(("integral", "diff"), others, strict=True) if gain}
    return Case(
        f"oven/run{run}.csv",
        {"state": "oven_c", "reference": "set_c", "command": "output", "dt": 1, "law": "auto"},
        COUNTS_PER_DEGREE * np.array([[P, *terms.values()]]),
        memory=tuple((kind, 0) for kind in terms),
        unsaturated=(0, 65 if run < 10 else 205),
    )


_HELICOPTER = {
    "time": "data[0]",
    "state": "data[5],data[6],data[8]",
    "command": "data[4],data[3]",
    "reference": "data[1],0,data[2]",
}

CASES = {
    "acrobot": Case(
        "acrobot/trajectory.csv",
        {"state": "pos_filt1,pos_filt2,vel_filt1,vel_filt2", "command": "tau_con2"},
        np.array([[-261.285, -113.353, -53.738, -25.732]]),
        unsaturated=(-3.7, 3.7),
    ),
    "helicopter, LQR": Case(
        "helicopter/lqr.mat", _HELICOPTER, np.array([[0, 0, 1], [1, 2.18733, 0]])
    ),
    "helicopter, LQI": Case(
        "helicopter/lqi.mat",
        {**_HELICOPTER, "law": "auto"},
        np.array([[0, 0, 7.5787, 0, 0.3162], [11.5214, 7.3213, 0, 2.2361, 0]]),
        memory=(("integral", 0), ("integral", 2)),
    ),
    **{f"oven {run}": _oven(run) for run in OVEN_GAINS},
    "PX4 roll rate": Case(
        "px4/sample_log_small.ulg",
        {
            "state": "vehicle_angular_velocity.xyz[0],vehicle_angular_acceleration.xyz[0]",
            "reference": "vehicle_rates_setpoint.roll,0",
            "feedforward": "rate_ctrl_status.rollspeed_integ",
            "command": "actuator_controls_0.control[0]",
        },
        np.array([[0.15, 0.003]]),
    ),
    "CARLA steering": Case(
        "carla_steering/steer_pid_data.txt",
        {"state": "column4,column6", "command": "column10", "dt": 1},
        np.array([[-0.25, -0.01]]),
        unsaturated=(-1.2, 1.2),
    ),
    "Gazebo cart-pole": Case(
        "gazebo_cartpole/case2.csv",
        {
            "state": "Cart Position,Cart Velocity,Pole Angle,Pole Angular Velocity",
            "command": "Control Force",
        },
        np.array([[-22.361, -16.075, -183.085, -36.846]]),
    ),
    "Qube": Case(
        "qube/lqr_holddata.csv",
        {"state": "states", "command": "actions[0]", "dt": 0.004},
        np.array([[2.928, -34.330, 1.504, -3.034]]),
    ),
}

# Each folder's GitHub repository, its licence, and what makes it hard.
SOURCES = {
    "acrobot": (
        "dfki-ric-underactuated-lab/double_pendulum",
        "BSD-3-Clause",
        "hardware; 86% of the rows are saturated, and the robot falls",
    ),
    "helicopter": (
        "KSteinsland/TTK4115-Linear-System-Theory",
        "none stated",
        "hardware at 500 Hz, with encoder steps; the integrators are not logged",
    ),
    "oven": (
        "cellularmitosis/logs",
        "MIT",
        "hardware under PID; 120 rows, saturated at first; the gains are known to 0.3%",
    ),
    "px4": ("PX4/pyulog", "BSD-3-Clause", "hardware; five topics at their own rates"),
    "carla_steering": (
        "AndiA76/SDCND06_Control_and_Trajectory_Tracking",
        "its author's own terms",
        "a simulator; three spikes carry the derivative, and two are clipped",
    ),
    "gazebo_cartpole": (
        "ChinmayAmrutkar/RAS-SES-598-Space-Robotics-and-AI",
        "CC-BY-4.0",
        "a simulator; 65% of the commands are another node's, so a refusal is right",
    ),
    "qube": (
        "GQYXYH/realpen",
        "MIT",
        "hardware; the logged velocities are not the controller's, so a refusal is right",
    ),
}
