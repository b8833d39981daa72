"""A bag gives the node what it gives `mfioc fit`."""

import numpy as np
import pytest
from bag_writing import UNIX, Messages
from ros_support import PATIENCE, ROOT, Ros, Watch, error, simulation
from scipy.io import loadmat

import mfioc_ros
from mfioc_ros import Estimate
from mfioc_ros.cli.main import main

CONFIG = str(ROOT / "config" / "estimator.yaml")


def recorded(folder, name):
    """A bag so noisy that only the very same samples give the same K, and its offline fit."""
    bag, result = str(folder / name), folder / "estimate.json"
    noise = ["--process-noise", "0.02", "--logging-noise", "0.0005"]
    assert main(["simulate", "--output", bag, "--dt", "0.02", "--duration", "12", *noise]) == 0
    assert main(["fit", bag, "--config", CONFIG, "--output", str(result)]) == 0
    return bag, Estimate.load(result)


@pytest.mark.parametrize("name", ["run.mcap", "run.bag"])
def test_the_node_gets_the_gain_of_the_offline_fit(tmp_path, name):
    bag, offline = recorded(tmp_path, name)
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", "--params-file", CONFIG, use_sim_time=True)
        player = ros.start("replay", bag=bag, speed=6)
        live = watch.estimate(offline.K, within=1e-9)
        assert live.window["samples"] == offline.window["samples"]
        assert error(live.closed_loop, offline.closed_loop) < 1e-6
        assert player.process.wait(PATIENCE) == 0


def test_a_bag_that_loops_is_never_joined_to_itself(tmp_path):
    bag, offline = recorded(tmp_path, "run.mcap")
    with Ros() as ros:
        watch = Watch(ros)
        node = ros.start("estimator", "--params-file", CONFIG, use_sim_time=True, period=0.25)
        ros.start("replay", bag=bag, speed=8, loop=True)
        ros.wait(lambda: node.output.count("Time jumped back") >= 2)
        watch.estimate(offline.K, within=0.02)
        assert max(message.window.end for message in watch.messages) < 12.1


def test_a_bag_s_own_clock_is_played_in_place_of_the_recorder_s(tmp_path):
    """Nothing is stamped, and the simulator ran four times as fast as the recorder's clock."""
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, robot = get_typestore(Stores.LATEST), simulation()
    numbers, clock = "std_msgs/msg/Float64MultiArray", "rosgraph_msgs/msg/Clock"
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    with Writer(tmp_path / "run", version=8) as writer:
        topics = {"/clock": clock, "/x": numbers, "/u": numbers}
        connections = [writer.add_connection(*topic, typestore=store) for topic in topics.items()]
        for tick in range(1, 500):
            sample = robot.step()
            now = store.types["builtin_interfaces/msg/Time"](*divmod(tick * 20_000_000, 10**9))
            messages = [store.types[clock](now)]
            messages += [store.types[numbers](layout, np.array(v)) for v in (sample.x, sample.u)]
            for order, (connection, message) in enumerate(zip(connections, messages, strict=True)):
                payload = store.serialize_cdr(message, connection.msgtype)
                writer.write(connection, 10**18 + tick * 5_000_000 + order, payload)
    with Ros() as ros:
        watch = Watch(ros)
        state, command = [f"/x.data[{i}]" for i in range(3)], ["/u.data[0]", "/u.data[1]"]
        ros.start("estimator", state=state, command=command, use_sim_time=True)
        ros.start("replay", bag=str(tmp_path / "run"))
        assert watch.estimate(robot.expert.K).dt == pytest.approx(0.02, rel=0.02)


def test_a_helicopter_s_flight_gives_the_same_gain_as_offline(tmp_path, data_dir):
    file = data_dir / "recordings" / "helicopter" / "lqr.mat"
    data, M = loadmat(file)["data"], Messages()
    x, u, reference = data[[5, 6, 8]].T, data[[4, 3]].T, (data[[1, 1, 2]].T * [1, 0, 1])
    offline = mfioc_ros.fit(data[0], x, u, reference=reference)
    records = []
    for t, state, command, wanted in zip(data[0], x, u, reference, strict=True):
        now = UNIX + round(t * 1e9)
        records.append(("/goal", now, M.array(*wanted)))
        records.append(("/state", now + 1, M.joints(now, ["p", "p_rate", "e_rate"], state)))
        records.append(("/motors", now + 2, M.array(*command)))
    selectors = {
        "state": [f"/state.position[{index}]" for index in range(3)],
        "command": ["/motors.data[0]", "/motors.data[1]"],
        "reference": ["/goal.data[0]", "0", "/goal.data[2]"],
    }
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", **selectors, use_sim_time=True, window=len(x), timeout=5.0)
        ros.start("replay", bag=str(M.write(tmp_path, records)))
        ros.wait(lambda: watch.messages and watch.messages[-1].window.end > 25)
    assert error(offline.K, np.array([[0, 0, 1], [1, 2.18733, 0]])) < 1e-5
    assert all(error(K, offline.K) < 1e-6 for K in watch.gains)


def test_a_bag_that_is_not_there_is_refused():
    with Ros() as ros:
        assert "nowhere" in ros.refusal("replay", bag="nowhere")
