"""The newest values of some selectors, for a node that acts on each message."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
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


@dataclass
class _Reading:
    value: float = np.nan
    stamp: float = 0  # 0 is none
    frozen: bool = False
    seen: float = -np.inf


class Sensors:
    """`values` has the selectors' values, scaled and offset. A number stands for itself.

    `on_first` is called for each message that holds the first signal. A value is stale when it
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
        self._frozen = np.zeros(len(texts), dtype=bool)
        self._selectors = {
            i: parse_selector(text) for i, text in enumerate(texts) if np.isnan(self.values[i])
        }
        by_topic: dict[str, dict[str, None]] = {}
        for selector in self._selectors.values():
            if any(part.operator for part in list(selector.parts())[1:]):
                raise InputError(
                    f"{selector.signal} has a difference or a filter inside a formula, so it "
                    "cannot drive. List that as a state of its own."
                )
            if any(part.derivatives for part in selector.parts()):
                raise InputError(
                    "d/dt(...) looks ahead, so it cannot drive. Select a measured velocity, or "
                    "diff(...)."
                )
            for signal in selector.signals:
                by_topic.setdefault(split_signal(signal)[0], {})[signal] = None
        self._signals = {signal: _Reading() for each in by_topic.values() for signal in each}
        self._reads = {index: each.signals for index, each in self._selectors.items()}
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
        stamp, fresh = _stamp(channel), set()
        for signal, value in zip(buffer.signals, channel.values[0], strict=True):
            if np.isfinite(value):
                frozen = stamp != 0 and stamp == self._signals[signal].stamp
                seen = self._signals[signal].seen if frozen else now
                self._signals[signal] = _Reading(value, stamp, frozen, seen)
                fresh.add(signal)
        for index, signals in self._reads.items():
            if fresh.isdisjoint(signals):
                continue
            if np.isfinite(value := self._selectors[index].value(lambda s: self._signals[s].value)):
                self.values[index], first = value, first or (index == 0 and signals[0] in fresh)
                self._frozen[index] = any(self._signals[signal].frozen for signal in signals)
                self._seen[index] = min(self._signals[signal].seen for signal in signals)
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
