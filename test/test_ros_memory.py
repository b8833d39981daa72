"""Laws with memory and observers, found live and then followed."""

import numpy as np
import yaml
from ros_support import (
    NEVER,
    PATIENCE,
    RELIABLE,
    ROOT,
    JointState,
    Numbers,
    Ros,
    Watch,
    doubles,
    error,
    stamp,
)

from mfioc_ros.options import build
from mfioc_ros.ros.messages import read_estimate
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation, simulate

CONFIG = ROOT / "config"


def robot_of(file, **changes):
    given = yaml.safe_load(file.read_text())["simulator"]["ros__parameters"]
    return build(SimOptions, given | changes)


def follow(ros, file, options):
    """The expert's run, and that of a twin under the follower, which is waited for at each step."""
    expert, twin, states = simulate(options), Simulation(options), []
    commands = ros.listen(Numbers, "/second/command", RELIABLE)
    sensor = ros.node.create_publisher(JointState, "/second/joint_states", RELIABLE)
    goals = ros.node.create_publisher(Numbers, "/second/reference", RELIABLE)
    arguments = "-r", "__ns:=/second", "-r", "/reference:=reference", "--params-file", str(file)
    node = ros.start("follower", *arguments, state_timeout=NEVER, status_timeout=NEVER)
    ros.wait(lambda: "Following the gain" in node.output and sensor.get_subscription_count())
    joints = twin.plant.joints

    def answer(t, reference, patience):
        """The first state may be answered twice, and no other gets the same answer."""
        before = commands[-1:]
        goals.publish(Numbers(data=doubles(reference)))
        position, velocity = map(doubles, np.split(twin.observed, 2))
        state = JointState(name=joints, position=position, velocity=velocity)
        stamp(state.header.stamp, 100 + t)
        sensor.publish(state)
        return ros.spin_until(lambda: commands[-1:] != before, patience)

    ros.wait(lambda: answer(0.0, expert.reference[0], 1.0))
    for t, reference in zip(expert.t, expert.reference, strict=True):
        assert t == 0 or answer(t, reference, PATIENCE)
        states.append(twin.step(np.array(commands[-1].data)).x)
    return expert.x, np.array(states)


def test_a_two_joint_pid_is_found_in_time_and_followed():
    file = CONFIG / "arm_pid.yaml"
    true = Simulation(robot_of(file)).expert.K
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", "--params-file", str(file), timeout=NEVER)
        ros.start("simulator", "--params-file", str(file), wait=True)
        ros.wait(lambda: watch.messages and watch.messages[-1].window.end > 15)
        # 15 s, less the second that is held out and the fit's own.
        assert watch.periods_until(read_estimate(watch.messages[0])) < 13
        assert all(K.shape == true.shape and error(K, true) < 0.02 for K in watch.gains)
        expert, followed = follow(ros, file, robot_of(file, duration=6, seed=1))
    assert error(followed, expert) < 0.02


def test_the_cart_pole_is_found_and_balanced_from_its_encoders_alone():
    file = CONFIG / "cartpole_encoders.yaml"
    true = Simulation(robot_of(file)).expert.K
    with Ros() as ros:
        watch = Watch(ros)
        (ros.folder / "cartpole_model.yaml").symlink_to(CONFIG / "cartpole_model.yaml")
        ros.start("estimator", "--params-file", str(file), timeout=NEVER)
        ros.start("simulator", "--params-file", str(file), speed=2, wait=True)
        ros.wait(lambda: watch.messages and watch.messages[-1].window.end > 10)
        assert all(error(K, true) < 0.02 for K in watch.gains)
        expert, followed = follow(ros, file, robot_of(file, duration=6, seed=1))
    assert np.abs(followed[-50:, 1]).max() < 2 * np.abs(expert[-50:, 1]).max()
