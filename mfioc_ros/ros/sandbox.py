"""Nodes as child processes that no robot can hear: on loopback, in a ROS domain of their own."""

from __future__ import annotations

import contextlib
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import rclpy
import yaml
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor

from mfioc_ros.errors import InputError

_DOMAINS = range(20, 101)
_REACH_OUT = ("ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS")


class Child:
    """A process and what it has printed."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str], log: Path) -> None:
        self._log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                command, env=environment, cwd=log.parent, stdout=file, stderr=subprocess.STDOUT
            )

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def stop(self) -> int:
        """End it as Ctrl-C does, and return its exit status."""
        self.process.send_signal(signal.SIGINT)
        try:
            return self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


class Sandbox(contextlib.ExitStack):
    """A context manager. `node` is this process's own node in the domain."""

    def __enter__(self) -> Sandbox:
        with contextlib.ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mfioc-")))
            self.environment = _confined(_claim_domain(stack), self.folder)
            context = Context()
            outer = dict(os.environ)
            try:  # ROS reads its reach from the environment, and only there
                _replace_environment(self.environment)
                context.init(args=[], initialize_logging=False)
                stack.callback(context.try_shutdown)
                self.node = rclpy.create_node("observer", context=context, enable_rosout=False)
            finally:
                _replace_environment(outer)
            stack.callback(self.node.destroy_node)
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self.node)
            stack.callback(self._executor.shutdown)
            self.children: list[Child] = []
            self.push(stack.pop_all())
        return self

    def run(self, command: Sequence[str]) -> Child:
        """Start a process, under `environment`, that ends with the sandbox."""
        child = Child(command, self.environment, self.folder / f"{len(self.children)}.log")
        self.children.append(child)
        self.callback(child.stop)
        return child

    def start(self, name: str, *arguments: str, **parameters: Any) -> Child:
        """Start one of the package's nodes with these ROS arguments and parameters."""
        if parameters:
            file = self.folder / f"{len(self.children)}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            arguments += ("--params-file", str(file))
        return self.run([sys.executable, "-m", "mfioc_ros.ros", name, "--ros-args", *arguments])

    def spin_until(self, condition: Callable[[], Any], seconds: float) -> Any:
        """Run `node` until the condition holds or the time is up; returns the condition's value."""
        deadline = time.monotonic() + seconds
        while not (value := condition()) and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return value


def _claim_domain(stack: contextlib.ExitStack) -> int:
    """A domain that nothing on this machine uses. A TCP port keeps other sandboxes out of it."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        first_participant = ("127.0.0.1", 7410 + 250 * domain)
        claim = stack.enter_context(socket.socket())
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            claim.bind(first_participant)
            probe.bind(first_participant)
            return domain
    raise InputError("no ROS domain is free on 127.0.0.1. Check that loopback is up.")


def _confined(domain: int, folder: Path) -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if name not in _REACH_OUT}
    if environment.get("ROS_DISTRO", "jazzy") < "jazzy":  # later ones complain of it
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(domain),
        "ROS_LOG_DIR": str(folder / "log"),
    }


def _replace_environment(values: Mapping[str, str]) -> None:
    for name in os.environ.keys() - values.keys():
        del os.environ[name]
    os.environ.update(values)
