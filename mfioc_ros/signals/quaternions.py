"""Roll, pitch and yaw of a quaternion, be it a message with four fields or an array of four."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

EULER_ANGLES = ("roll", "pitch", "yaw")
ORDERS = ("wxyz", "xyzw")  # PX4's and Unitree's; ROS's and SciPy's


@dataclass(frozen=True)
class Quaternion:
    """An array's elements under their names."""

    x: Any
    y: Any
    z: Any
    w: Any


def from_array(values: Any, order: str) -> Quaternion:
    """The quaternion in an array whose elements come in one of ORDERS."""
    # In double precision, though the array be in single.
    x, y, z, w = (np.float64(values[order.index(name)]) for name in "xyzw")
    return Quaternion(x, y, z, w)


def euler_angle(q: Any, angle: str) -> Any:
    """Roll, pitch or yaw of a quaternion of any length, about fixed x, y and z as in REP 103.

    Its parts may be numbers or columns of them. Four zeros give NaN.
    """
    x, y, z, w = q.x, q.y, q.z, q.w
    if angle == "yaw":
        sine, cosine = 2 * (w * z + x * y), w * w + x * x - y * y - z * z
    else:
        sine, cosine = 2 * (w * x + y * z), w * w - x * x - y * y + z * z
    if angle == "pitch":
        sine, cosine = 2 * (w * y - z * x), (sine * sine + cosine * cosine) ** 0.5
    unset = (x == 0) & (y == 0) & (z == 0) & (w == 0)
    if isinstance(sine, np.ndarray):
        return np.where(unset, np.nan, np.arctan2(sine, cosine))
    return math.nan if unset else math.atan2(sine, cosine)
