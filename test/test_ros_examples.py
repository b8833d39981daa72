"""The parameter files and the code that the docs offer."""

import re
import sys

import numpy as np
import pytest
from ros_support import MOVING, QUICK, ROOT, Robot, Ros, Watch, stamp

geometry = pytest.importorskip("geometry_msgs.msg")
navigation = pytest.importorskip("nav_msgs.msg")


def test_the_mobile_base_file_finds_a_line_follower():
    gain, pose = np.array([[1.0, 1.5]]), np.array([0.3, -0.2])
    random = np.random.default_rng(0)
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)

        def messages(sample):
            odometry, twist = navigation.Odometry(), geometry.Twist()
            stamp(odometry.header.stamp, 100 + sample.t)
            odometry.pose.pose.position.y, turn = pose[0], odometry.pose.pose.orientation
            turn.z, turn.w = np.sin(pose[1] / 2), np.cos(pose[1] / 2)
            twist.linear.x, twist.angular.z = 0.5, -gain[0] @ pose
            pose[:] += 0.02 * np.array([0.5 * np.sin(pose[1]), twist.angular.z])
            pose[:] += random.normal(0, 0.005, 2)
            return {"/odom": odometry, "/cmd_vel": twist}

        robot.messages = messages
        ros.start("estimator", "--params-file", str(ROOT / "config" / "mobile_base.yaml"))
        watch.estimate(gain)


def test_the_arm_file_finds_a_tracking_controller():
    control = pytest.importorskip("control_msgs.msg", reason="control_msgs comes with ros2_control")
    gain = np.array([[40.0, 0, 9, 0], [0, 25, 0, 8]])
    x, goal, random = np.zeros(4), np.zeros(4), np.random.default_rng(0)
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)

        def messages(sample):
            if round(sample.t / 0.02) % 50 == 0:
                goal[:2] = random.uniform(-1, 1, 2)
            state = control.JointTrajectoryControllerState(joint_names=["shoulder", "elbow"])
            stamp(state.header.stamp, 100 + sample.t)
            for point, values in ((state.feedback, x), (state.reference, goal)):
                point.positions, point.velocities = values[:2].tolist(), values[2:].tolist()
            effort = -gain @ (x - goal)
            state.output.effort = effort.tolist()
            x[:] += np.concatenate([0.02 * x[2:] + 0.0002 * effort, 0.02 * effort])
            return {"/arm_controller/controller_state": state}

        robot.messages = messages
        ros.start("estimator", "--params-file", str(ROOT / "config" / "arm.yaml"))
        watch.estimate(gain)


def test_the_consumer_in_the_docs_runs():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "consuming.md").read_text(), re.S)[1]
    with Ros() as ros:
        ros.start("estimator", **QUICK)
        ros.start("simulator", **MOVING, speed=4)
        consumer = ros.run([sys.executable, "-u", "-c", code])
        ros.wait(lambda: "K = [[" in consumer.output)
