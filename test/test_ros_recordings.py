"""A hardware recording, replayed into the node."""

import pytest
from ros_support import Ros, Watch

from benchmarks.public import CASES
from mfioc_ros.sim import storage, topics
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Run


def test_the_helicopters_gain_is_published_when_its_flight_is_replayed(data_dir, tmp_path):
    pytest.importorskip("rosbags")
    case = CASES["helicopter, LQR"]
    flight, _ = case.read(data_dir)
    # The simulator's writer serves: its plant has three states, two commands and a reference too.
    alike, bag = SimOptions(plant="paper", reference_step=1), tmp_path / "flight.mcap"
    log = Run(flight.t, flight.x, flight.u, flight.reference, 0 * flight.u)
    storage.write(log, alike, bag, "mcap")
    offline = case.fit(data_dir).K
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", use_sim_time=True, **topics.selectors(alike))
        player = ros.start("replay", bag=str(bag))
        ros.wait(lambda: player.process.poll() is not None)
        assert len(watch.gains) >= 3
        for K in watch.gains:
            assert pytest.approx(offline, abs=1e-6) == K
