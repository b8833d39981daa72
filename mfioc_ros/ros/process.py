"""A node as a process: what it needs, how it starts and how it ends. Imports without ROS."""

from __future__ import annotations

import importlib
import signal
import sys
from collections.abc import Sequence

from mfioc_ros.errors import InputError
from mfioc_ros.support.threads import one_thread_from_the_start

NODES = ("estimator", "simulator", "follower", "replay", "exciter", "experimenter")
_ROS_MODULES = (
    "rclpy.node",
    "diagnostic_msgs.msg",
    "geometry_msgs.msg",
    "sensor_msgs.msg",
    "std_srvs.srv",
)


def missing_ros() -> str | None:
    """What keeps the nodes from running here and how to get it, or None when nothing does."""
    try:
        for module in _ROS_MODULES:
            importlib.import_module(module)
    except ImportError as error:
        return (
            f"ROS 2 is not available ({error}). Source its setup.bash or, in a venv on Linux "
            "x86_64, install this package with its extra: pip install '.[ros]'."
        )
    try:
        importlib.import_module("mfioc_ros.msg").EstimateStatus.__import_type_support__()
    except Exception as error:  # rosidl has exceptions of its own for a library that is absent
        return (
            f"the mfioc_ros messages are not built ({error}). Build the package with colcon, or "
            "install a C++ compiler and run pip install again; then leave the source folder."
        )
    return None


def main(name: str, argv: Sequence[str]) -> int:
    """Run one of NODES with these ROS arguments until it is done or is told to stop."""
    # A flag in place of KeyboardInterrupt: no callback is cut short, ROS is still up for a node's
    # last words, and the second SIGINT that ros2 launch sends does no harm.
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
            continue  # under nohup
        signal.signal(number, lambda received, _: stops.append(received))
    one_thread_from_the_start()
    try:
        if problem := missing_ros():
            raise InputError(problem)
        from mfioc_ros.ros.node import spin

        spin(getattr(importlib.import_module(f"mfioc_ros.ros.{name}"), name.title()), argv, stops)
    except InputError as error:
        print(f"mfioc {name}: {error}", file=sys.stderr)
        return 2
    finally:
        if stops:  # Python restores the default handlers as it exits, unless a signal is ignored
            for stop in (signal.SIGINT, stops[0]):
                signal.signal(stop, signal.SIG_IGN)
    return 0
