"""An estimate's loops and a forecast, as messages."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from mfioc_ros.msg import ControlLoop, ControlLoops
from mfioc_ros.ros.messages import doubles, matrix
from mfioc_ros.running.prediction import Outlook
from mfioc_ros.signals.timing import SECOND
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.memory import pid_terms

_MARGINS = {
    "phase_margin_deg": "phase_deg",
    "delay_margin": "delay_s",
    "crossover_hz": "crossover_hz",
}
_OF_A_JOINT = re.compile(r".*\.(position|velocit)\w*\[([^\]]+)\]")


def loops_message(estimate: EstimateRecord, refuted: Collection[str], header: Any) -> ControlLoops:
    """Until the loops are told apart, the whole law is one. `refuted` names commands."""
    whole = {"states": estimate.state_names, "commands": estimate.command_names}
    loops = estimate.loops or [whole | {"trusted": ["gain"], "note": "Its motion is not fitted."}]
    return ControlLoops(header=header, loops=[_loop(estimate, each, refuted) for each in loops])


def _loop(
    estimate: EstimateRecord, loop: Mapping[str, Any], refuted: Collection[str]
) -> ControlLoop:
    states, commands = loop["states"], loop["commands"]
    block = np.ix_(np.isin(estimate.command_names, commands), np.isin(estimate.state_names, states))
    pid = next((vars(each) for each in pid_terms(estimate) if [each.command] == commands), {})
    margins, step = loop.get("margins") or {}, loop.get("step") or {}
    numbers = {name: step.get(name) for name in ("rise_time", "overshoot", "settling_time")}
    pairs = {}
    for std in ("", "_std"):
        numbers |= {gain.lower() + std: pid.get(gain + std) for gain in "PID"}
        numbers |= {field + std: margins.get(key + std) for field, key in _MARGINS.items()}
        pairs["gain_margin_db" + std] = np.array(margins.get("gain_db" + std) or [None] * 2, float)
    return ControlLoop(
        state_names=states,
        command_names=commands,
        valid=not any(name in refuted for name in commands),
        trusted=loop["trusted"],
        note=loop["note"] or "",
        k=matrix(np.asarray(estimate.K)[block]),
        k_std=matrix(np.asarray(estimate.K_std)[block]),
        **{name: math.nan if value is None else float(value) for name, value in numbers.items()},
        **pairs,
    )


def prediction_message(forecast: Outlook, origin: int) -> JointTrajectory:
    """`origin` is the stamp of the samples' time 0, in nanoseconds.

    Where the states are the positions, or also the velocities, of named joints, so is the message.
    Otherwise each state is the position of a joint that is named by its selector.
    """
    names, positions, velocities = _by_joint(forecast.names, forecast.x)
    seconds, nanoseconds = divmod(origin + round(forecast.start * SECOND), SECOND)
    points = []
    for elapsed, position, velocity in zip(forecast.elapsed, positions, velocities, strict=True):
        whole, rest = divmod(round(elapsed * SECOND), SECOND)
        point = JointTrajectoryPoint(positions=doubles(position), velocities=doubles(velocity))
        point.time_from_start = Duration(sec=whole, nanosec=rest)
        points.append(point)
    header = Header(stamp=Time(sec=seconds, nanosec=nanoseconds))
    return JointTrajectory(header=header, joint_names=names, points=points)


def _by_joint(names: list[str], x: Array) -> tuple[list[str], Array, Array]:
    found = [_OF_A_JOINT.fullmatch(name) for name in names]
    position, velocity = (
        {each[2]: column for column, each in enumerate(found) if each and each[1] == field}
        for field in ("position", "velocit")
    )
    if len(position) + len(velocity) < len(names) or velocity.keys() not in (
        set(),
        position.keys(),
    ):
        return names, x, x[:, :0]
    rates = [velocity[joint] for joint in position if velocity]
    return list(position), x[:, list(position.values())], x[:, rates]
