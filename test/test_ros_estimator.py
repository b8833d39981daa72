"""The estimator's outputs, window, services and parameters, with every node a real process."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from ros_support import (
    MOVING,
    QUICK,
    SELECTORS,
    Numbers,
    Robot,
    Ros,
    Watch,
    error,
    msg,
    simulation,
)
from scipy.linalg import solve_continuous_are

from mfioc_ros import Estimate


def test_only_state_and_command_give_the_gain_and_ctrl_c_is_clean():
    with Ros() as ros:
        watch, true = Watch(ros), simulation().expert.K
        ros.start("simulator", **MOVING)
        arguments = [f"{name}:={json.dumps(value)}" for name, value in SELECTORS.items()]
        command = [sys.executable, "-m", "mfioc_ros", "node", "--ros-args"]
        ros.run([*command, "-p", arguments[0], "-p", arguments[1]])
        found = watch.estimate(true, within=0.02)
        assert watch.periods_until(found) < 20
        P = solve_continuous_are(found.A, found.B, found.Q, found.R)
        assert error(np.linalg.solve(found.R, found.B.T @ P), true) < 0.02

        gains = ros.listen(Numbers, "/mfioc/gain")
        runs = ros.listen(msg.ReproducedTrajectory, "/mfioc/reproduced_trajectory")
        ros.wait(lambda: gains and runs)
        shape = [dimension.size for dimension in gains[0].layout.dim]
        assert error(np.reshape(gains[0].data, shape), true) < 0.02
        x = np.reshape(runs[0].observed_states.data, (len(runs[0].times), 3))
        assert np.allclose(runs[0].observed_commands.data, (-x @ true.T).ravel())
        assert (runs[0].states.rows, runs[0].commands.cols) == (len(x), 2)

        report = watch.report("ok", lambda v: v["level"] == 0 and 40 < v["rate /command"] < 60)
        assert report["verdict"] == 0
        assert report["excitation"] > 0
        assert report["solve_time"] > 0
        published = {
            name for name, _ in ros.node.get_publisher_names_and_types_by_node("mfioc", "/")
        }
        assert "/command" not in published
        for child in ros.children:
            assert child.stop() == 0
            assert "Traceback" not in child.output


@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_a_resting_robot_keeps_its_estimate_for_late_subscribers(noise):
    with Ros() as ros:
        watch, true = Watch(ros), simulation().expert.K
        ros.start("estimator", **QUICK, window=1000)
        ros.start("simulator", plant="paper", dt=0.02, logging_noise=noise, speed=10, wait=True)
        report = watch.report(where=lambda v: v["received"] > 4000 and v["estimate_age"] > 2)
        assert report["resting"]
        late = Watch(ros).estimate(true, within=0.02)
        assert late.window["start"] < 1


def test_save_and_reset(tmp_path):
    with Ros() as ros:
        watch, file = Watch(ros), tmp_path / "models" / "estimate.json"
        ros.start("estimator", **QUICK)
        assert "output parameter" in ros.trigger("/mfioc/save").message
        assert ros.set(output=str(file)).successful
        assert "no estimate has been published" in ros.trigger("/mfioc/save").message
        robot = Robot(ros)
        watch.estimate(robot.K)
        refused = ros.trigger("/mfioc/save")
        assert not refused.success
        assert "cannot write" in refused.message
        file.parent.mkdir()
        assert ros.trigger("/mfioc/save").success
        assert error(Estimate.load(file).K, robot.K) < 1e-6
        assert list(file.parent.iterdir()) == [file]

        robot.paused = True
        watch.report(where=lambda v: v["rate /command"] == 0 and v["window_samples"] > 0)
        assert ros.trigger("/mfioc/reset").success
        watch.report("Waiting", lambda values: values["window_samples"] == 0)
        robot.paused = False
        watch.estimate(robot.K)


def test_parameters_change_at_run_time_or_are_refused_with_the_reason(tmp_path):
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)
        # An integer for a float, numbers for selectors and an empty list are all what users write.
        ros.start("estimator", **QUICK, command_limit=[40, 40], reference=[0, 0, 0], angle=[])
        assert watch.estimate(robot.K).dynamics_source == "representative"
        for values, reason in (
            ({"period": -1.0}, "at least"),
            ({"structure": "banded"}, "one of full, diagonal"),
            ({"window": "large"}, "must be a number"),
            ({"reference": ["0"]}, "one entry for each state"),
            ({"command": ["/a b.data[0]"]}, "not a topic"),
            ({"command_limit": [1.0, 2.0, 3.0]}, "command_limit"),
            ({"angle": ["/joint_states.position[x9]"]}, "x9"),
            ({"dynamics": str(tmp_path / "none.json")}, "none.json"),
        ):
            result = ros.set(**values)
            assert not result.successful
            assert reason in result.reason

        plant = tmp_path / "plant.json"
        expert = robot.simulation.expert
        plant.write_text(json.dumps({"A": expert.A.tolist(), "B": expert.B.tolist()}))
        assert ros.set(dynamics=str(plant), window=300, period=0.5).successful
        ros.wait(lambda: watch.messages[-1].dynamics_source == "given")
        watch.report(where=lambda v: v["received"] > 1000 and v["window_samples"] <= 300)

        # The file goes, so the next fits fail. That stops nothing.
        shutil.move(plant, tmp_path / "away")
        assert watch.report("plant.json", lambda values: values["solve_failures"])["level"] == 2
        assert ros.set(dynamics="", state=SELECTORS["state"][::-1]).successful
        watch.estimate(robot.K[:, ::-1])
        assert ros.set(command=SELECTORS["command"][:1], command_limit=[40]).successful
        ros.wait(lambda: watch.gains[-1].shape == (1, 3))
        assert error(watch.gains[-1], robot.K[:1, ::-1]) < 1e-6
        watch.status(valid=True)


def test_bad_parameters_are_refused_at_start():
    with Ros() as ros:
        assert "no state is selected" in ros.refusal("estimator")
        assert "'command_limit'?" in ros.refusal("estimator", **SELECTORS, comand_limit=[4.0])
        assert "one type" in ros.refusal("estimator", **SELECTORS, reference=["/r.data", 0, 0])
        assert "refused a parameter" in ros.refusal("estimator", **SELECTORS, use_sim_time=1)
        assert "Check the path" in ros.refusal("estimator", "--params-file", "none.yaml")
        assert "one of paper" in ros.refusal("simulator", plant="pendulum")


def test_a_parameter_file_for_another_name_is_named_as_the_cause(tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(json.dumps({"mfioc": {"ros__parameters": SELECTORS}}))
    with Ros() as ros:
        said = ros.refusal("estimator", "-r", "__ns:=/left", "--params-file", str(file))
    assert "it is called /left/mfioc, and the file's key is /mfioc" in said


def test_ctrl_c_during_start_up_is_clean():
    with Ros() as ros:
        child = ros.start("estimator", **SELECTORS)
        # Once the ROS libraries are mapped the process is importing, and has not begun to spin.
        ros.wait(lambda: "librcl" in Path(f"/proc/{child.process.pid}/maps").read_text())
        assert child.stop() == 0
        assert "Traceback" not in child.output
