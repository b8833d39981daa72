"""Plays any bag that `mfioc fit` reads onto its topics, with /clock."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from rosgraph_msgs.msg import Clock

from mfioc_ros.errors import InputError
from mfioc_ros.options import build
from mfioc_ros.readers.text import existing
from mfioc_ros.ros.node import BaseNode
from mfioc_ros.ros.parameters import ReplayOptions
from mfioc_ros.ros.topic import message_type
from mfioc_ros.signals.clocks import SECOND

try:
    from mfioc_ros.readers.bags.bag import open_bag
    from mfioc_ros.readers.bags.decoding import Decoder, unpacked
    from mfioc_ros.readers.bags.definitions import Definitions
    from mfioc_ros.readers.bags.storage import BagStream, absolute
    from mfioc_ros.readers.bags.syntax import full_type_name
except ModuleNotFoundError as missing:
    raise InputError(
        f"playing a bag needs {missing.name}. Run `pip install rosbags`, or play it with "
        "`ros2 bag play --clock` into an estimator that has use_sim_time."
    ) from missing

_OWN = ("/rosout", "/parameter_events")
_QUEUE = 1000
_SETTLE = 1.0  # seconds for subscriptions to be complete, and for the last messages to leave
_BURST = 200  # the most overdue messages to send at once


class Replay(BaseNode):
    """It waits for a subscriber, so that the beginning of the bag is not lost."""

    def __init__(self) -> None:
        super().__init__("replay")
        (given,) = self.declare(ReplayOptions, read_only=True)
        self.options = build(ReplayOptions, given)
        if self.options.bag is None:
            raise InputError("there is no bag to play. Set the bag parameter.")
        self._files = contextlib.ExitStack()
        self._bag = self._files.enter_context(open_bag(existing(self.options.bag)))
        for warning in self._bag.warnings():
            self.advise(warning)
        self._outlets = {
            stream: outlet
            for stream, count in self._bag.counts().items()
            if count and absolute(stream.topic) not in _OWN and (outlet := self._outlet(stream))
        }
        if not self._outlets:
            raise InputError(f"{self.options.bag} has nothing to play. See `mfioc inspect`.")
        # A simulator's own clock, where it was recorded, is the one that the robot ran on.
        recorded = any(absolute(stream.topic) == "/clock" for stream in self._outlets)
        self._ticks = None if recorded else self.create_publisher(Clock, "/clock", _QUEUE)
        self._steps, self._due = self._play(), 0.0
        self.every(0.002, self._advance)

    def finish(self) -> None:
        self._files.close()

    def _outlet(self, stream: BagStream) -> tuple[Any, Callable[[bytes], Any]] | None:
        """A publisher, and what turns a stored message into something that it takes."""
        try:
            kind = message_type(full_type_name(stream.msgtype))
            self.resolve(absolute(stream.topic))
            decoder = None if stream.serialization == "cdr" else Decoder(stream, Definitions(()))
        except InputError as error:
            self.advise(f"Leaving out {stream.topic}: {error}")
            return None

        def convert(payload: bytes) -> Any:
            if decoder:
                return _copy(decoder.decode(payload), kind())
            return unpacked(payload)

        return self.create_publisher(kind, absolute(stream.topic), _QUEUE), convert

    def _advance(self) -> None:
        for _ in range(_BURST):
            if time.monotonic() < self._due:
                return
            self._due = next(self._steps, math.inf)
            self.done = self._due == math.inf

    def _play(self) -> Iterator[float]:
        """Does the work, yielding the time until which to wait."""
        self.get_logger().info("Waiting for a subscriber that uses simulation time.")
        others = [
            out[0] for stream, out in self._outlets.items() if absolute(stream.topic) != "/clock"
        ]
        counts: list[int] = []
        while True:
            before, counts = counts, [self.count_subscribers("/clock")]
            counts += [publisher.get_subscription_count() for publisher in others]
            if counts == before and counts[0] and any(counts[1:]):
                break
            yield time.monotonic() + _SETTLE
        self.get_logger().info(f"Playing {self.options.bag}.")
        yield from self._once()
        while self.options.loop:
            yield from self._once()
        self.get_logger().info("The bag has ended.")
        yield time.monotonic() + _SETTLE

    def _once(self) -> Iterator[float]:
        due, now = time.monotonic(), None
        for storage, streams in self._bag.parts(self._outlets):
            for key, recorded, payload in storage.messages(streams):
                publisher, convert = self._outlets[streams[key]]
                # Messages a little out of order do not turn the clock back; a reset does.
                if now is None or not now - SECOND < recorded <= now:
                    if now is not None:
                        due += max(recorded - now, 0) / SECOND / self.options.speed
                    yield due
                    now, tick = recorded, Clock()
                    tick.clock.sec, tick.clock.nanosec = divmod(now, SECOND)
                    if self._ticks:
                        self._ticks.publish(tick)
                if publisher.get_subscription_count() and (message := convert(payload)):
                    publisher.publish(message)


def _copy(source: Any, target: Any) -> Any:
    """Fill a ROS 2 message from the fields of the same name in a decoded ROS 1 one."""
    if source is None:
        return None
    for name, kind in target.get_fields_and_field_types().items():
        if (value := getattr(source, name, None)) is None:
            continue
        blank = getattr(target, name)
        if hasattr(blank, "get_fields_and_field_types"):
            value = _copy(value, blank)
        elif "/" in kind:
            element = message_type(kind.removeprefix("sequence<").split("[")[0].strip(">"))
            value = [_copy(item, element()) for item in value]
        elif isinstance(value, np.ndarray):
            value = value.tolist()
        elif isinstance(blank, bytes):
            value = bytes([value % 256])
        setattr(target, name, value)
    return target
