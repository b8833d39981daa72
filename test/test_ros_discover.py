"""`mfioc discover --live` on a real ROS graph."""

import sys

import numpy as np
import pytest
from ros_support import BEST_EFFORT, NEVER, PATIENCE, Numbers, Ros, Watch
from sensor_msgs.msg import Image

from mfioc_ros.readers.config import read_config


@pytest.mark.slow
def test_from_a_running_arm_to_a_published_estimate_in_two_commands(tmp_path):
    file, rng = tmp_path / "robot.yaml", np.random.default_rng(0)
    with Ros() as ros:
        battery = ros.node.create_publisher(Numbers, "/battery", BEST_EFFORT)
        camera = ros.node.create_publisher(Image, "/camera", BEST_EFFORT)
        secret = ros.node.create_publisher(Numbers, "/other/robot", BEST_EFFORT)
        listeners = []

        def chatter():
            battery.publish(Numbers(data=rng.normal(size=3).tolist()))
            listeners.append([each.get_subscription_count() for each in (battery, camera, secret)])

        ros.node.create_timer(0.05, chatter)
        arm = {"plant": "arm", "expert": "pid", "reference_step": 0.3, "reference_interval": 0.7}
        ros.start("simulator", **arm, measurement_noise=1e-4)
        ros.wait(lambda: ros.node.count_publishers("/command"))
        words = ["discover", "--live", "--duration", "6", "--topics", "/[!o]*", "--output", file]
        search = ros.run([sys.executable, "-m", "mfioc_ros", *map(str, words), f"--budget={NEVER}"])
        ros.spin_until(lambda: search.process.poll() is not None, PATIENCE)
        assert search.process.returncode == 0
        assert np.max(listeners, axis=0).tolist() == [1, 0, 0]
        found = read_config(file)
        assert sorted(found["command"]) == ["/command.data[0]", "/command.data[1]"]

        watch = Watch(ros)
        ros.run(
            [sys.executable, "-m", "mfioc_ros", "node", "--ros-args", "--params-file", str(file)]
        )
        ros.wait(lambda: watch.messages)
        row = found["command"].index("/command.data[0]")
        column = found["state"].index("/joint_states.position[shoulder]")
        assert watch.gains[-1][row, column] == pytest.approx(32.5, rel=0.03)
