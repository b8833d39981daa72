"""`mfioc demo`: simulated robots, and what is recovered from each beside the truth."""

from __future__ import annotations

import argparse
import signal
from typing import Any, NamedTuple

import numpy as np

import mfioc_ros
from mfioc_ros.cli import console
from mfioc_ros.errors import InputError
from mfioc_ros.options import build
from mfioc_ros.report import summary, text
from mfioc_ros.ros.process import missing_ros
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.sim.simulation import Simulation, simulate
from mfioc_ros.sim.topics import logged_arrays, selectors
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions.law import law

_SECONDS = 6.0  # of each robot's motion
_WIDEST = 4  # columns that fit the terminal twice


class _Scene(NamedTuple):
    title: str
    robot: dict[str, Any]
    fit: dict[str, Any]
    shown: tuple[str, ...]


_SCENES = (
    _Scene(
        "The paper's plant, only following its policy",
        {"plant": "paper", "dt": 0.02},
        {},
        ("K", "closed_loop", "Q"),
    ),
    _Scene(
        "A nonlinear cart-pole with logged dither, its weights known to be diagonal",
        {"plant": "cartpole", "dither": 1.0},
        {"structure": "diagonal", "time_base": "continuous"},
        ("K", "B", "Q", "R"),
    ),
    _Scene(
        "A two-joint arm under a PID, whose integrals are not logged",
        {"plant": "arm", "expert": "pid", "reference_step": 0.3, "reference_interval": 1.0},
        {"law": "auto"},
        ("K",),
    ),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--offline", action="store_true", help="fit the simulations without ROS")
    parser.add_argument(
        "--require-ros", action="store_true", help="fail where ROS is missing, not go offline"
    )


def run(args: argparse.Namespace) -> int:
    missing = "--offline was given." if args.offline else missing_ros()
    if missing and args.require_ros:
        raise InputError(f"the demo cannot run live: {missing}")
    if missing:
        _say(f"Fitting the same simulations offline, with no ROS process: {missing}")
    else:
        _say("Live: simulator and estimator are separate ROS 2 processes, on loopback over DDS.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes end too
    verdicts = []
    for number, scene in enumerate(_SCENES, 1):
        console.say(f"\n== {number}. {scene.title}")
        robot = build(SimOptions, scene.robot | {"duration": _SECONDS})
        estimate = _offline(scene, robot) if missing else _live(scene, robot)
        _compare(estimate, Simulation(robot), scene.shown)
        verdicts.append(estimate.status)
    return 0 if set(verdicts) == {"ok"} else 1


def _live(scene: _Scene, robot: SimOptions) -> EstimateRecord:
    from mfioc_ros.ros.demo import estimate_live

    return estimate_live(scene.robot, scene.fit | selectors(robot), _SECONDS)


def _offline(scene: _Scene, robot: SimOptions) -> EstimateRecord:
    log = simulate(robot)
    plant = PLANTS[robot.plant]
    names = {"state": plant.state_names, "command": plant.command_names}
    inputs = {"reference": log.reference, "feedforward": log.feedforward}
    logged = {role: values for role, values in inputs.items() if role in logged_arrays(robot)}
    return mfioc_ros.fit(log.t, log.x, log.u, **scene.fit, **names, **logged)


def _compare(estimate: EstimateRecord, robot: Simulation, shown: tuple[str, ...]) -> None:
    expert, plant = robot.expert, robot.plant
    truth = vars(expert) | {"closed_loop": expert.A - expert.B @ expert.K}
    console.say("\n".join(summary.verdict(estimate)))
    if (equations := law(estimate)) and estimate.memory:
        console.say("\n".join(summary.topic_lines(equations)))
    for name in shown:
        found, true = getattr(estimate, name), truth[name]
        if found is None or found.shape != true.shape:
            _say(f"{name} was not recovered.")
            continue
        error = np.linalg.norm(found - true) / np.linalg.norm(true)
        remark = f"off by {100 * error:.2g}%"
        if name in "ABQR" and estimate.dynamics_source == "representative":
            remark = "only a representative: this data cannot tell it from the designer's"
        labels = plant.command_names if name in "KR" else plant.state_names
        if found.shape[1] > _WIDEST:
            name, labels, found, true = f"{name}, transposed", robot.state_names, found.T, true.T
        gap = [""] * (found.shape[1] - 1)
        rows = [["", "recovered", *gap, "|", "true", *gap]]
        rows += [
            [label, *left, "|", *right]
            for label, left, right in zip(labels, text.cells(found), text.cells(true), strict=True)
        ]
        lines = text.table(rows, numeric=True)
        console.say("\n  ".join([f"\n{name.replace('_', ' ')}: {remark}", *lines]))


def _say(paragraph: str) -> None:
    console.say("\n".join(text.paragraph(paragraph)))
