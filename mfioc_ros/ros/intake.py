"""The estimator's inputs: topics in, pieces of a recording and what is wrong with them out."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.ros.node import BaseNode
from mfioc_ros.ros.sim_time import PAUSE, SimTime
from mfioc_ros.ros.stream import Stream
from mfioc_ros.ros.topic import Topic
from mfioc_ros.signals.channels import Channel, ChannelBuffer
from mfioc_ros.signals.recording import Recording

_DISCOVERY = 0.2  # seconds between looks at the graph
_ENDED = 1.0  # seconds of silence after which the last samples wait no longer
_PRESENT = 1_500_000_000  # ns; longer than the time between two calls of `advance`
_RESTARTS, _LATELY = 4, 20.0  # so many within these seconds are no looping bag or reset
_CONTESTED = 0.2  # a second publisher with more than this share is no longer a set of outliers


@dataclass
class _Input:
    topic: Topic
    buffer: ChannelBuffer
    leading: bool
    unusable: str | None = None  # why its messages cannot be read
    waiting: deque[tuple[int, Any]] = field(default_factory=deque)  # for the next tick of /clock
    counted: tuple[int, float] = (0, 0)  # received and interleaved, at the last piece


class Intake:
    """Call `poll` often and `advance` about once a second."""

    def __init__(self, node: BaseNode, options: Options, sim_time: bool) -> None:
        self.stream = Stream(options)
        self._inputs = []
        for name, buffer in self.stream.buffers.items():
            leading = name in self.stream.leading
            self._inputs.append(_Input(Topic(node, name, latched=not leading), buffer, leading))
        self._clock = Topic(node, "/clock") if sim_time else None
        self._sim_time = SimTime()
        self._discovered = 0.0
        self._contested = False
        self._restarts, self._restarted_at = 0, deque[float](maxlen=_RESTARTS)
        self._sampled_at = time.monotonic()

    @property
    def topics(self) -> list[Topic]:
        return [entry.topic for entry in self._inputs]

    def close(self) -> None:
        for topic in filter(None, (*self.topics, self._clock)):
            topic.close()

    def poll(self) -> None:
        """Store the messages that have come."""
        if time.monotonic() - self._discovered > _DISCOVERY:
            self._discovered = time.monotonic()
            for topic in filter(None, (*self.topics, self._clock)):
                topic.discover()
        taken = [entry.topic.take() for entry in self._inputs]
        jumped = None
        for wall, tick in self._clock.take() if self._clock else ():
            jumped = (
                self._sim_time.tick(wall, tick.clock.sec * 10**9 + tick.clock.nanosec) or jumped
            )
        for entry, messages in zip(self._inputs, taken, strict=True):
            try:
                for arrival, message in self._in_sim_time(entry, messages):
                    entry.buffer.add(message, arrival)
            except InputError as error:
                entry.unusable = str(error)
        if jumped:
            self.stream.restart(jumped)

    def advance(self, timeout: float) -> tuple[Recording | None, list[str]]:
        """The new samples that are fit for use, and the faults seen, each with its remedy."""
        self.poll()  # after a stall, messages that are waiting must not pass for silence
        now = time.monotonic()
        faults = [text for entry in self._inputs if (text := entry.topic.fault or entry.unusable)]
        faults += self._silences(now, timeout)
        contested = False
        for entry, channel in zip(self._inputs, self.stream.channels(), strict=True):
            if len(channel):  # it can be read, so the complaint stands only if it is made again
                entry.unusable = None
            present = _newest(channel) if entry.leading else channel
            faults += [fault.text for fault in present.faults()]
            if (share := _rival_share(entry, channel)) > 0:
                contested |= share > _CONTESTED
                faults.append(_rivalry(entry.topic, share))
        self._contested |= contested
        ended = any(e.leading and now - e.topic.heard > _ENDED for e in self._inputs)
        try:
            piece = self.stream.advance(ended=ended or contested)
        except InputError as error:
            return None, list(dict.fromkeys([*faults, str(error)]))
        faults += [*self.stream.faults, *self._unsteady_clock(now)]
        if piece is None:
            return None, faults
        if self._contested:  # the next piece goes too, however late: the contest ends in it
            self._contested = contested
            return None, faults
        self._sampled_at = now
        return piece, faults

    def has_stopped(self, timeout: float) -> bool:
        """Whether no sample has come for this long, or one topic goes on without the other."""
        silent = time.monotonic() - self._sampled_at > timeout or self._stands_still(timeout)
        return silent or self.stream.is_one_sided()

    def _unsteady_clock(self, now: float) -> list[str]:
        if self._restarts != self.stream.restarts:
            self._restarts = self.stream.restarts
            self._restarted_at.append(now)
        if len(self._restarted_at) < _RESTARTS or now - self._restarted_at[0] > _LATELY:
            return []
        return [
            "Time keeps jumping back or changing its source, which empties the window each time. "
            "Check the stamps of the state and the command, or set clock to receive."
        ]

    def _stands_still(self, timeout: float) -> bool:
        return bool(self._clock) and time.monotonic_ns() - self._sim_time.last_tick > timeout * 1e9

    def _in_sim_time(self, entry: _Input, messages: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
        if self._clock is None:
            return messages
        entry.waiting.extend(messages)
        settled = max(self._sim_time.last_tick, time.monotonic_ns() - PAUSE)
        timed = []
        while entry.waiting and entry.waiting[0][0] < settled:
            wall, message = entry.waiting.popleft()
            arrival, running = self._sim_time.at(entry.buffer.topic, wall)
            if running or not entry.leading:  # a paused robot shows nothing; a reference holds
                timed.append((arrival, message))
        return timed

    def _silences(self, now: float, timeout: float) -> list[str]:
        if self._stands_still(timeout):
            return [
                "Simulation time stands still, so no sample is taken. Start or resume whatever "
                "publishes /clock, or set use_sim_time to false."
            ]
        return [
            f"{topic.name} has been silent for {now - topic.heard:.0f} s. Check its publisher."
            for entry in self._inputs
            if (topic := entry.topic).publishers
            and (entry.leading or not topic.received)
            and now - topic.heard > timeout
        ]


def _newest(channel: Channel) -> Channel:
    """The messages that show how a topic is now: older ones would hide a fault, or prolong it."""
    return channel.rows(channel.received >= channel.received.max(initial=0) - _PRESENT)


def _rival_share(entry: _Input, channel: Channel) -> float:
    """The share of the new messages in which a second publisher gave the same signals."""
    topic, (received, interleaved) = entry.topic, entry.counted
    entry.counted = topic.received, topic.tally.interleaved
    # Publishers that each send some of the joints complete each other.
    if len(topic.publishers) < 2 or channel.absent().any(axis=0).all():
        return 0.0
    return (topic.tally.interleaved - interleaved) / max(topic.received - received, 1)


def _rivalry(topic: Topic, share: float) -> str:
    effect = "its samples are left out" if share > _CONTESTED else "some samples may be foreign"
    return (
        f"{topic.name} has {len(topic.publishers)} publishers ({', '.join(topic.publishers)}) that "
        f"can contradict each other, so {effect}. Stop all but one, or select a topic that only "
        "the controller uses."
    )
