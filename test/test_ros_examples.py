"""The parameter files and the code that the docs offer."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from ros_support import MOVING, QUICK, ROOT, Robot, Ros, Watch, stamp

from mfioc_ros import Estimate

geometry = pytest.importorskip("geometry_msgs.msg")
navigation = pytest.importorskip("nav_msgs.msg")
BASE = str(ROOT / "config" / "mobile_base.yaml")


def odometry_at(pose):
    odometry = navigation.Odometry()
    odometry.pose.pose.position.y, turn = pose[0], odometry.pose.pose.orientation
    turn.z, turn.w = np.sin(pose[1] / 2), np.cos(pose[1] / 2)
    return odometry


def test_the_mobile_base_file_finds_a_line_follower():
    gain, pose = np.array([[1.0, 1.5]]), np.array([0.3, -0.2])
    random = np.random.default_rng(0)
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)

        def messages(sample):
            odometry, twist = odometry_at(pose), geometry.Twist()
            stamp(odometry.header.stamp, 100 + sample.t)
            twist.linear.x, twist.angular.z = 0.5, -gain[0] @ pose
            pose[:] += 0.02 * np.array([0.5 * np.sin(pose[1]), twist.angular.z])
            pose[:] += random.normal(0, 0.005, 2)
            return {"/odom": odometry, "/cmd_vel": twist}

        robot.messages = messages
        ros.start("estimator", "--params-file", BASE)
        watch.estimate(gain)


@pytest.mark.parametrize("kind", ["twist", "twist_stamped"])
def test_the_mobile_base_file_drives_a_second_base_to_its_line(tmp_path, kind):
    names = ["odom.pose.pose.position.y", "odom.pose.pose.orientation.yaw"]
    found = Estimate("ok", "", names, ["cmd_vel.angular.z"], K=np.array([[4.0, 3.0]]))
    found.save(tmp_path / "base.json")
    pose, stamped = np.array([0.3, -0.2]), kind == "twist_stamped"
    with Ros() as ros:
        sent = ros.listen(geometry.TwistStamped if stamped else geometry.Twist, "/b/cmd_vel", 10)
        sensor = ros.node.create_publisher(navigation.Odometry, "/b/odom", 10)

        def twist():
            return sent[-1].twist if stamped else sent[-1]

        def move():
            if sent:
                pose[:] += 0.02 * np.array([twist().linear.x * np.sin(pose[1]), twist().angular.z])
            sensor.publish(odometry_at(pose))

        ros.node.create_timer(0.01, move)
        file = tmp_path / "base.yaml"
        file.write_text(Path(BASE).read_text().replace("type: twist", f"type: {kind}"))
        arguments = "-r", "__ns:=/b", "--params-file", str(file)
        node = ros.start("follower", *arguments, estimate_file=str(tmp_path / "base.json"))
        ros.wait(lambda: np.abs(pose).max() < 0.02 and twist().linear.x == 0.5)
        assert node.stop() == 0
        ros.wait(lambda: twist() == geometry.Twist())
        assert "Ignoring" not in node.output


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
