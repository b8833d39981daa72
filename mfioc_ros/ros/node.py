"""What the nodes share: parameters from option groups, timers, throttled advice and spinning."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import re
import sys
import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from mfioc_ros.errors import InputError
from mfioc_ros.options import Spec, specs
from mfioc_ros.ros.addressing import misaddressed
from mfioc_ros.ros.link import Clocks

Groups = type | tuple[type, ...]
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_REPEAT_ADVICE = 30.0  # seconds
_ARGUMENT_ADVICE = (
    "In YAML, quote each selector, and give a list one type: "
    '["/goal.data[0]", "0"], and [1.0, 2.5]. In a shell, quote the whole: '
    """-p 'state:=["/x.data[0]", "/x.data[1]"]'."""
)


class BaseNode(Node):  # type: ignore[misc]
    """A node whose parameters are the fields of option groups."""

    def __init__(self, name: str) -> None:
        try:
            super().__init__(name)
        except ParameterException as error:  # one of ROS's own, such as use_sim_time
            raise InputError(f"ROS refused a parameter: {error}.") from error
        self.done = False
        self.clocks = Clocks()
        self._misaddressed: str | None = None
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._advised: dict[str, float] = {}

    def declare(
        self, *groups: type[Any], read_only: bool, beside: Groups = ()
    ) -> list[dict[str, Any]]:
        """Declare the groups' options and return each group's values, for `options.build`.

        Those `beside` them belong to a node that may share the parameter file.
        """
        others = beside if isinstance(beside, tuple) else (beside,)
        known = [name for group in groups for name in specs(group)]
        self._refuse_misspelt(known, [name for group in others for name in specs(group)])
        self._misaddressed = misaddressed(sys.argv, self.get_fully_qualified_name(), known)
        return [
            {
                field.name: self.declare_option(field.name, spec, field.default, read_only)
                for field in dataclasses.fields(group)
                if not (spec := field.metadata["spec"]).files_only
            }
            for group in groups
        ]

    def declare_option(self, name: str, spec: Spec, default: Any, read_only: bool) -> Any:
        """Declare one option, unless that is done, and return its value."""
        if not self.has_parameter(name):
            # `options.convert` checks types. ROS would refuse 4 for 4.0, and [0, 0] for selectors.
            descriptor = ParameterDescriptor(
                description=spec.help,
                additional_constraints=_constraints(spec),
                dynamic_typing=True,
                read_only=read_only,
            )
            # Empty text is "not given": ROS has no null, and no type for an empty list.
            self.declare_parameter(name, {None: "", (): [""]}.get(default, default), descriptor)
        return plain(self.get_parameter(name).value)

    @contextlib.contextmanager
    def explaining_refusal(self) -> Iterator[None]:
        """Around the check of the parameters: names a file that did not reach this node."""
        try:
            yield
        except InputError as error:
            if self._misaddressed:
                raise InputError(f"{self._misaddressed} Without it, {error}") from error
            raise
        if self._misaddressed:
            self.get_logger().warning(self._misaddressed)

    def _refuse_misspelt(self, known: list[str], others: list[str]) -> None:
        for name in self._parameter_overrides:
            if (
                name in known + others
                or self.has_parameter(name)
                or name.startswith("qos_overrides.")
            ):
                continue
            if near := difflib.get_close_matches(name, known, n=1, cutoff=0.8):
                raise InputError(f"there is no parameter {name!r}. Did you mean {near[0]!r}?")
            # A file written for /** may well hold other nodes' parameters.
            self.get_logger().warning(f"Ignoring the unknown parameter {name!r}.")

    def warn_of_unused_qos(self) -> None:
        """Name the QoS overrides that no topic has claimed. Call it once all have."""
        for name in self._parameter_overrides:
            if name.startswith("qos_overrides.") and not self.has_parameter(name):
                self.get_logger().warning(
                    f"Ignoring {name!r}. Write qos_overrides.<full name of a selected topic>"
                    ".subscription. and then reliability, durability or depth."
                )

    def resolve(self, topic: str) -> str:
        """A topic's full name, under this node's namespace and remappings."""
        try:
            return str(self.resolve_topic_name(topic))
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{topic!r} is not a topic name. Use letters, digits, _ and /, as /joint_states."
            ) from error

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that keeps running when simulation time is paused or jumps."""
        return self.create_timer(seconds, callback, clock=self._steady)

    def advise(self, text: str, kind: str = "") -> None:
        """Log a warning, unless one of its kind, by default its words, was logged lately."""
        now, kind = time.monotonic(), kind or kind_of(text)
        self._advised = {k: at for k, at in self._advised.items() if now - at < _REPEAT_ADVICE}
        if kind not in self._advised:
            self._advised[kind] = now
            self.get_logger().warning(text)

    def finish(self) -> None:
        """Called once before the node ends, while it can still publish."""


def kind_of(text: str) -> str:
    """A message without its figures, but with the digits in its names."""
    return re.sub(r"(?<![\w\[])-?\d[\d.e+-]*", "", text)


def plain(value: Any) -> Any:
    """A parameter's value with ROS's typed arrays as lists."""
    return value.tolist() if isinstance(value, array) else value


def spin(make_node: Callable[[], BaseNode], argv: Sequence[str], stops: list[int]) -> None:
    """Run a node until it is done or something is put in `stops`."""
    try:
        rclpy.init(args=["mfioc", *argv], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = re.sub(r", at \S+:\d+", "", str(error))
        advice = "Check the path." if "Error opening" in cause else _ARGUMENT_ADVICE
        raise InputError(f"ROS refused the arguments: {cause}. {advice}") from error
    try:
        node = make_node()
        node.warn_of_unused_qos()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not stops and not node.done:
                executor.spin_once(timeout_sec=0.25)
        finally:
            node.finish()
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()


def _constraints(spec: Spec) -> str:
    if spec.choices:
        return f"one of {', '.join(spec.choices)}"
    bounds = {"above": spec.above, "at least": spec.at_least}
    return ", ".join([spec.kind, *(f"{k} {v:g}" for k, v in bounds.items() if v is not None)])
