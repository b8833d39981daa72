"""A bag gives the node what it gives `mfioc fit`."""

import pytest
from ros_support import ROOT, Ros, Watch, error

from mfioc_ros import Estimate
from mfioc_ros.cli.main import main

pytest.importorskip("rosbags")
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
        assert player.process.wait(20) == 0


def test_a_bag_that_loops_is_never_joined_to_itself(tmp_path):
    bag, offline = recorded(tmp_path, "run.mcap")
    with Ros() as ros:
        watch = Watch(ros)
        node = ros.start("estimator", "--params-file", CONFIG, use_sim_time=True, period=0.25)
        ros.start("replay", bag=bag, speed=8, loop=True)
        ros.wait(lambda: node.output.count("Time jumped back") >= 2)
        watch.estimate(offline.K, within=0.02)
        assert max(message.window.end for message in watch.messages) < 12.1


def test_a_bag_that_is_not_there_is_refused():
    with Ros() as ros:
        assert "nowhere" in ros.refusal("replay", bag="nowhere")
