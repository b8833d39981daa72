"""Messages and bags for tests, made with rosbags' own types and writers."""

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

SECOND = 1_000_000_000
UNIX = 1_700_000_000 * SECOND + 123_456_789
FORMATS = ("sqlite3", "mcap", "ros1")


class Messages:
    """Makes messages of one ROS release, with the given definitions added."""

    def __init__(self, storage="mcap", **definitions):
        self.storage = storage
        self.store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_JAZZY)
        for name, text in definitions.items():
            self.store.register(get_types_from_msg(text, name.replace("__", "/msg/")))

    def make(self, msgtype, **fields):
        """A message whose other fields are zero or empty. A `header` is given as its stamp."""
        msgtype = msgtype if "/msg/" in msgtype else msgtype.replace("/", "/msg/")
        if isinstance(fields.get("header"), int | np.integer):
            sec, nanosec = divmod(int(fields["header"]), SECOND)
            stamp = self.make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)
            fields["header"] = self.make("std_msgs/Header", stamp=stamp)
        for name, (kind, details) in self.store.fielddefs[msgtype][1]:
            if kind.name == "NAME":
                fields[name] = fields.get(name) or self.make(details)
            elif kind.name == "BASE":
                fields.setdefault(name, "" if details[0] == "string" else 0)
            elif details[0][0].name == "BASE" and details[0][1][0] != "string":
                empty = np.zeros(details[1] if kind.name == "ARRAY" else 0)
                fields[name] = np.array(fields.get(name, empty), dtype=details[0][1][0])
            else:
                fields.setdefault(name, [])
        return self.store.types[msgtype](**fields)

    def joints(self, stamp, name, position=(), velocity=(), effort=()):
        arrays = {"position": position, "velocity": velocity, "effort": effort}
        return self.make("sensor_msgs/JointState", header=stamp, name=list(name), **arrays)

    def array(self, *data):
        return self.make("std_msgs/Float64MultiArray", data=data)

    def write(self, folder, records, compression=None, name="run"):
        """A bag of (topic, receive time, message), written in that order."""
        if self.storage == "ros1":
            path = folder / f"{name}.bag"
            writer, serialize = rosbag1.Writer(path), self.store.serialize_ros1
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            path = folder / name
            plugin = rosbag2.StoragePlugin[self.storage.upper()]
            writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
            serialize = self.store.serialize_cdr
            if compression:
                mode = rosbag2.CompressionMode[compression]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for topic, received, message in records:
                msgtype = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, msgtype, typestore=self.store)
                writer.write(connections[topic], int(received), serialize(message, msgtype))
        return path
