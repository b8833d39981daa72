"""Clocks that step or disagree, links that batch, and messages without a header."""

import glob
import signal
import time

import numpy as np
import pytest
from ros_support import (
    MOVING,
    PATIENCE,
    QUICK,
    Numbers,
    Robot,
    Ros,
    Watch,
    error,
    simulation,
    stamp,
)

FAKETIME = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
needs_faketime = pytest.mark.skipif(not FAKETIME, reason="Debian's libfaketime is not installed")


def shift_wall_clock(ros, seconds):
    """For the processes that start from now on; for those that have, from their next second.

    Never behind the true time: libfaketime would let Fast DDS's timed locks expire at once.
    """
    file = ros.folder / "faketime"
    file.with_suffix(".new").write_text(f"{seconds:+d}\n")
    file.with_suffix(".new").replace(file)
    ros.environment = ros.environment | {
        "LD_PRELOAD": FAKETIME[0],
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # with it, timed waits spin
    }


@needs_faketime
def test_a_wall_clock_that_steps_back_stops_nothing():
    with Ros() as ros:
        watch, true = Watch(ros), simulation().expert.K
        shift_wall_clock(ros, 3600)
        ros.start("estimator", **QUICK, window=100_000)  # so that it never slides
        ros.start("simulator", **MOVING, speed=2)
        watch.estimate(true)
        before = watch.messages[-1]
        shift_wall_clock(ros, 0)
        ros.wait(lambda: watch.messages[-1].header.stamp.sec < before.header.stamp.sec - 3000)
        stepped = watch.messages[-1].window.end
        ros.wait(lambda: watch.messages[-1].window.end > stepped + 5)
        assert watch.estimate(true).window["start"] < 1
        assert all(error(K, true) < 1e-6 for K in watch.gains)


@needs_faketime
def test_a_robot_whose_clock_is_a_second_off_gives_the_exact_gain():
    with Ros() as ros:
        watch, robot = Watch(ros), MOVING | {"dt": 0.005}
        ros.start("estimator", **QUICK)
        shift_wall_clock(ros, 1)
        ros.start("simulator", **robot)
        watch.estimate(simulation(**robot).expert.K)


def in_batches(robot, size, held):
    """Keep the messages of these topics back until there are `size` of each."""
    waiting = []

    def batch(messages, sample):
        waiting.extend((topic, messages.pop(topic)) for topic in held)
        if len(waiting) == size * len(held):
            for place, (topic, message) in enumerate(waiting):
                if hasattr(message, "header"):  # as it leaves, by the robot's clock
                    stamp(message.header.stamp, 100 + sample.t + 1e-4 * place)
                robot.publish(topic, message)
            waiting.clear()

    robot.spoil = batch


def test_states_that_are_stamped_as_they_leave_in_bursts_of_four():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=1)
        in_batches(robot, 4, ["/joint_states"])
        ros.start("estimator", **QUICK)
        assert any("bursts of about 4" in text for text in watch.estimate(robot.K).warnings)
        assert all(error(K, robot.K) < 0.02 for K in watch.gains)


def test_px4_like_topics_in_batches_of_three_give_the_exact_gain():
    """The layout's offset stands in for a timestamp in microseconds since boot."""
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)

        def messages(sample):
            half = sample.x[2] / 2
            values = sample.x[:2], [np.cos(half), 0.0, 0.0, np.sin(half)], sample.u
            sent = {
                t: Numbers(data=list(v)) for t, v in zip(("/x", "/q", "/u"), values, strict=True)
            }
            for message in sent.values():
                message.layout.data_offset = 81_000_000 + round(sample.t * 1e6)
            return sent

        robot.messages = messages
        in_batches(robot, 3, ["/x", "/q", "/u"])
        ros.start(
            "estimator",
            state=["/x.data[0]", "/x.data[1]", "/q.data.wxyz.yaw"],
            command=["/u.data[0]", "/u.data[1]"],
            stamp="1e-6*layout.data_offset",
            period=0.25,
        )
        found = watch.estimate(robot.K)
        assert (found.dt, found.delay) == (pytest.approx(0.02), 0)


@pytest.mark.slow
def test_a_node_that_is_told_to_stop_again_and_again_ends_well():
    """`ros2 launch` passes on the SIGINT that the terminal has already sent."""
    with Ros() as ros:
        watch = Watch(ros)
        process = ros.start("estimator", **QUICK).process
        ros.wait(lambda: watch.statuses)
        deadline = time.monotonic() + PATIENCE
        while process.poll() is None and time.monotonic() < deadline:
            process.send_signal(signal.SIGINT)
            time.sleep(0.005)
        assert process.poll() == 0
