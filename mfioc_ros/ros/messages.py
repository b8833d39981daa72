"""Estimates and traces as messages, and back."""

from __future__ import annotations

import json
import math
from array import array
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from mfioc_ros.msg import LqrEstimate, Matrix, ReproducedTrajectory
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.schema import GROUPS, SHAPES
from mfioc_ros.verdict.analysis import Trace


def as_json(estimate: EstimateRecord) -> str:
    return json.dumps(estimate.to_dict(), allow_nan=False)


def estimate_message(estimate: EstimateRecord, header: Any) -> LqrEstimate:
    message = LqrEstimate(header=header, json=as_json(estimate))
    for name, value in estimate.to_dict().items():
        if name in GROUPS and hasattr(message, name):
            for key, item in value.items():
                _set(getattr(message, name), key, item)
        else:
            _set(message, name.lower(), getattr(estimate, name) if name in SHAPES else value)
    return message


def read_estimate(message: LqrEstimate) -> EstimateRecord:
    """The estimate in a message's typed fields, and in its JSON for the keys that those lack.

    Raises ValueError when they do not fit together.
    """
    content = json.loads(message.json or "{}")
    if not isinstance(content, dict):
        raise ValueError("its json is not an object")
    spelling = {name.lower(): name for name in SHAPES}
    for name, value in _fields(message).items():
        newer = content.get(name) if name in GROUPS else None
        content[spelling.get(name, name)] = newer | value if isinstance(newer, dict) else value
    return EstimateRecord.from_dict(content)


def trajectory_message(trace: Trace, estimate: EstimateRecord, header: Any) -> ReproducedTrajectory:
    return ReproducedTrajectory(
        header=header,
        state_names=estimate.state_names,
        command_names=estimate.command_names,
        times=doubles(trace.t),
        states=matrix(trace.x_model),
        commands=matrix(trace.u_model),
        observed_states=matrix(trace.x),
        observed_commands=matrix(trace.u),
        use=array("B", trace.use.astype(np.uint8).tobytes()),
    )


def gain_message(K: Any) -> Float64MultiArray:
    m, n = K.shape
    message = Float64MultiArray(data=doubles(K))
    message.layout.dim = [
        MultiArrayDimension(label="command", size=m, stride=m * n),
        MultiArrayDimension(label="state", size=n, stride=n),
    ]
    return message


def doubles(values: Any) -> array[float]:
    """Row-major, in the one form that a message takes without checking every entry."""
    return array("d", np.asarray(values, dtype=float).tobytes())


def matrix(values: Array) -> Matrix:
    rows, cols = values.shape
    return Matrix(rows=rows, cols=cols, data=doubles(values))


def _set(message: Any, name: str, value: Any) -> None:
    if not hasattr(message, name):
        return  # a key newer than the message travels in its json field
    blank = getattr(message, name)
    if value is None:
        value = {float: math.nan, int: -1}.get(type(blank), blank)
    elif isinstance(blank, Matrix):
        value = matrix(value)
    else:
        value = doubles(value) if isinstance(blank, array) else type(blank)(value)
    setattr(message, name, value)


def _fields(message: Any) -> dict[str, Any]:
    return {name: _value(getattr(message, name)) for name in message.get_fields_and_field_types()}


def _value(value: Any) -> Any:
    if isinstance(value, Matrix):
        return np.reshape(value.data, (value.rows, value.cols)) if value.data else None
    if hasattr(value, "get_fields_and_field_types"):
        return _fields(value)
    if isinstance(value, array):
        return value.tolist() or None
    if isinstance(value, float):
        return None if math.isnan(value) else value
    return None if value in ("", -1) else value
