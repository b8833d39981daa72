"""What a channel's name hints at. The search works without these; they settle what data cannot."""

from __future__ import annotations

import re
from typing import Literal

Hint = Literal[
    "command", "output", "reference", "error", "term", "measurement", "quantity", "clock", ""
]

# The first line with one of a name's words decides: `cmd_vel` is no measurement, nor
# `tau_meas` a command.
_WORDS: tuple[tuple[Hint, str], ...] = (
    ("clock", "timestamp stamp seq nanosec timeus"),
    ("error", "err error errors innov innovation innovations residual xte cte"),
    ("term", "term terms integ integral integrator pterm iterm dterm ff feedforward dither"),
    ("measurement", "measured actual feedback sensor sensed estimate estimated"),
    ("command", "cmd command commands commanded ctrl con action actions pwm duty"),
    ("reference", "ref reference setpoint sp set target des desired goal demand r"),
    ("measurement", "meas filt filtered current state states imu"),
    ("command", "u control controls effort torque tau force thrust throttle steer steering"),
    ("command", "voltage volts heater valve"),
    ("output", "out output outputs"),
    ("quantity", "pos position vel velocity speed rate acc accel acceleration angle"),
    ("quantity", "dist distance temp temperature"),
)


def words(name: str) -> list[str]:
    """`/arm.cmdVel[2]` gives arm, cmd and vel."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]


def hint(name: str) -> Hint:
    """The role that the field's name suggests, or else the name of its topic."""
    topic, _, field = name.partition(".")
    for part in (field, topic.rpartition("/")[2], topic):
        found = set(words(part))
        for role, listed in _WORDS:
            if not found.isdisjoint(listed.split()):
                # `/cmd_vel.linear.x` and `/drive_cmd.speed` command a speed.
                outer = hint(topic) if role == "quantity" and part is field else ""
                return outer if outer in ("command", "reference", "measurement") else role
    return ""
