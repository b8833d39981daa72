"""The car's parameter file: the node finds its schedule, and the follower runs it."""

import numpy as np
import pytest
from ros_support import NEVER, RELIABLE, ROOT, JointState, Numbers, Ros, Watch, stamp

from mfioc_ros.ros.messages import doubles, read_estimate
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation

CAR = "--params-file", str(ROOT / "config" / "car.yaml")


@pytest.mark.slow
def test_the_cars_schedule_is_published_stays_valid_and_is_followed():
    twin = Simulation(SimOptions(plant="car", process_noise=0))
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", *CAR)
        ros.start("simulator", *CAR, speed=5, wait=True)

        def covers_all_speeds():
            found = watch.messages and read_estimate(watch.messages[-1]).schedule
            return found and np.ptp(found["points"]) > 19.9

        ros.wait(covers_all_speeds)
        watch.status(valid=True)
        assert watch.messages[-1].window.samples > 700  # it kept the samples of other speeds
        commands = ros.listen(Numbers, "/second/command", RELIABLE)
        sensor = ros.node.create_publisher(JointState, "/second/joint_states", RELIABLE)
        speeds = ros.node.create_publisher(Numbers, "/second/schedule", RELIABLE)
        ros.start(
            "follower", "-r", "__ns:=/second", *CAR, state_timeout=NEVER, status_timeout=NEVER
        )
        x, ticks = np.array([0.1, 0.02, -0.1, 0.05]), iter(range(10**6))

        def answers_as_the_expert():
            speeds.publish(Numbers(data=[twin.speed]))
            state = JointState(
                name=twin.plant.joints, position=doubles(x[:2]), velocity=doubles(x[2:])
            )
            stamp(state.header.stamp, 100 + 0.02 * next(ticks))
            sensor.publish(state)
            return commands and commands[-1].data[0] == pytest.approx(
                -twin.expert.K[0] @ x, rel=2e-3
            )

        for _ in range(3):  # at 15, 24.5 and 20.9 m/s
            ros.wait(answers_as_the_expert)
            for _ in range(200):
                twin.step()
