"""The node's loops and prediction, and a hardware bag through it."""

import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_writing import UNIX, Messages
from ros_support import EVERY_LATCHED, NEVER, PATIENCE, RELIABLE, ROOT, JointState, Ros, Watch, msg
from trajectory_msgs.msg import JointTrajectory

import mfioc_ros
from mfioc_ros.options import build
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation

ROVER = Path(os.environ.get("MFIOC_TEST_DATA", "none")) / "recordings" / "rover" / "12-37-56.bag"


def seconds(time):
    return time.sec + 1e-9 * time.nanosec


def test_each_joint_has_its_loop_and_the_prediction_comes_true():
    file = ROOT / "config" / "arm_pid.yaml"
    given = yaml.safe_load(file.read_text())["simulator"]["ros__parameters"]
    true = Simulation(build(SimOptions, given)).expert.K
    with Ros() as ros:
        heard = ros.listen(msg.ControlLoops, "/mfioc/loops", EVERY_LATCHED)
        predictions = ros.listen(JointTrajectory, "/mfioc/prediction", RELIABLE)
        states = ros.listen(JointState, "/joint_states", RELIABLE)
        ros.start("estimator", "--params-file", str(file), timeout=NEVER)
        ros.start("simulator", "--params-file", str(file), wait=True, reliability="reliable")
        ros.wait(lambda: len(predictions) >= 5)
        ros.wait(
            lambda: seconds(states[-1].header.stamp) > seconds(predictions[4].header.stamp) + 1
        )
        loops = next(m.loops for m in heard[::-1] if "motion" in m.loops[0].trusted)
    assert [loop.p for loop in loops] == pytest.approx(true.diagonal(), rel=0.02)
    assert all(loop.valid and 10 < loop.phase_margin_deg < 120 for loop in loops)
    t, q = [seconds(m.header.stamp) for m in states], np.array([m.position for m in states])
    misses = []
    for prediction in predictions[:5]:
        assert prediction.joint_names == states[0].name
        soon = [point for point in prediction.points if seconds(point.time_from_start) < 0.3]
        times = [seconds(prediction.header.stamp) + seconds(p.time_from_start) for p in soon]
        seen = np.transpose([np.interp(times, t, column) for column in q.T])
        misses.append(np.abs(seen - [point.positions for point in soon]).max())
    assert np.median(misses) < 0.1 * q.std()  # a new set point may come within some


@pytest.mark.skipif(not ROVER.exists(), reason="MFIOC_TEST_DATA does not name the recordings")
def test_a_rover_s_bag_gives_its_gains_and_stays_valid(tmp_path):
    """Its own message type is not installed, so the same numbers are sent as arrays."""
    topic, make = "/vel_pid_status", Messages()
    fields = {"state": "current", "reference": "target", "command": "out"}
    log = mfioc_ros.read(ROVER, **{role: f"{topic}.{name}" for role, name in fields.items()})
    rows = zip(log.t, np.hstack([log.x, log.runs[0].reference, log.u]), strict=True)
    bag = make.write(tmp_path, [("/pid", UNIX + int(1e9 * t), make.array(*row)) for t, row in rows])
    selectors = {role: [f"/pid.data[{place}]"] for place, role in enumerate(fields)}
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", **selectors, law="auto", timeout=NEVER, use_sim_time=True)
        player = ros.start("replay", bag=str(bag), speed=4)
        ros.wait(lambda: player.process.poll() is not None and watch.messages)
        assert player.process.wait(PATIENCE) == 0
    for message, K in zip(watch.messages, watch.gains, strict=True):
        assert K[0] * [1, message.dt] == pytest.approx([0.5, 0.01], rel=0.02)
    valid = [status.valid for status in watch.statuses]
    assert valid == sorted(valid)
    assert valid[-1]
