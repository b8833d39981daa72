"""The follower, from an estimator's topic and from a file."""

import signal

import numpy as np
import pytest
from ros_support import (
    BEST_EFFORT,
    LATCHED,
    NEVER,
    PATIENCE,
    RELIABLE,
    ROOT,
    JointState,
    Numbers,
    Ros,
    Watch,
    msg,
    std_msgs,
)

from mfioc_ros import Estimate
from mfioc_ros.ros.messages import estimate_message
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import simulate

FOLLOWER = {
    "state": ["/own.position[a]", "/own.velocity[a]"],
    "command_topic": "/drive",
    "command_limit": [5],
    "safe_command": [-0.5],
    "state_timeout": 0.5,
}


def estimate(K, names=("position", "speed"), status="ok", **fields):
    return Estimate(status, "", list(names), ["u"], K=np.array([K]), **fields)


class Bench:
    """A follower between a steady sensor and an estimator that the test plays."""

    def __init__(self, ros, **parameters):
        self.ros = ros
        self.commands = ros.listen(Numbers, "/drive", RELIABLE)
        self.state = JointState(name=["a"], position=[1.0], velocity=[0.5])
        self.status = None  # sent with each state, unless None
        self.stamped = False
        self._estimates = ros.node.create_publisher(msg.LqrEstimate, "/mfioc/estimate", LATCHED)
        self._statuses = ros.node.create_publisher(msg.EstimateStatus, "/mfioc/status", LATCHED)
        self._sensor = ros.node.create_publisher(JointState, "/own", BEST_EFFORT)
        self.timer = ros.node.create_timer(0.02, self._tick)
        self.node = ros.start("follower", **FOLLOWER | parameters)

    def offer(self, *arguments, **details):
        found = estimate(*arguments, **details)
        self._estimates.publish(estimate_message(found, std_msgs.msg.Header()))

    def commands_become(self, value):
        self.commands.clear()
        self.ros.wait(lambda: self.commands and list(self.commands[-1].data) == [value])

    def says(self, text):
        self.ros.wait(lambda: text in self.node.output)

    def _tick(self):
        if self.stamped:
            self.state.header.stamp = self.ros.node.get_clock().now().to_msg()
        self._sensor.publish(self.state)
        if self.status is not None:
            self._statuses.publish(msg.EstimateStatus(valid=self.status, message="It fell."))


def test_it_balances_the_cart_pole_as_the_expert_would():
    file = ("--params-file", str(ROOT / "config" / "cartpole.yaml"))
    second = ("-r", "__ns:=/second", *file)
    with Ros() as ros:
        watch, states = Watch(ros), ros.listen(JointState, "/second/joint_states", BEST_EFFORT)
        ros.start("simulator", *second)
        ros.wait(lambda: states)
        ros.start("follower", *second, state_timeout=NEVER, status_timeout=NEVER)
        ros.start("estimator", *file, timeout=NEVER)
        ros.start("simulator", *file)

        def seconds(state):
            a, b = state.header.stamp, states[0].header.stamp
            return a.sec - b.sec + (a.nanosec - b.nanosec) / 1e9

        ros.wait(lambda: seconds(states[-1]) > 4)
        assert watch.messages
    followed = {round(seconds(s) / 0.02): [*s.position, *s.velocity] for s in states}
    ticks = [tick for tick in followed if tick <= 200]
    assert len(ticks) > 150
    expert = simulate(SimOptions(plant="cartpole")).x[ticks]
    x = np.array([followed[tick] for tick in ticks])
    assert np.linalg.norm(x - expert) < 0.02 * np.linalg.norm(expert)
    assert abs(x[-1, 1]) < 0.01


def test_limits_and_the_safe_command():
    with Ros() as ros:
        bench = Bench(ros)
        bench.commands_become(-0.5)
        bench.offer([1.0, 2.0, 3.0], names="abc")
        bench.says("it has 3 states")
        bench.offer([1.0, 2.0], status="poor_fit")
        bench.says("poor_fit")
        bench.offer([-4.0, 2.0], K_std=np.array([[50.0, 0.1]]))
        bench.says("-4 ± 50")
        assert {command.data[0] for command in bench.commands} == {-0.5}
        bench.offer([1.0, 2.0])
        bench.commands_become(-2.0)
        for position, command in ((-100.0, 5.0), (np.nan, -0.5), (2.0, -3.0)):
            bench.state.position = [position]
            bench.commands_become(command)
        bench.timer.cancel()
        bench.commands_become(-0.5)
        bench.says("has no fresh, finite value")
        bench.timer.reset()
        bench.commands_become(-3.0)
        assert bench.node.stop() == 0
        ros.wait(lambda: bench.commands[-1].data[0] == -0.5)


@pytest.mark.skipif(signal.getsignal(signal.SIGHUP) == signal.SIG_IGN, reason="under nohup")
def test_a_frozen_stamp_and_a_hang_up_bring_the_safe_command():
    with Ros() as ros:
        bench = Bench(ros)
        bench.offer([1.0, 2.0])
        bench.stamped = True
        bench.commands_become(-2.0)
        bench.stamped = False
        bench.says("has frozen")
        bench.commands_become(-0.5)
        bench.stamped = True
        bench.commands_become(-2.0)
        bench.node.process.send_signal(signal.SIGHUP)
        assert bench.node.process.wait(PATIENCE) == 0
        ros.wait(lambda: bench.commands[-1].data[0] == -0.5)


OTHER_JOINT = {"names": ["/arm.position[b]", "/arm.velocity[b]"]}
TRACKING = {"inputs": {"reference": ["position"]}}


def test_strict_needs_a_valid_status_and_the_very_signals():
    with Ros() as ros:
        bench = Bench(ros, strict=True, status_timeout=1.0)
        bench.offer([1.0, 2.0])
        bench.says("/mfioc/status is silent")
        for status, reason in ((False, "It fell."), (None, "is silent")):
            bench.status = True
            bench.commands_become(-2.0)
            bench.status = status
            bench.says(reason)
            bench.commands_become(-0.5)
        bench.status = True
        for details, reason in ((OTHER_JOINT, "was made for"), (TRACKING, "moving reference")):
            bench.offer([1.0, 2.0])
            bench.commands_become(-2.0)
            bench.offer([3.0, 2.0], **details)
            bench.commands_become(-0.5)
            bench.says(reason)


def test_without_strict_it_goes_on_and_warns():
    with Ros() as ros:
        bench = Bench(ros)
        bench.status = False
        bench.offer([1.0, 2.0], **OTHER_JOINT, **TRACKING)
        for warning in ("was made for", "moving reference", "It fell."):
            bench.says(warning)
        bench.commands_become(-2.0)


def test_a_latched_reference_and_a_feed_forward_are_part_of_the_law():
    with Ros() as ros:
        ros.node.create_publisher(Numbers, "/goal", LATCHED).publish(Numbers(data=[0.25]))
        bench = Bench(ros, reference=["/goal.data[0]", "0"], feedforward=["4*/own.velocity[a]"])
        bench.offer([1.0, 2.0], reference_gain=np.array([[2.0, 0.0]]), **TRACKING)
        bench.commands_become(2 - (1 - 0.25) - 1 + 2 * 0.25)


def test_it_follows_a_saved_file_by_joint_name(tmp_path):
    file = tmp_path / "estimate.json"
    estimate([3.0, 1.0], names=["/other.velocity[a]", "/other.position[a]"]).save(file)
    with Ros() as ros:
        commands = ros.listen(Numbers, "/drive", RELIABLE)
        sensor = ros.node.create_publisher(JointState, "/own", BEST_EFFORT)
        state = JointState(name=["b", "a"], position=[9.0, 1.0], velocity=[9.0, 0.5])
        ros.node.create_timer(0.02, lambda: sensor.publish(state))
        ros.start("follower", **FOLLOWER, estimate_file=str(file))
        ros.wait(lambda: commands and commands[-1].data[0] == -2.5)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"command_topic": ""}, "command_topic has no default"),
        ({"command_limit": ""}, "command_limit has no default"),
        ({"safe_command": [6.0]}, "within it"),
        ({"command_type": "twist"}, "command_fields needs"),
        ({"estimate_file": "nowhere.json"}, "cannot read nowhere.json"),
    ],
)
def test_it_refuses_to_start_unsafely(change, reason):
    with Ros() as ros:
        assert reason in ros.refusal("follower", **FOLLOWER | change)


def test_a_term_is_applied_only_with_whole_law():
    sine = {
        "name": "sin(position)",
        "kind": "sin",
        "source": "state",
        "column": 0,
        "weights": [2.0],
    }
    for whole_law, command in ((False, -2.5), (True, -2.5 + 2 * np.sin(1.0))):
        with Ros() as ros:
            bench = Bench(ros, whole_law=whole_law)
            bench.offer([2.0, 1.0], terms=[sine])
            bench.commands_become(pytest.approx(command))
            assert ("Set whole_law" in bench.node.output) != whole_law
