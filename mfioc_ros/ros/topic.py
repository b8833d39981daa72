"""One input topic: its type and QoS found from the graph, its messages timed and counted."""

from __future__ import annotations

import difflib
import importlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy

from mfioc_ros.errors import InputError
from mfioc_ros.options import Spec, convert
from mfioc_ros.ros.link import Arrivals, Tally
from mfioc_ros.ros.node import BaseNode

# Under ROS's usual names, qos_overrides.<topic>.subscription.<policy>, with their defaults.
_POLICIES = {
    "reliability": (
        Spec("text", "auto suits the publishers", choices=("auto", "reliable", "best_effort")),
        "auto",
    ),
    "durability": (
        Spec("text", "auto suits the publishers", choices=("auto", "volatile", "transient_local")),
        "auto",
    ),
    "history": (Spec("text", "keep_last bounds memory", choices=("keep_last",)), "keep_last"),
    "depth": (Spec("integer", "messages that wait before the oldest is dropped", at_least=1), 2000),
}
_DISCOVERY = 2.0  # seconds that DDS may take to find a publisher that is there


def message_type(name: str) -> Any:
    """The class of `package/msg/Type` or `package/Type`."""
    package, *_, kind = name.split("/") if "/" in name else ("", name)
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError, TypeError) as error:
        raise InputError(
            f"its type {name} is not installed here. Source the workspace that builds it, then "
            "start this node again."
        ) from error


class _Polled(ReentrantCallbackGroup):  # type: ignore[misc]
    """Keeps subscriptions from the executor, which spends far more on a message than taking it.

    Their event handlers are kept from it too: a message that waits would wake those without end.
    """

    def can_execute(self, entity: Any) -> bool:
        return False


class Topic:
    """A subscription that follows its publishers. Without a callback, messages wait for `take`."""

    def __init__(
        self,
        node: BaseNode,
        name: str,
        *,
        latched: bool = False,
        callback: Callable[[Any], None] | None = None,
    ) -> None:
        self.name = node.resolve(name)
        self.fault: str | None = None
        self.publishers: list[str] = []  # their nodes' names
        self.received = self.dropped = 0
        self.tally = Tally()
        self.heard = time.monotonic()
        self._node, self._given, self._latched, self._callback = node, name, latched, callback
        self._policies = {}
        for policy, (spec, default) in _POLICIES.items():
            parameter = f"qos_overrides.{self.name}.subscription.{policy}"
            value = node.declare_option(parameter, spec, default, read_only=True)
            self._policies[policy] = convert(parameter, spec, value)
        self._subscription: Any = None
        self._made_for: tuple[str, str, str] | None = None
        self._writers: set[bytes] = set()
        self._arrivals = Arrivals(node.clocks)

    def discover(self) -> None:
        """Look at the graph, and subscribe anew if the publishers call for it."""
        publishers = self._node.get_publishers_info_by_topic(self._given)
        self.publishers = sorted(publisher.node_name for publisher in publishers)
        writers = {bytes(publisher.endpoint_gid) for publisher in publishers}
        if writers == self._writers:
            self.dropped += self.tally.skipped
            self.tally.skipped = 0
        else:
            self.tally.restart(len(writers))
            self._writers, self.heard = writers, time.monotonic()
        self.fault = self._connect(publishers) if publishers else self._unpublished()

    def take(self) -> list[tuple[int, Any]]:
        """The waiting messages, oldest first, each with the steady time of its arrival in ns."""
        taken: list[tuple[int, Any]] = []
        if (subscription := self._subscription) is None:
            return taken
        self._node.clocks.follow_wall()
        with subscription.handle:
            for _ in range(self._policies["depth"]):  # a flood must not starve the timers
                entry = subscription.handle.take_message(subscription.msg_type, False)
                if entry is None:
                    break
                message, info = entry
                self.tally.note(info)
                taken.append((self._arrivals.time(info, time.monotonic_ns()), message))
        if taken:
            self.received += len(taken)
            self.heard = time.monotonic()
        return taken

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._made_for = None

    def _connect(self, publishers: list[Any]) -> str | None:
        types = sorted({publisher.topic_type for publisher in publishers})
        if len(types) > 1:
            return f"{self.name} is published as {' and '.join(types)}. Stop all but one of them."
        offered = [publisher.qos_profile for publisher in publishers]
        reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offered)
        kept = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered)
        suited = {
            "reliability": "reliable" if reliable else "best_effort",
            "durability": "transient_local" if kept and self._latched else "volatile",
        }
        reliability, durability = (
            best if self._policies[policy] == "auto" else self._policies[policy]
            for policy, best in suited.items()
        )
        if self._made_for != (types[0], reliability, durability):
            try:
                self._subscribe(types[0], reliability, durability)
            except InputError as error:
                return f"{self.name} cannot be read: {error}"
        if (reliability == "reliable" and not reliable) or (durability != "volatile" and not kept):
            return (
                f"A publisher of {self.name} does not offer {reliability} and {durability} "
                f"delivery, so it is not heard. Remove qos_overrides.{self.name}."
            )
        return None

    def _subscribe(self, type_name: str, reliability: str, durability: str) -> None:
        kind = message_type(type_name)
        self.close()
        qos = QoSProfile(
            history=HistoryPolicy.KEEP_LAST,
            # Whoever acts on each message wants the newest, not a backlog.
            depth=min(self._policies["depth"], 5) if self._callback else self._policies["depth"],
            reliability=ReliabilityPolicy[reliability.upper()],
            durability=DurabilityPolicy[durability.upper()],
        )
        self._subscription = self._node.create_subscription(
            kind,
            self._given,
            self._callback or (lambda message: None),
            qos,
            callback_group=None if self._callback else _Polled(),
        )
        self._made_for = type_name, reliability, durability

    def _unpublished(self) -> str | None:
        if time.monotonic() - self.heard < _DISCOVERY:
            return None
        names = [name for name, _ in self._node.get_topic_names_and_types() if name != self.name]
        near = difflib.get_close_matches(self.name, names, n=3)
        hint = f" Near names: {', '.join(near)}." if near else ""
        return f"Nothing publishes {self.name}. Start its publisher, or correct the name.{hint}"
