"""List a recording's channels, with counts, rates and selectors to paste."""

from __future__ import annotations

import argparse
import dataclasses
import json
import shlex

from mfioc_ros.cli import console
from mfioc_ros.cli.flags import add_options, given
from mfioc_ros.options import Options, build, specs
from mfioc_ros.readers import read_contents
from mfioc_ros.readers.contents import Contents
from mfioc_ros.report.text import paragraph, printable, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a table, a log, or a bag's folder or file")
    parser.add_argument("--json", action="store_true", help="print the channels as JSON")
    reading = [name for name, spec in specs(Options).items() if spec.files_only]
    add_options(parser, Options, [*reading, "dt", "time_unit", "stamp"])


def run(args: argparse.Namespace) -> int:
    contents = read_contents(args.file, build(Options, given(args, Options)))
    if args.json:
        console.say(json.dumps({"format_version": 1, **dataclasses.asdict(contents)}, indent=2))
        return 0
    lasting = "" if contents.duration is None else f" of {contents.duration:.6g} s"
    lines = [printable(f"{contents.source}: a {contents.kind}{lasting}"), ""]
    lines += _topics(contents) if contents.kind == "bag" else _columns(contents)
    if contents.gains:
        rows = [[name, f"{value:g}"] for name, value in contents.gains.items()]
        lines += ["", *table([["gain in the log", "value"], *rows])]
    for warning in contents.warnings:
        lines += ["", *paragraph(f"Warning: {warning}", "  ")]
    console.say("\n".join(lines))
    return 0


def _topics(contents: Contents) -> list[str]:
    rows = [[e.name, e.type, str(e.count), _hertz(e.rate)] for e in contents.channels]
    lines = table([["topic", "type", "messages", "mean rate"], *rows])
    for entry in contents.channels:
        if entry.selectors or entry.note:
            lines += ["", *paragraph(f"{entry.name}: {entry.note}", "  ")]
            lines += [f"  {printable(selector)}" for selector in entry.selectors]
    if any(entry.selectors for entry in contents.channels):
        lines += ["", *_next_step("")]
    return lines


def _columns(contents: Contents) -> list[str]:
    rows = [[e.name, str(e.count), _hertz(e.rate), e.note] for e in contents.channels]
    lines = [*table([["column", "samples", "mean rate", "values"], *rows]), ""]
    if contents.time and contents.kind == "log":
        timed = f"Each part has its own time, such as {contents.time!r}."
        return [*lines, printable(timed), *_next_step("")]
    if contents.time:
        return [*lines, printable(f"The time column is {contents.time!r}."), *_next_step("")]
    if contents.possible_times:
        names = " or ".join(map(repr, contents.possible_times[:5]))
        hint = f"No time column is known, but {names} advances like one. If not, give --dt."
        flag = printable(f" --time {shlex.quote(contents.possible_times[0])}")
        return [*lines, *paragraph(hint, ""), *_next_step(flag)]
    return [*lines, "No time column is known.", *_next_step(" --dt SECONDS")]


def _next_step(more: str) -> list[str]:
    return [
        "Paste the selectors, in quotes and with commas between them:",
        f"  mfioc fit FILE --state 'A,B' --command 'U'{more}",
    ]


def _hertz(rate: float | None) -> str:
    return "" if rate is None else f"{rate:.0f} Hz" if rate >= 100 else f"{rate:.3g} Hz"
