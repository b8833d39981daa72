"""Real ROS processes for tests. Importing this skips the test module where there is no ROS."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from mfioc_ros.options import build
from mfioc_ros.ros.process import missing_ros
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation
from mfioc_ros.sim.topics import selectors

if problem := missing_ros():
    if os.environ.get("MFIOC_REQUIRE_MSGS"):
        raise RuntimeError(problem)
    pytest.skip(problem, allow_module_level=True)

import diagnostic_msgs.msg
import rcl_interfaces.srv
import rclpy.serialization  # noqa: F401
import rosgraph_msgs.msg
import sensor_msgs.msg
import std_msgs.msg
import std_srvs.srv
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mfioc_ros import msg
from mfioc_ros.ros.messages import doubles, read_estimate
from mfioc_ros.ros.node import LATCHED
from mfioc_ros.ros.sandbox import Sandbox

ROOT = Path(__file__).parents[1]
PATIENCE = 180  # seconds; only a failing test waits this long
NEVER = 600.0  # seconds, for a timeout that a busy machine must not pass for a fault
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=1000)
EVERY_LATCHED = QoSProfile(depth=1000, durability=LATCHED.durability)
Numbers = std_msgs.msg.Float64MultiArray
JointState = sensor_msgs.msg.JointState
Clock = rosgraph_msgs.msg.Clock

# The paper's plant at 50 Hz, kept in motion.
MOVING = {"plant": "paper", "dt": 0.02, "process_noise": 0.02}
SELECTORS = selectors(SimOptions())
QUICK = SELECTORS | {"period": 0.25}


def simulation(**options):
    return Simulation(build(SimOptions, MOVING | options))


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def stamp(message_time, seconds):
    message_time.sec, message_time.nanosec = divmod(round(seconds * 1e9), 10**9)


class Ros(Sandbox):
    """Each test has one. What the nodes printed is shown when the test fails."""

    def __init__(self):
        super().__init__()
        self._clients = {}

    def __exit__(self, *details):
        for child in self.children:
            print(f"--- {' '.join(child.process.args[-6:])}\n{child.output}")
        return super().__exit__(*details)

    def wait(self, condition):
        value = self.spin_until(condition, PATIENCE)
        assert value, f"it did not happen within {PATIENCE} s"
        return value

    def listen(self, kind, topic, qos=LATCHED):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def call(self, kind, service, request):
        """DDS may lose its answer to a new client, so a service's first call may be made twice."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        self.wait(self._clients[service].service_is_ready)
        for _ in range(10):
            future = self._clients[service].call_async(request)
            if self.spin_until(future.done, PATIENCE / 10):
                return future.result()
        raise AssertionError(f"{service} did not answer")

    def trigger(self, service):
        return self.call(std_srvs.srv.Trigger, service, std_srvs.srv.Trigger.Request())

    def set(self, **values):
        kind = rcl_interfaces.srv.SetParametersAtomically
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        request = kind.Request(parameters=parameters)
        return self.call(kind, "/mfioc/set_parameters_atomically", request).result

    def refusal(self, name, *arguments, **parameters):
        """What a node says as it refuses to start."""
        child = self.start(name, *arguments, **parameters)
        assert child.process.wait(PATIENCE) == 2
        assert "Traceback" not in child.output
        return child.output


class Watch:
    """All that an estimator has published."""

    def __init__(self, ros, node="/mfioc"):
        self.ros = ros
        self.messages = ros.listen(msg.LqrEstimate, f"{node}/estimate", EVERY_LATCHED)
        self.statuses = ros.listen(msg.EstimateStatus, f"{node}/status", EVERY_LATCHED)
        self._reports = ros.listen(diagnostic_msgs.msg.DiagnosticArray, "/diagnostics", RELIABLE)

    @property
    def gains(self):
        return [np.reshape(m.k.data, (m.k.rows, m.k.cols)) for m in self.messages]

    def estimate(self, near, within=1e-6):
        """Wait for a new estimate with this gain."""
        seen = len(self.messages)
        self.ros.wait(lambda: len(self.messages) > seen and error(self.gains[-1], near) < within)
        return read_estimate(self.messages[-1])

    def periods_until(self, found, since=0.0):
        """How many periods of 1 s it took from the robot's time `since` to the end of this fit.

        A busy machine makes a fit last for several, and it then counts as one.
        """
        end = found.window["end"]

        def ends():
            fits = {json.loads(s.json)["window"]["end"] for s in self.statuses if s.json}
            return fits - {None}

        self.ros.wait(lambda: max(ends(), default=0) >= end)
        return min(end - since, sum(since < each <= end for each in ends()))

    def status(self, valid, saying=""):
        """Wait for a new status like this."""
        seen = len(self.statuses)
        return self.ros.wait(
            lambda: [s for s in self.statuses[seen:] if s.valid == valid and saying in s.message]
        )[0]

    def report(self, saying="", where=lambda values: True):
        """Wait for new diagnostics that say this. Returns their values, with level and message."""
        self._reports.clear()

        def found():
            while self._reports:
                status = self._reports.pop(0).status[0]
                values = {pair.key: float(pair.value) for pair in status.values}
                values |= {"level": ord(status.level), "message": status.message}
                if saying in status.message and where(values):
                    return values
            return None

        return self.ros.wait(found)


class Robot:
    """A simulated robot that the test process publishes, so that a test can spoil its messages."""

    def __init__(self, ros, *, qos=BEST_EFFORT, speed=4, **options):
        self.ros = ros
        self.simulation = simulation(**options)
        self.publishers = {}
        self.qos = qos
        self.spoil = lambda messages, sample: None
        self.paused = False
        self.until = np.inf  # its own time at which it pauses
        self.command = None  # in place of the expert's
        self._timer = ros.node.create_timer(self.simulation.dt / speed, self._tick)

    @property
    def K(self):
        return self.simulation.expert.K

    def messages(self, sample):
        """By topic, in the order of sending."""
        joints = self.simulation.plant.joints
        state = JointState(
            name=joints,
            position=doubles(sample.x[: len(joints)]),
            velocity=doubles(sample.x[len(joints) :]),
        )
        stamp(state.header.stamp, 100 + sample.t)
        return {"/joint_states": state, "/command": Numbers(data=doubles(sample.u))}

    def publish(self, key, message):
        if key not in self.publishers:  # "/topic#2" is a second publisher of /topic
            topic = key.partition("#")[0]
            self.publishers[key] = self.ros.node.create_publisher(type(message), topic, self.qos)
        self.publishers[key].publish(message)

    def change_law(self):
        self.simulation.options = simulation(switch_at=1e-9).options

    def shut_down(self):
        self.ros.node.destroy_timer(self._timer)
        for publisher in self.publishers.values():
            self.ros.node.destroy_publisher(publisher)

    def _tick(self):
        if self.paused or self.simulation.t >= self.until:
            return
        sample = self.simulation.step(self.command)
        messages = self.messages(sample)
        self.spoil(messages, sample)
        for key, message in messages.items():
            self.publish(key, message)
