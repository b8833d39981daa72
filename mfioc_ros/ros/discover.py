"""Listening to a whole ROS graph for a while. It publishes nothing, and offers no service."""

from __future__ import annotations

import os
import time
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.whole import Wanted, WholeLog, carries_signals
from mfioc_ros.ros.topic import message_type
from mfioc_ros.signals.channels import Channel, ChannelBuffer
from mfioc_ros.signals.listing import list_selectors
from mfioc_ros.signals.stamps import Stamp
from mfioc_ros.support.progress import advance

SOURCE = "the ROS graph"
_LOOK, _POLL = 0.25, 0.02  # seconds between looks at the graph, and at the queues
_DEPTH = 2000  # messages
_SAMPLED = 20  # messages that show a topic's fields; several publishers may each send some
_MOST_FIELDS = 1000  # a message with more numbers is a picture or a map of some kind
_MOST_VALUES = 50_000_000  # 400 MB


class _Listener:
    """All the numbers of one topic."""

    def __init__(self, node: Any, topic: str, msgtype: str, stamp: Stamp | None) -> None:
        self.topic, self._node, self._stamp = topic, node, stamp
        offered = [each.qos_profile for each in node.get_publishers_info_by_topic(topic)]
        # A set point may be latched. All else is best effort, which never holds a publisher up.
        latched = all(
            qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and qos.reliability == ReliabilityPolicy.RELIABLE
            for qos in offered
        )
        qos = QoSProfile(
            depth=_DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if latched else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        self._subscription = node.create_subscription(
            message_type(msgtype), topic, lambda _: None, qos
        )
        self._first: list[tuple[Any, int]] = []
        self._buffer: ChannelBuffer | None = None

    @property
    def values(self) -> int:
        return len(self._buffer) * self._buffer.width if self._buffer else 0

    def take(self) -> None:
        """Store the messages that wait."""
        with self._subscription.handle:
            for _ in range(_DEPTH):
                entry = self._subscription.handle.take_message(self._subscription.msg_type, False)
                if entry is None:
                    break
                # The middleware's own time of reception does not depend on when we poll.
                arrived = (entry[1] or {}).get("received_timestamp") or time.time_ns()
                if self._buffer is not None:
                    self._buffer.add(entry[0], arrived)
                else:
                    self._first.append((entry[0], arrived))
                    if len(self._first) == _SAMPLED:
                        self._begin()

    def channel(self) -> Channel | None:
        if self._buffer is None and self._first:
            self._begin()
        return self._buffer.take() if self._buffer else None

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _begin(self) -> None:
        offered = (
            name for message, _ in self._first for name in list_selectors(self.topic, message)
        )
        selectors = list(dict.fromkeys(offered))
        if not 0 < len(selectors) <= _MOST_FIELDS:
            raise InputError("")
        self._buffer = ChannelBuffer(self.topic, selectors, self._stamp)
        for message, arrived in self._first:
            self._buffer.add(message, arrived)
        self._first = []


def listen(options: Options, wanted: Wanted, seconds: float) -> WholeLog:
    """The numbers that the `wanted` topics carry in so many seconds."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        name = f"mfioc_discover_{os.getpid()}"
        node = Node(name, context=context, enable_rosout=False, start_parameter_services=False)
        graph = _Graph(node, wanted, Stamp.of(options))
        try:
            graph.record(seconds)
            channels = graph.channels()
        finally:
            node.destroy_node()
    finally:
        context.try_shutdown()
    if not channels:
        heard = "no topic with numbers was heard"
        remedy = "Check that the robot runs, ROS_DOMAIN_ID, and the patterns of --topics."
        raise InputError(" ".join([f"{heard} in {seconds:g} s. {remedy}", *graph.warnings]))
    return WholeLog.of_topics(SOURCE, channels, options, graph.warnings)


class _Graph:
    """A listener for each wanted topic, from when it appears."""

    def __init__(self, node: Any, wanted: Wanted, stamp: Stamp | None) -> None:
        self.listeners: dict[str, _Listener] = {}
        self.warnings: list[str] = []
        self._node, self._wanted, self._stamp = node, wanted, stamp
        self._seen: set[str] = set()

    def record(self, seconds: float) -> None:
        began = looked = time.monotonic()
        while (now := time.monotonic()) < began + seconds:
            if now >= looked:
                looked = now + _LOOK
                advance(f"Listening to {len(self.listeners)} topics for {seconds:g} s")
                self._subscribe()
                if sum(each.values for each in self.listeners.values()) > _MOST_VALUES:
                    self.warnings.append(
                        f"Listening stopped after {now - began:.0f} s, at {_MOST_VALUES:,} values. "
                        "Choose fewer topics with `--topics`."
                    )
                    return
            for topic, listener in list(self.listeners.items()):
                try:
                    listener.take()
                except InputError as error:
                    self._leave_out(topic, error)
            time.sleep(_POLL)

    def channels(self) -> list[Channel]:
        found = []
        for topic, listener in list(self.listeners.items()):
            try:
                found += [channel] if (channel := listener.channel()) else []
            except InputError as error:
                self._leave_out(topic, error)
        return found

    def _subscribe(self) -> None:
        for topic, types in self._node.get_topic_names_and_types():
            if topic in self._seen or not self._node.count_publishers(topic):
                continue
            self._seen.add(topic)
            if not self._wanted(topic) or "/_" in topic or not all(map(carries_signals, types)):
                continue
            try:
                if len(types) > 1:
                    raise InputError(f"it is published as {' and '.join(types)}.")
                self.listeners[topic] = _Listener(self._node, topic, types[0], self._stamp)
            except InputError as error:
                self._leave_out(topic, error)

    def _leave_out(self, topic: str, error: InputError) -> None:
        """An error without words is that of a topic which has no signals, and is no news."""
        if listener := self.listeners.pop(topic, None):
            listener.close()
        self.warnings += [f"Left out {topic}: {error}"] if str(error) else []
