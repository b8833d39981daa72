"""A built-in robot on topics, under its expert or obeying a command topic."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mfioc_ros.options import Options, build
from mfioc_ros.ros.messages import doubles
from mfioc_ros.ros.node import BaseNode
from mfioc_ros.ros.parameters import EstimatorOptions, SimulatorOptions
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation
from mfioc_ros.sim.topics import STATE_TOPIC, logged_arrays, logged_values
from mfioc_ros.support.arrays import Array

_SETTLE = 0.5  # seconds from seeing subscribers to their having seen us
_PATIENCE = 0.5  # seconds that a driven robot waits for the answer to its state
_DITHER_LASTS = 0.5  # seconds after its last message
_BURST = 50  # the most overdue ticks to make up at once


class Simulator(BaseNode):
    """Stamps count whole steps, so the robot's timing is exact however busy the machine is."""

    def __init__(self) -> None:
        super().__init__("simulator")
        simulated, own = self.declare(
            SimOptions, SimulatorOptions, read_only=True, beside=(Options, EstimatorOptions)
        )
        self.options = build(SimulatorOptions, own)
        self.robot = Simulation(build(SimOptions, simulated))
        driven = self.options.command_topic
        qos = QoSProfile(
            depth=1000, reliability=ReliabilityPolicy[self.options.reliability.upper()]
        )
        self._state = self.create_publisher(JointState, STATE_TOPIC.lstrip("/"), qos)
        logged = logged_arrays(self.robot.options)
        if self.options.dither_topic:
            logged["feedforward"] = "feedforward"
        if driven:  # the rest is the expert's
            logged = {topic: field for topic, field in logged.items() if topic == "schedule"}
        self._arrays = {
            field: self.create_publisher(Float64MultiArray, topic, qos)
            for topic, field in logged.items()
        }
        self._ticks = (
            self.create_publisher(Clock, "/clock", 1000) if self.options.publish_clock else None
        )
        self._epoch: int | None = None  # the stamp of the first state, in nanoseconds
        self._started = time.monotonic()
        self._asked = -np.inf
        self._command: Array | None = None
        self._answered = False
        self._dither, self._dither_at = np.zeros(len(self.robot.plant.command_names)), -np.inf
        if topic := self.options.dither_topic:
            self.resolve(topic)
            self.create_subscription(Float64MultiArray, topic, self._add, qos_profile_sensor_data)
        if driven:
            self.get_logger().info(f"Held still until {self.resolve(driven)} takes over.")
            self.create_subscription(Float64MultiArray, driven, self._obey, qos_profile_sensor_data)
        self.every(self.robot.dt / self.options.speed, self._drive if driven else self._run_expert)

    def _run_expert(self) -> None:
        now = time.monotonic()
        if self._epoch is None:
            publishers = (self._state, *self._arrays.values())
            if self.options.wait and not all(p.get_subscription_count() for p in publishers):
                self._started = now + _SETTLE
            self._started = max(self._started, now)
        for _ in range(_BURST):
            if self.done or self.robot.t > (now - self._started) * self.options.speed:
                return
            sample = self.robot.step(dither=self._dither * (now - self._dither_at < _DITHER_LASTS))
            self._publish_state(sample.t, sample.x)
            for field, publisher in self._arrays.items():
                values = logged_values(sample, field, self.robot.options)
                publisher.publish(Float64MultiArray(data=doubles(values)))

    def _read(self, message: Any) -> Array | None:
        command, count = np.array(message.data), len(self.robot.plant.command_names)
        if len(command) == count and np.isfinite(command).all():
            return command
        self.advise(f"Ignoring the command {command.tolist()}: send {count} finite numbers.")
        return None

    def _add(self, message: Any) -> None:
        if (dither := self._read(message)) is not None:
            self._dither, self._dither_at = dither, time.monotonic()

    def _obey(self, message: Any) -> None:
        command = self._read(message)
        if command is not None and (self._command is not None or command.any()):
            self._command, self._answered = command, True

    def _drive(self) -> None:
        """The robot is held at its first state until a command that is not zero takes over."""
        now = time.monotonic()
        if self._command is not None:
            if not self._answered and now - self._asked < _PATIENCE:
                return
            self.robot.step(self._command)
        elif self._epoch is not None:
            self._epoch += 1  # no time passes, but a stamp that repeated would be a frozen one
        self._answered, self._asked = False, now
        for publisher in self._arrays.values():
            publisher.publish(Float64MultiArray(data=[self.robot.speed]))
        self._publish_state(self.robot.t, self.robot.observed)

    def _publish_state(self, t: float, x: Array) -> None:
        joints = self.robot.plant.joints
        if self._epoch is None:
            self._epoch = time.time_ns() if self._ticks else self.get_clock().now().nanoseconds
        message = JointState(
            name=joints,
            position=doubles(x[: len(joints)]),
            velocity=doubles(x[len(joints) :]),
        )
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(self._epoch + round(t * 1e9), 10**9)
        if self._ticks:
            self._ticks.publish(Clock(clock=stamp))
        self._state.publish(message)
        self.done = t >= (self.robot.options.duration or np.inf)
