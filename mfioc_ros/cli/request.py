"""What `fit` and `scan` are asked for: recordings, options and where the results go."""

from __future__ import annotations

import argparse
import difflib
import itertools
import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfioc_ros.cli import console, flags
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build, specs
from mfioc_ros.support.atomic import guard_recording, write_atomically

# Every ROS node has these, and a parameter file may set them.
_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
# Two ways to give one thing: a flag for either overrides both in a parameter file.
_ALTERNATIVES = ({"time", "dt"}, {"state", "measured"})


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... --state A,B --command U [options]"
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table, a bag or a flight log")
    parser.add_argument(
        "--config", metavar="FILE", help="the node's parameter file; flags override it"
    )
    flags.add_options(parser, Options)
    add_results(parser)


def add_results(parser: argparse.ArgumentParser) -> None:
    results = parser.add_argument_group("results")
    results.add_argument("--verbose", action="store_true", help="print every part and the evidence")
    results.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    results.add_argument("--output", metavar="FILE", help="write the JSON to this file")
    results.add_argument("--report", metavar="FILE.html", help="write a self-contained page")


@dataclass(frozen=True)
class Request:
    files: list[str]
    options: Options
    json: bool
    output: str | None
    report: str | None

    @classmethod
    def from_arguments(cls, args: argparse.Namespace) -> Request:
        """Check all that can be checked before any recording is read."""
        configured = _configured(args.config) if args.config else {}
        flagged = flags.given(args, Options)
        for ways in _ALTERNATIVES:
            if flagged.keys() & ways:
                configured |= dict.fromkeys(ways)
        options = build(Options, configured | flagged)
        for name in ("state", "command"):
            if not getattr(options, name):
                first = args.files[:1]
                raise InputError(
                    f"no {name} is selected. `{flags.command_line('discover', first, {})}` finds "
                    f"the loops by itself. Or give --{name}; "
                    f"`{flags.command_line('inspect', first, {})}` lists the choices."
                )
        inputs = [*args.files, args.config, options.dynamics, options.prior]
        outputs = {"--output": args.output, "--report": args.report}
        guard_outputs([path for path in inputs if isinstance(path, str)], outputs)
        # A file named twice would count as twice the evidence.
        files = {_resolved(file): file for file in args.files}
        return cls(list(files.values()), options, args.json, args.output, args.report)

    def command_line(self, subcommand: str) -> str:
        """The command that gives these results again, with the config file's values spelt out."""
        values = flags.changed(self.options)
        if self.options.measured:
            del values["state"]
        return flags.command_line(subcommand, self.files, values)

    def deliver(self, summary: str, content: dict[str, Any], page: Callable[[], str]) -> None:
        """Print, then write the files. A destination that fails costs none of the others."""
        as_json = json.dumps(content, indent=2, allow_nan=False)
        output, report = self.output, self.report
        steps: list[Callable[[], None]] = [lambda: console.say(as_json if self.json else summary)]
        if output:
            steps.append(lambda: write_atomically(output, as_json + "\n"))
        if report:
            steps.append(lambda: write_atomically(report, page()))
        attempt_all(steps)


def attempt_all(steps: Iterable[Callable[[], None]]) -> None:
    """Take every step, and only then complain of those that failed."""
    failures = []
    for step in steps:
        try:
            step()
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError("\n".join(failures))


def _configured(path: str) -> dict[str, Any]:
    from mfioc_ros.readers.config import read_config
    from mfioc_ros.ros.parameters import EstimatorOptions

    values, offline = read_config(path), specs(Options)
    known = [*offline, *specs(EstimatorOptions), *_ROS_OWN]
    for name in values:
        if name.partition(".")[0] not in known:
            near = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean {near[0]!r}?" if near else "Remove it."
            raise InputError(f"{path} sets {name!r}, which is no parameter. {remedy}")
    return {name: value for name, value in values.items() if name in offline}


def guard_outputs(inputs: list[str], outputs: Mapping[str, str | None]) -> None:
    """Refuse outputs, by flag, that would overwrite each other, an input or a recording."""
    named = {flag: target for flag, target in outputs.items() if target}
    for first, second in itertools.combinations(named, 2):
        if _same_file(named[first], named[second]):
            raise InputError(
                f"{first} and {second} both name {named[first]}. Give each its own file."
            )
    for flag, target in named.items():
        for path in inputs:
            if _same_file(target, path):
                raise InputError(f"{flag} would overwrite the input {path}. Name another file.")
        guard_recording(flag, target)


def _resolved(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _same_file(first: str, second: str) -> bool:
    one, other = Path(_resolved(first)), Path(_resolved(second))
    try:
        return one.samefile(other)
    except OSError:
        return one == other
