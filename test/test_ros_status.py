"""~/status: whether the last published estimate still holds."""

import json

import numpy as np
import pytest
from ros_support import NEVER, QUICK, SELECTORS, Robot, Ros, Watch, error, simulation

from mfioc_ros.sim.options import SimOptions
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


def invalid_within_three_periods(watch, robot, event):
    """Returns the number of the first status that is not valid."""
    watch.status(True)
    seen, began = len(watch.statuses), robot.simulation.t
    event(robot)
    watch.status(False)
    first = next(i for i, status in enumerate(watch.statuses) if i >= seen and not status.valid)
    # A busy machine slows the robot or the node, so periods are counted by whichever had fewer.
    assert min(first + 1 - seen, robot.simulation.t - began) <= 3
    return first


@pytest.mark.parametrize(
    ("options", "event", "cause"),
    [
        ({"logging_noise": 1e-3}, switch_off, "switched off"),
        ({}, stop_commanding, "cannot be checked"),
        (CART, topple, ""),
    ],
)
def test_it_turns_invalid_and_stays_so_for_late_subscribers(options, event, cause):
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=1, **options)
        ros.start("estimator", **selectors(SimOptions(plant=robot.simulation.options.plant)))
        first = invalid_within_three_periods(watch, robot, event)
        published = len(watch.messages)
        ros.wait(lambda: len(watch.statuses) > first + 5)
        assert not any(status.valid for status in watch.statuses[first:])
        assert len(watch.messages) == published or event is stop_commanding  # its last samples
        late = Watch(ros).status(False, cause)
        assert json.loads(late.json)["status"] == late.status
        assert watch.report(where=lambda values: not values["valid"])["level"] > 0


def test_a_new_law_is_invalid_until_it_is_published():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=1)
        ros.start("estimator", **SELECTORS)
        old = robot.K

        def change(robot):
            robot.simulation.options = simulation(switch_at=1e-9).options

        invalid_within_three_periods(watch, robot, change)
        watch.status(True)
        ros.wait(lambda: error(watch.gains[-1], robot.K) < 1e-6)
        assert all(min(error(K, old), error(K, robot.K)) < 1e-6 for K in watch.gains)


def test_ten_minutes_of_an_unchanged_noisy_resting_robot_are_valid_throughout():
    robot = {"dt": 0.05, "push": 0.5, "push_interval": 40.0, "logging_noise": 5e-4}
    with Ros() as ros:
        watch, rested = Watch(ros), []
        ros.start("estimator", **QUICK, window=1000, timeout=NEVER)
        ros.start("simulator", **robot, speed=30, wait=True, reliability="reliable")
        until = (
            watch.report(where=lambda values: values["valid"])["received"] + 2 * 600 / robot["dt"]
        )
        while (report := watch.report())["received"] < until:
            rested.append(report["resting"])
        valid = [status.valid for status in watch.statuses]
        assert any(rested)
        assert valid == sorted(valid)
        assert valid[-1]
