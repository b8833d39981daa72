"""The follower's command as a message: an array of numbers, or some fields of a Twist."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray

from mfioc_ros.ros.messages import doubles
from mfioc_ros.ros.node import BaseNode
from mfioc_ros.ros.parameters import FollowerOptions
from mfioc_ros.support.arrays import Array

_TYPES = {"array": Float64MultiArray, "twist": Twist, "twist_stamped": TwistStamped}


class Commands:
    """Publishes commands within their limits."""

    def __init__(self, node: BaseNode, options: FollowerOptions) -> None:
        self._node, self._options = node, options
        self._limit = np.array(options.command_limit)
        self._safe = np.array(options.safe_command or np.zeros(len(self._limit)))
        self._type = _TYPES[options.command_type]
        node.get_logger().info(f"Commanding {node.resolve(str(options.command_topic))}.")
        self._publisher = node.create_publisher(self._type, options.command_topic, 1)

    def send(self, command: Array) -> None:
        """The law's command, with the constant fields. One that is not finite is the safe one."""
        if np.isfinite(command).all():
            self._publish(np.clip(command, -self._limit, self._limit), self._options.constants)
        else:
            self.send_safe()

    def send_safe(self) -> None:
        self._publish(self._safe, {})

    def _publish(self, command: Array, constants: dict[str, float]) -> None:
        if self._type is Float64MultiArray:
            self._publisher.publish(Float64MultiArray(data=doubles(command)))
            return
        message: Any = Twist()
        fields = constants | dict(zip(self._options.command_fields, command, strict=True))
        for field, value in fields.items():
            vector, axis = field.split(".")
            setattr(getattr(message, vector), axis, float(value))
        if self._type is TwistStamped:
            message = TwistStamped(twist=message)
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = self._options.command_frame
        self._publisher.publish(message)
