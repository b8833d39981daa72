"""The launch files under ROS 2's own `ros2 launch`, from the installed package."""

import json
import shutil

import pytest
from ros_support import BEST_EFFORT, MOVING, QUICK, ROOT, JointState, Ros, Watch, simulation

from mfioc_ros.cli.main import main

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")
if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not installed", allow_module_level=True)

LAUNCH = ("ros2", "launch", "mfioc_ros")


def ends_cleanly(launch):
    assert launch.stop() == 0
    assert "Traceback" not in launch.output
    assert "process has died" not in launch.output


@pytest.mark.parametrize("plant", ["paper", "cartpole", "quadrotor"])
def test_simulation_with_a_follower(plant):
    with Ros() as ros:
        watch, second = Watch(ros), ros.listen(JointState, "/second/joint_states", BEST_EFFORT)
        launch = ros.run([*LAUNCH, "simulation.launch.py", f"plant:={plant}", "follower:=true"])
        watch.estimate(simulation(plant=plant).expert.K)
        ros.wait(lambda: second and abs(second[-1].position[0]) < abs(second[0].position[0]) / 2)
        ends_cleanly(launch)


def test_estimator_in_a_namespace():
    with Ros() as ros:
        watch, file = Watch(ros, "/left/mfioc"), ROOT / "config" / "estimator.yaml"
        launch = ros.run(
            [*LAUNCH, "estimator.launch.py", f"params_file:={file}", "namespace:=left"]
        )
        ros.start("simulator", **MOVING)
        watch.estimate(simulation().expert.K)
        ends_cleanly(launch)


@pytest.mark.parametrize("key", ["/**", "/left/watcher"])
def test_name_and_use_sim_time_win_over_the_file(tmp_path, key):
    file = tmp_path / "robot.yaml"
    file.write_text(json.dumps({key: {"ros__parameters": QUICK | {"use_sim_time": False}}}))
    arguments = f"params_file:={file}", "namespace:=left", "name:=watcher", "use_sim_time:=true"
    with Ros() as ros:
        watch = Watch(ros, "/left/watcher")
        launch = ros.run([*LAUNCH, "estimator.launch.py", *arguments])
        watch.report("Simulation time stands still")
        ros.start("simulator", **MOVING, speed=2, publish_clock=True)
        watch.estimate(simulation().expert.K)
        ends_cleanly(launch)


def test_replay(tmp_path):
    pytest.importorskip("rosbags")
    bag = tmp_path / "run.mcap"
    assert main(["simulate", "--output", str(bag)]) == 0
    with Ros() as ros:
        watch = Watch(ros)
        launch = ros.run([*LAUNCH, "replay.launch.py", f"bag:={bag}", "speed:=4"])
        watch.estimate(simulation().expert.K)
        ends_cleanly(launch)
