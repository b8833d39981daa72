"""The follower, from an estimator's topic and from a file."""

import numpy as np
import pytest
from ros_support import (
    BEST_EFFORT,
    LATCHED,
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


def estimate(K, names=("position", "speed"), status="ok"):
    return Estimate(status, "", list(names), ["u"], K=np.array([K]))


def test_it_balances_the_cart_pole_as_the_expert_would():
    file = ("--params-file", str(ROOT / "config" / "cartpole.yaml"))
    second = ("-r", "__ns:=/second", *file)
    with Ros() as ros:
        watch, states = Watch(ros), ros.listen(JointState, "/second/joint_states", BEST_EFFORT)
        ros.start("simulator", *second)
        ros.wait(lambda: states)
        # A busy test machine must not pass for a stale sensor.
        ros.start("follower", *second, state_timeout=5)
        ros.start("estimator", *file)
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
        commands = ros.listen(Numbers, "/drive", RELIABLE)
        estimates = ros.node.create_publisher(msg.LqrEstimate, "/mfioc/estimate", LATCHED)
        sensor = ros.node.create_publisher(JointState, "/own", BEST_EFFORT)
        state = JointState(name=["a"], position=[1.0], velocity=[0.5])
        timer = ros.node.create_timer(0.02, lambda: sensor.publish(state))
        node = ros.start("follower", **FOLLOWER)

        def commands_become(value):
            commands.clear()
            ros.wait(lambda: commands and list(commands[-1].data) == [value])

        def offer(*arguments, **details):
            message = estimate_message(estimate(*arguments, **details), std_msgs.msg.Header())
            estimates.publish(message)

        commands_become(-0.5)
        offer([1.0, 2.0, 3.0], names="abc")
        ros.wait(lambda: "it has 3 states" in node.output)
        offer([1.0, 2.0], status="poor_fit")
        ros.wait(lambda: "poor_fit" in node.output)
        assert {command.data[0] for command in commands} == {-0.5}
        offer([1.0, 2.0])
        commands_become(-2.0)
        state.position = [-100.0]
        commands_become(5.0)
        state.position = [np.nan]
        commands_become(-0.5)
        state.position = [2.0]
        commands_become(-3.0)
        timer.cancel()
        commands_become(-0.5)
        assert "has no fresh, finite value" in node.output
        timer.reset()
        commands_become(-3.0)
        assert node.stop() == 0
        ros.wait(lambda: commands[-1].data[0] == -0.5)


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
        ({"estimate_file": "nowhere.json"}, "cannot read nowhere.json"),
    ],
)
def test_it_refuses_to_start_unsafely(change, reason):
    with Ros() as ros:
        assert reason in ros.refusal("follower", **FOLLOWER | change)
