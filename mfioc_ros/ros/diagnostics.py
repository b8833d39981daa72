"""The estimator's health, as one diagnostic status whose values are plain numbers."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from mfioc_ros.ros.node import BaseNode, kind_of
from mfioc_ros.ros.topic import Topic
from mfioc_ros.ros.tracker import Tracker
from mfioc_ros.support.schema import STATUSES

_LINGER = 0.5  # seconds; so recent a fault shows once more, and the level does not flicker


class Diagnostics:
    """Faults go to the log, throttled, and to /diagnostics with the latest verdict."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._faults: dict[str, tuple[float, str]] = {}
        self._counts: dict[str, tuple[int, int]] = {}
        self._counted_at = time.monotonic()

    def fault(self, text: str) -> None:
        self._faults[kind_of(text)] = time.monotonic(), text
        self._node.advise(text)

    def publish(
        self, tracker: Tracker, figures: Mapping[str, float | None], topics: Sequence[Topic]
    ) -> None:
        now, latest = time.monotonic(), tracker.latest.estimate if tracker.latest else None
        values = {
            "verdict": STATUSES.index(latest.status) if latest else -1,
            "excitation": latest.excitation["level"] if latest else None,
            "valid": tracker.doubt is None,
            "window_samples": len(tracker.window),
            "resting": tracker.window.resting,
            **figures,
            **self._traffic(topics, now),
        }
        verdict = f"{latest.status}: {latest.message}" if latest else "Waiting for samples."
        doubts = [tracker.doubt] if tracker.doubt and tracker.published else []
        sound = latest and latest.status == "ok" and not tracker.doubt
        level = DiagnosticStatus.OK if sound else DiagnosticStatus.WARN
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                level=DiagnosticStatus.ERROR if self._faults else level,
                name=f"{self._node.get_fully_qualified_name().lstrip('/')}: estimator",
                hardware_id="mfioc",
                message=" | ".join(
                    [*(text for _, text in self._faults.values()), *doubts, verdict]
                ),
                values=[
                    KeyValue(key=key, value=f"{math.nan if value is None else value:.10g}")
                    for key, value in values.items()
                ],
            )
        ]
        self._publisher.publish(message)
        self._faults = {k: entry for k, entry in self._faults.items() if now - entry[0] < _LINGER}

    def _traffic(self, topics: Sequence[Topic], now: float) -> dict[str, float]:
        values: dict[str, float] = {
            "received": sum(topic.received for topic in topics),
            "dropped": sum(topic.dropped for topic in topics),
        }
        for topic in topics:
            received, dropped = self._counts.get(topic.name, (0, 0))
            values[f"rate {topic.name}"] = round(
                max(topic.received - received, 0) / (now - self._counted_at), 1
            )
            if topic.dropped > dropped:
                self.fault(
                    f"{topic.dropped - dropped} messages of {topic.name} were dropped. Free some "
                    "CPU or network, lengthen period, or deepen the queue with qos_overrides."
                )
        self._counts = {topic.name: (topic.received, topic.dropped) for topic in topics}
        self._counted_at = now
        return values
