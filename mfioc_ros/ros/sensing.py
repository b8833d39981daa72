"""The newest values of some selectors, for a node that acts on each message."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.ros.node import BaseNode
from mfioc_ros.ros.topic import Topic
from mfioc_ros.signals.channels import Channel, ChannelBuffer
from mfioc_ros.signals.selectors import parse_selector, split_signal
from mfioc_ros.signals.stamps import Stamp
from mfioc_ros.support.arrays import Array

_DISCOVERY = 0.25  # seconds between looks at the graph


class Sensors:
    """`values` has the selectors' values, scaled and offset. A number stands for itself.

    `on_first` is called for each message that holds the first selector. A value is stale when it
    has not come, finite and under a new stamp, for `timeout` seconds. Without a timeout it holds
    for ever, as a set point does, and is heard even if it was latched before the node started.
    """

    def __init__(
        self,
        node: BaseNode,
        texts: Sequence[str],
        timeout: float | None,
        on_first: Callable[[], None] | None = None,
        stamp: Stamp | None = None,
    ) -> None:
        self._node, self._texts, self._timeout, self._on_first = node, texts, timeout, on_first
        self.values: Array = np.array([_number(text) for text in texts], dtype=float)
        self.sampled_at = 0  # of the first selector, in nanoseconds: its header's, or the node's
        self._seen = np.where(np.isnan(self.values), -np.inf, np.inf)
        self._stamps = np.zeros(len(texts), dtype=object)  # the last of each; 0 is none
        self._frozen = np.zeros(len(texts), dtype=bool)
        self._selectors = {
            i: parse_selector(text) for i, text in enumerate(texts) if np.isnan(self.values[i])
        }
        by_topic: dict[str, dict[str, None]] = {}
        for selector in self._selectors.values():
            if selector.derivatives:
                raise InputError(
                    "d/dt(...) looks ahead, so it cannot drive. Select a measured velocity, or "
                    "diff(...)."
                )
            by_topic.setdefault(split_signal(selector.signal)[0], {})[selector.signal] = None
        self._topics = [
            Topic(
                node,
                name,
                latched=timeout is None,
                callback=partial(self._sense, ChannelBuffer(name, list(signals), stamp)),
            )
            for name, signals in by_topic.items()
        ]
        node.every(_DISCOVERY, self._discover)

    def stale(self) -> list[str]:
        """What is wrong with each value that is stale."""
        ages = time.monotonic() - self._seen
        stale = np.isposinf(ages) if self._timeout is None else ages > self._timeout
        return [
            f"the stamp of {self._texts[index]} has frozen"
            if self._frozen[index]
            else f"{self._texts[index]} has no fresh, finite value"
            for index in np.flatnonzero(stale).tolist()
        ]

    def _sense(self, buffer: ChannelBuffer, message: Any) -> None:
        try:
            buffer.add(message, 0)
        except InputError as error:
            self._node.advise(str(error))
            return
        channel, now, first = buffer.take(), time.monotonic(), False
        values, stamp = dict(zip(buffer.signals, channel.values[0], strict=True)), _stamp(channel)
        for index, selector in self._selectors.items():
            if np.isfinite(value := values.get(selector.signal, np.nan)):
                self.values[index] = selector.scale * value + selector.offset
                self._frozen[index] = stamp != 0 and stamp == self._stamps[index]
                self._stamps[index], first = stamp, first or index == 0
                if not self._frozen[index]:
                    self._seen[index] = now
        if first and self._on_first:
            self.sampled_at = int(channel.stamps[0]) or self._node.get_clock().now().nanoseconds
            self._on_first()

    def _discover(self) -> None:
        for topic in self._topics:
            topic.discover()
            if topic.fault:
                self._node.advise(topic.fault)


def _stamp(channel: Channel) -> float:
    if channel.counts is not None and np.isfinite(channel.counts[0]):
        return float(channel.counts[0])
    return int(channel.stamps[0])


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
