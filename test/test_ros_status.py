"""~/status: whether the last published estimate still holds."""

import json

import numpy as np
import pytest
from ros_support import NEVER, QUICK, SELECTORS, Robot, Ros, Watch, error

from mfioc_ros.sim.topics import selectors

CART = {"plant": "cartpole", "process_noise": 0.001, "command_limit": 3.0}


def switch_off(robot):
    """Zeros keep coming, while the robot, which is stable by itself, is moved about."""
    moved = np.random.default_rng(0).normal(0, 0.1, (10_000, 3))
    robot.command = np.zeros(2)

    def move(messages, sample):
        robot.simulation.x = 0.9 * sample.x + moved[round(sample.t / 0.02)]

    robot.spoil = move


def stop_commanding(robot):
    robot.spoil = lambda messages, sample: messages.pop("/command")


def topple(robot):
    robot.simulation.x[1] += 0.6


def invalid_within_three_periods(watch, robot, event, cause):
    """The robot goes on for two periods and then waits, as the third may pass before the check."""
    watch.status(True)
    event(robot)
    robot.until = robot.simulation.t + 2
    found = watch.status(False, cause)
    robot.until = np.inf
    return found


def sent_at(message):
    return message.header.stamp.sec, message.header.stamp.nanosec


@pytest.mark.parametrize(
    ("options", "event", "cause"),
    [
        ({"logging_noise": 1e-3}, switch_off, "switched off"),
        ({}, stop_commanding, "cannot be checked"),
        (CART, topple, "fallen"),
    ],
)
def test_it_turns_invalid_and_stays_so_for_late_subscribers(options, event, cause):
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=1, **options)
        ros.start("estimator", **selectors(robot.simulation.options), timeout=NEVER)
        invalid = invalid_within_three_periods(watch, robot, event, cause)
        first = watch.statuses.index(invalid)
        ros.wait(lambda: len(watch.statuses) > first + 5)
        assert not any(status.valid for status in watch.statuses[first:])
        if event is not stop_commanding:  # its last samples are still fitted
            assert sent_at(watch.messages[-1]) < sent_at(invalid)
        late = Watch(ros).status(False, cause)
        assert json.loads(late.json)["status"] == late.status
        assert watch.report(where=lambda values: not values["valid"])["level"] > 0


def test_a_new_law_is_invalid_until_it_is_published_in_time_and_never_as_a_blend():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=1)
        ros.start("estimator", **SELECTORS, timeout=NEVER)
        old = robot.K
        watch.estimate(old)
        invalid_within_three_periods(watch, robot, Robot.change_law, "has left it")
        seen, found = watch.messages[-1].window.end, watch.estimate(robot.K)
        assert watch.periods_until(found, seen) < 15
        watch.status(True)
        assert all(min(error(K, old), error(K, robot.K)) < 1e-6 for K in watch.gains)


def test_ten_minutes_of_an_unchanged_noisy_resting_robot_are_valid_throughout():
    robot = {"dt": 0.05, "push": 0.5, "push_interval": 40.0, "logging_noise": 5e-4}
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", **QUICK, window=1000, timeout=NEVER)
        ros.start("simulator", **robot, speed=30, wait=True, reliability="reliable")
        report = watch.report(where=lambda values: values["valid"])
        until = report["received"] + 2 * 600 / robot["dt"]
        watch.report(where=lambda values: values["resting"])
        watch.report(where=lambda values: values["valid"] and values["received"] > until)
        # On a busy machine one topic may come a second after the other, which is rightly told.
        valid = [each.valid for each in watch.statuses if "cannot be checked" not in each.message]
        assert valid == sorted(valid)
