"""The worked example of a downstream controller: it drives a robot with an estimate's gain."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.msg import LqrEstimate
from mfioc_ros.options import Options, build
from mfioc_ros.ros.law import Law
from mfioc_ros.ros.messages import doubles, read_estimate
from mfioc_ros.ros.node import LATCHED, BaseNode
from mfioc_ros.ros.parameters import FollowerOptions
from mfioc_ros.ros.topic import Topic
from mfioc_ros.signals.channels import ChannelBuffer
from mfioc_ros.signals.selectors import parse_selector, select
from mfioc_ros.support.arrays import Array

_LAST_WORDS = 0.1  # seconds for the safe command to leave before the node does


class Follower(BaseNode):
    """Answers each message that holds the first state. A watchdog sends the safe command."""

    def __init__(self) -> None:
        super().__init__("follower")
        (given,) = self.declare(FollowerOptions, read_only=True)
        self.options = options = build(FollowerOptions, given)
        _check(options)
        self._limit = np.array(options.command_limit)
        self._safe = np.array(options.safe_command or np.zeros(len(self._limit)))
        self._signals = [parse_selector(text).signal for text in options.state]
        self._x = np.zeros(len(self._signals))
        self._seen = np.full(len(self._signals), -np.inf)
        self._law: Law | None = None
        if options.estimate_file:
            estimate = Estimate.load(options.estimate_file)
            try:
                self._follow(estimate)
            except InputError as error:
                raise InputError(f"cannot follow {options.estimate_file}: {error}") from error
        else:
            self.resolve(options.estimate_topic)
            self.create_subscription(LqrEstimate, options.estimate_topic, self._receive, LATCHED)
        by_topic = select(Options(state=options.state, command=options.state[:1])).by_topic()
        self._topics = [
            Topic(self, name, callback=partial(self._sense, ChannelBuffer(name, signals)))
            for name, signals in by_topic.items()
        ]
        self.get_logger().info(f"Commanding {self.resolve(str(options.command_topic))}.")
        self._commands = self.create_publisher(Float64MultiArray, options.command_topic, 1)
        self.every(options.state_timeout / 2, self._watch)
        self.every(0.25, self._discover)

    def finish(self) -> None:
        self._send(self._safe)
        time.sleep(_LAST_WORDS)

    def _receive(self, message: LqrEstimate) -> None:
        try:
            self._follow(read_estimate(message))
        except ValueError as error:
            self.advise(f"Ignoring an estimate: {error}")

    def _follow(self, estimate: Estimate) -> None:
        first, self._law = self._law is None, Law(estimate, self.options.state, len(self._limit))
        if first:
            self.get_logger().info(f"Following the gain on {', '.join(estimate.state_names)}.")

    def _sense(self, buffer: ChannelBuffer, message: Any) -> None:
        try:
            buffer.add(message, 0)
        except InputError as error:
            self.advise(str(error))
            return
        now, values = (
            time.monotonic(),
            dict(zip(buffer.signals, buffer.take().values[0], strict=True)),
        )
        for index, signal in enumerate(self._signals):
            if np.isfinite(value := values.get(signal, np.nan)):
                self._x[index], self._seen[index] = value, now
        if self._law and self._seen[0] == now and not self._stale():
            command = self._law(self._x)
            self._send(command if np.isfinite(command).all() else self._safe)

    def _stale(self) -> list[str]:
        ages = time.monotonic() - self._seen
        return [self._signals[index] for index in np.flatnonzero(ages > self.options.state_timeout)]

    def _watch(self) -> None:
        if self._law is None:
            topic = self.resolve(self.options.estimate_topic)
            self.advise(f"Sending the safe command until a usable estimate comes on {topic}.")
        elif stale := self._stale():
            self.advise(
                f"Sending the safe command: {stale[0]} has no fresh, finite value. Check its "
                "publisher and the selector, or raise state_timeout."
            )
        else:
            return
        self._send(self._safe)

    def _discover(self) -> None:
        for topic in self._topics:
            topic.discover()
            if topic.fault:
                self.advise(topic.fault)

    def _send(self, command: Array) -> None:
        limited = np.clip(command, -self._limit, self._limit)
        self._commands.publish(Float64MultiArray(data=doubles(limited)))


def _check(options: FollowerOptions) -> None:
    for name, meaning in (
        ("command_topic", "the topic to command"),
        ("state", "the driven robot's selectors"),
        ("command_limit", "a limit for each command"),
    ):
        if not getattr(options, name):
            raise InputError(f"{name} has no default. Set it to {meaning}.")
    safe, limit = options.safe_command, options.command_limit
    if safe and (len(safe) != len(limit) or not (np.abs(safe) <= np.nan_to_num(limit)).all()):
        raise InputError("safe_command needs one number for each command_limit, and within it.")
    if any(parse_selector(text).derivatives for text in options.state):
        raise InputError("d/dt(...) looks ahead, so it cannot drive. Select a measured velocity.")
