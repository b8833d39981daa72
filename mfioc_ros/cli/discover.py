"""`mfioc discover`: the control loops of a recording or of a running robot, with nothing named."""

from __future__ import annotations

import argparse
import json
import math
import shlex
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from mfioc_ros.cli import console, flags
from mfioc_ros.cli.request import attempt_all, guard_outputs
from mfioc_ros.discovery import READING
from mfioc_ros.discovery.budget import SECONDS, Budget
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.support.atomic import write_atomically
from mfioc_ros.support.terminal import showing_progress
from mfioc_ros.support.version import version

if TYPE_CHECKING:
    from mfioc_ros.readers.whole import WholeLog

_LISTENING = 10.0  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (FILE | --live) [options]"
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a table, a bag or a flight log")
    add("--live", action="store_true", help="listen to the ROS graph in place of reading a file")
    add("--duration", type=_seconds, metavar="SECONDS", help=f"of --live (default: {_LISTENING:g})")
    add("--command", action="append", metavar="NAMES", help="only these channels, as commands")
    add("--topics", action="append", metavar="PATTERNS", help="only these topics, as in '/arm/*'")
    stop = f"stop searching after this long (default: {SECONDS:g})"
    add("--budget", type=_seconds, default=SECONDS, metavar="SECONDS", help=stop)
    flags.add_options(parser, Options, READING)
    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print JSON in place of the list")
    add("--output", metavar="FILE.yaml", help="write the node's parameter file; or FILE.json")
    add("--report", metavar="FILE.html", help="write a self-contained page")


def run(args: argparse.Namespace) -> int:
    if bool(args.file) == args.live:
        raise InputError("give a recording or --live, and not both. See `mfioc discover --help`.")
    if args.duration and not args.live:
        raise InputError("--duration is how long --live listens. Leave it out for a recording.")
    guard_outputs(
        [args.file] if args.file else [], {"--output": args.output, "--report": args.report}
    )
    given = {name: value for name, value in flags.given(args, Options).items() if name in READING}
    options = build(Options, given)
    reading = flags.changed(options)
    commands, topics = (
        build(Options, {"command": ",".join(each or ())}).command
        for each in (args.command, args.topics)
    )

    from mfioc_ros.discovery.listing import listing, parameter_file
    from mfioc_ros.discovery.search import find_loops
    from mfioc_ros.readers.whole import matching, read_whole

    with showing_progress():
        if args.live:
            log = _listen(options, matching(topics), args.duration or _LISTENING)
        else:
            log = read_whole(args.file, options, matching(topics), progress=True)
        found = find_loops(log, reading, commands, Budget(args.budget))

    def line(chosen: Mapping[str, Any]) -> str:
        return _node_line(chosen) if args.live else flags.command_line("fit", [args.file], chosen)

    def page() -> str:
        from mfioc_ros.discovery.page import discovery_page

        asked = {**reading, "command": commands, "topics": topics, "live": args.live}
        again = flags.command_line(
            "discover", [args.file] * bool(args.file), {k: v for k, v in asked.items() if v}
        )
        return discovery_page(found, line, again, version())

    as_json = json.dumps(found.to_dict(), indent=2, allow_nan=False)
    steps: list[Callable[[], None]] = [
        lambda: console.say(as_json if args.json else listing(found, line))
    ]
    if args.output and args.output.lower().endswith(".json"):
        steps.append(lambda: write_atomically(args.output, as_json + "\n"))
    elif args.output and found:
        steps.append(lambda: write_atomically(args.output, parameter_file(found)))
    elif args.output:
        steps.append(
            lambda: console.complain(f"there is no loop, so {args.output} was not written.")
        )
    if args.report:
        steps.append(lambda: write_atomically(args.report, page()))
    attempt_all(steps)
    return 0 if found else 1


def _listen(options: Options, wanted: Callable[[str], bool], seconds: float) -> WholeLog:
    from mfioc_ros.ros.process import missing_ros

    if problem := missing_ros():
        raise InputError(problem)
    from mfioc_ros.ros.discover import listen

    return listen(options, wanted, seconds)


def _node_line(options: Mapping[str, Any]) -> str:
    settings = [f"{name}:={json.dumps(value)}" for name, value in options.items()]
    return shlex.join(
        ["mfioc", "node", "--ros-args", *(w for each in settings for w in ("-p", each))]
    )


def _seconds(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0")
