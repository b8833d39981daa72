"""`mfioc simulate`: write a recording of a built-in plant."""

from __future__ import annotations

import argparse
import json
import os
from pathlib import Path
from typing import Any

from mfioc_ros.cli import console, flags
from mfioc_ros.errors import InputError
from mfioc_ros.options import build
from mfioc_ros.report import text
from mfioc_ros.sim import storage, topics
from mfioc_ros.sim.expert import frozen
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import Plant
from mfioc_ros.sim.simulation import Simulation, simulate
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import write_atomically

_BY_SUFFIX = {".csv": "csv", ".tsv": "tsv", ".db3": "sqlite3", ".mcap": "mcap", ".bag": "ros1"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] FILE"
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=f"the recording to write: {', '.join(_BY_SUFFIX)}, or a ROS 2 bag's folder",
    )
    parser.add_argument("--output", metavar="FILE", help="the same as FILE")
    parser.add_argument(
        "--format",
        choices=(*storage.TABLES, *storage.BAGS),
        help="by the file's suffix when not given; a name without one is an mcap bag's folder",
    )
    flags.add_options(parser, SimOptions)


def run(args: argparse.Namespace) -> int:
    if bool(args.file) == bool(args.output):
        raise InputError("name one recording to write, as in `mfioc simulate run.csv`.")
    path = Path(os.path.expanduser(args.file or args.output))
    kind = _format(path, args.format)
    options = build(SimOptions, flags.given(args, SimOptions))
    log = simulate(options)
    storage.write(log, options, path, kind)

    robot = Simulation(options)
    fit: dict[str, Any] = {
        **(storage.columns(options) if kind in storage.TABLES else topics.selectors(options))
    }
    if options.time_base == "discrete":
        fit["time_base"] = "discrete"
    if options.expert in ("lqi", "pid"):
        fit["law"] = "auto"
    if kalman := robot.firmware.kalman:
        fit = _from_outputs(fit, robot.plant, kalman.C, path.with_name(f"{path.stem}_model.json"))
    if robot.plant.speeds:
        fit |= _along_speeds(robot.plant, path.with_name(f"{path.stem}_model.json"))
    at = f" at {robot.speed:g} m/s" * bool(robot.plant.speeds)
    switches = options.switch_at is not None and options.switch_at < log.t[-1]
    lines = [
        text.printable(f"Wrote {path}: {options.plant}, {len(log.t)} samples, {log.t[-1]:g} s."),
        f"The expert's gain K{at}{' before the switch' if switches else ''}:",
        *text.matrix(robot.expert.K, robot.plant.command_names, robot.state_names),
        "To recover it:",
        text.printable(flags.command_line("scan" if switches else "fit", [str(path)], fit)),
    ]
    console.say("\n".join(lines))
    return 0


def _from_outputs(fit: dict[str, Any], plant: Plant, C: Array, model: Path) -> dict[str, Any]:
    """The options for an expert that sees only the first states; writes the model for them."""
    matrices = {"A": plant.A.tolist(), "B": plant.B.tolist(), "C": C.tolist()}
    write_atomically(model, json.dumps(matrices) + "\n")
    seen = {name: fit[name][: len(C)] for name in ("state", "reference") if name in fit}
    fit = fit | seen | {"dynamics": str(model), "structure": "diagonal"}
    return {"measured": fit.pop("state"), **fit}


def _along_speeds(plant: Plant, model: Path) -> dict[str, Any]:
    """The options for the weights behind a table of gains; writes the model for them."""
    plants = [frozen(plant, speed) for speed in plant.speeds]
    stacks = {name: [getattr(each, name).tolist() for each in plants] for name in "AB"}
    write_atomically(model, json.dumps({"points": plant.speeds, **stacks}) + "\n")
    return {"dynamics": str(model), "structure": "diagonal"}


def _format(path: Path, asked: str | None) -> str:
    implied = _BY_SUFFIX.get(path.suffix)
    if asked and implied and asked != implied:
        raise InputError(
            f"{path.name} names the format {implied}, not {asked}. Change one of them."
        )
    if asked == "ros1" and not implied:
        raise InputError(f"a ROS 1 bag's name ends in .bag. Write {path}.bag.")
    if path.suffix and not (asked or implied):
        raise InputError(
            f"cannot tell a format from {path.name}. End the name in one of "
            f"{', '.join(_BY_SUFFIX)}, or give --format."
        )
    return asked or implied or "mcap"
