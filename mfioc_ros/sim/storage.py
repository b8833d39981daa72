"""A simulated run on disk, as a table or a bag."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.sim import topics
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.sim.simulation import Run
from mfioc_ros.support.atomic import write_atomically

TABLES = {"csv": ",", "tsv": "\t"}
BAGS = ("sqlite3", "mcap", "ros1")
_EPOCH_NS = 1_000_000_000  # to ROS, a stamp of zero means "not stamped"
_JOINT_STATE, _ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


def columns(options: SimOptions) -> dict[str, Any]:
    """The options of a fit that select a simulated table's columns."""
    plant = PLANTS[options.plant]
    names: dict[str, Any] = {
        "command": list(plant.command_names),
        "reference": [f"{name}_ref" for name in plant.state_names],
        "feedforward": [f"{name}_ff" for name in plant.command_names],
        "schedule": "speed",
    }
    return {"state": list(plant.state_names)} | {
        name: names[name] for name in topics.logged_arrays(options)
    }


def table_text(run: Run, options: SimOptions, kind: str) -> str:
    """The run with every digit, so that reading it back gives the same numbers."""
    header = ["time", *np.hstack(list(columns(options).values())).tolist()]
    arrays = [topics.logged_values(run, f, options) for f in topics.logged_arrays(options).values()]
    join = TABLES[kind].join
    rows = (join(map(repr, row.tolist())) for row in np.column_stack([run.t, run.x, *arrays]))
    return "\n".join([join(header), *rows, ""])


def write(run: Run, options: SimOptions, path: Path, kind: str) -> None:
    """Write the whole recording or nothing. A table replaces its file; a bag replaces nothing."""
    if kind in TABLES:
        write_atomically(path, table_text(run, options, kind))
        return
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a bag is never overwritten. Choose another name.")
    bare = kind != "ros1" and path.suffix in (".mcap", ".db3")
    try:
        with tempfile.TemporaryDirectory(prefix=".mfioc-", dir=path.parent) as scratch:
            bag = Path(scratch, path.stem if bare else path.name)
            _write_bag(run, options, bag, kind)
            (next(bag.glob(f"*{path.suffix}")) if bare else bag).rename(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Name a bag in a folder that exists and that "
            "you may write to."
        ) from error


def _write_bag(run: Run, options: SimOptions, path: Path, kind: str) -> None:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    writer: rosbag1.Writer | rosbag2.Writer
    if kind == "ros1":
        store, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
    else:
        store = get_typestore(Stores.ROS2_JAZZY)
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    serialize = store.serialize_ros1 if kind == "ros1" else store.serialize_cdr
    types = {topics.STATE_TOPIC: _JOINT_STATE}
    types |= {f"/{name}": _ARRAY for name in topics.logged_arrays(options)}
    with writer:
        connections = {
            topic: writer.add_connection(topic, name, typestore=store)
            for topic, name in types.items()
        }
        for topic, stamp, message in _messages(run, options, store.types, kind == "ros1"):
            writer.write(connections[topic], stamp, serialize(message, types[topic]))


def _messages(
    run: Run, options: SimOptions, types: dict[str, Any], ros1: bool
) -> Iterator[tuple[str, int, Any]]:
    joints = list(PLANTS[options.plant].joints)
    layout = types["std_msgs/msg/MultiArrayLayout"](dim=[], data_offset=0)
    # The command goes last, as it does on a robot, where it is computed from the others.
    fields = list(topics.logged_arrays(options).items())[::-1]
    arrays = {name: topics.logged_values(run, field, options) for name, field in fields}
    for row, (t, x) in enumerate(zip(run.t, run.x, strict=True)):
        stamp = _EPOCH_NS + round(t * 1e9)
        time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
        header = types["std_msgs/msg/Header"](*([row] if ros1 else []), time, "")
        state = types[_JOINT_STATE](header, joints, x[: len(joints)], x[len(joints) :], x[:0])
        yield topics.STATE_TOPIC, stamp, state
        for name, values in arrays.items():
            yield f"/{name}", stamp, types[_ARRAY](layout, values[row])
