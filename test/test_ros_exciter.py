"""The exciter as a real node, and the whole path from a representative to the weights."""

import itertools
import signal

import numpy as np
import pytest
from ros_support import (
    NEVER,
    PATIENCE,
    RELIABLE,
    ROOT,
    SELECTORS,
    Numbers,
    Robot,
    Ros,
    Watch,
    stamp,
)
from std_msgs.msg import String

from mfioc_ros.experiment.plan import Dither, Plan, Region
from mfioc_ros.sim.plants import PLANTS

LEVEL = [0.5, -0.25]
STATE = SELECTORS["state"]


def write_plan(path, periods=600):
    """A steady dither, and bounds that only a spoilt state leaves; x3's are the narrowest."""
    bounds = Region(list(STATE), [], np.zeros(3), np.array([np.inf, 100, 10]))
    dither = Dither(np.tile(LEVEL, (50, 1)), 0.02, periods, fade=0.9)
    Plan("", [], None, ["u1", "u2"], np.ones(2), bounds, None, dither).save(path)


class Bench:
    def __init__(self, ros, **parameters):
        self.ros, self.robot, self.file = ros, Robot(ros, speed=1), ros.folder / "plan.json"
        self.sent = ros.listen(Numbers, "/dither", RELIABLE)
        self.news = ros.listen(String, "/exciter/status")
        given = {"plan_file": str(self.file), "state": list(STATE[::-1]), "state_timeout": NEVER}
        self.node = ros.start("exciter", **given | parameters)
        self.says("idle")

    def says(self, words):
        self.ros.wait(lambda: self.news and words in self.news[-1].data)

    def sends(self, value):
        self.ros.wait(lambda: self.sent and list(self.sent[-1].data) == value)

    def lets_states_pass(self):
        until = self.robot.simulation.t + 1
        self.ros.wait(lambda: self.robot.simulation.t > until)

    def starts(self):
        self.ros.wait(lambda: "playing" in self.ros.trigger("/exciter/start").message)

    def plays(self):
        self.starts()
        self.sends(LEVEL)

    def stops(self, words):
        self.says(words)
        self.sends([0, 0])


def far_out(messages, sample):
    messages["/joint_states"].position[2] = 11.0


def test_it_plays_on_request_and_stops_for_each_reason():
    with Ros() as ros:
        bench, later = Bench(ros), itertools.count(1000, 0.02)
        assert "cannot read" in ros.trigger("/exciter/start").message
        write_plan(bench.file)
        bench.lets_states_pass()
        assert not bench.sent

        bench.plays()
        assert "is playing" in ros.trigger("/exciter/start").message
        assert ros.trigger("/exciter/stop").success
        bench.stops("on request")

        bench.plays()
        bench.robot.spoil = far_out
        bench.stops("position[x3] is 11 from 0, beyond its limit of 10")
        assert "beyond its limit" in ros.trigger("/exciter/start").message
        bench.robot.spoil = lambda messages, sample: None
        bench.sent.clear()
        bench.lets_states_pass()
        assert not np.any([message.data for message in bench.sent])

        bench.plays()
        bench.robot.spoil = lambda messages, _: stamp(
            messages["/joint_states"].header.stamp, next(later)
        )
        bench.stops("time jumped")

        write_plan(bench.file, periods=3)
        bench.plays()
        bench.stops("finished")


def test_it_stops_when_the_state_goes_stale_and_keeps_sending_zero():
    with Ros() as ros:
        bench = Bench(ros, state_timeout=0.5)
        write_plan(bench.file)
        # Only starting is waited for: on a busy machine the state may go stale before the pause.
        bench.starts()
        bench.robot.paused = True
        bench.stops("no fresh, finite value")
        bench.sent.clear()
        bench.sends([0, 0])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_its_last_word_is_zero(number):
    with Ros() as ros:
        bench = Bench(ros)
        write_plan(bench.file)
        bench.plays()
        bench.node.process.send_signal(number)
        bench.sends([0, 0])
        assert bench.node.process.wait(PATIENCE) == 0


def test_it_needs_a_plan_and_a_state():
    with Ros() as ros:
        assert "plan_file has no default" in ros.refusal("exciter", state=list(STATE))


def test_from_a_representative_to_the_designers_weights():
    with Ros() as ros:
        watch = Watch(ros)
        given = ["--params-file", str(ROOT / "config" / "experiment.yaml")]
        plan = ["--param", f"plan_file:={ros.folder / 'plan.json'}"]
        ros.start("simulator", *given, "--param", "speed:=2")
        ros.start("estimator", *given)
        ros.start("exciter", *given, *plan, "--param", f"exciter:state_timeout:={NEVER}")
        experimenter = ros.start("experimenter", *given, *plan)
        ros.wait(lambda: experimenter.process.poll() is not None)
        assert experimenter.process.returncode == 0
        assert "Without dither the plant is representative" in experimenter.output
        estimate = watch.estimate(watch.gains[-1])
        assert "weights" in estimate.trusted
        assert np.diag(estimate.Q) == pytest.approx(np.diag(PLANTS["arm"].Q), rel=0.1)
