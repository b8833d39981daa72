"""`mfioc retune`: predict a recorded robot under other gains or weights."""

from __future__ import annotations

import argparse
import re
import shlex

from mfioc_ros.cli import request
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.report.summary import answer, summarise
from mfioc_ros.running.retune import retune
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.version import version
from mfioc_ros.verdict.prediction import is_doubted

_ROWS = re.compile(r";|\]\s*,\s*\[")
_NUMBERS = {
    "K": "the gain, in the order of the estimate's states, with ; between commands",
    "Q": "the diagonal of Q, or its rows with ; between them",
    "R": "the same for R; a weight that is not given stays",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s ESTIMATE (--law OTHER | --K K1,K2 | --Q Q1,Q2 --R R) [options]"
    parser.add_argument("estimate", metavar="ESTIMATE", help="what `mfioc fit --output` wrote")
    parser.add_argument("--law", metavar="OTHER", help="another estimate, whose law is tried")
    for name, meaning in _NUMBERS.items():
        parser.add_argument(f"--{name}", f"-{name}", metavar=f"{name}1,{name}2", help=meaning)
    request.add_results(parser)


def run(args: argparse.Namespace) -> int:
    """0 if every changed loop is surely stable and within what the recording covers, else 1."""
    given = {name: getattr(args, name) for name in ("law", *_NUMBERS) if getattr(args, name)}
    if ("law" in given) + ("K" in given) + ("Q" in given or "R" in given) != 1:
        raise InputError("give one of --law, --K, or --Q and --R. See `mfioc retune --help`.")
    inputs = [path for path in (args.estimate, args.law) if path]
    request.guard_outputs(inputs, {"--output": args.output, "--report": args.report})
    changes = {name: _matrix(name, given[name]) for name in _NUMBERS if name in given}
    law = EstimateRecord.load(args.law) if args.law else None
    estimate = retune(EstimateRecord.load(args.estimate), law, **changes)

    def page() -> str:
        from mfioc_ros.report.page import fit_page
        from mfioc_ros.verdict.analysis import Analysis

        words = [args.estimate, *(f"--{name}={value}" for name, value in given.items())]
        return fit_page(Analysis(estimate), shlex.join(["mfioc", "retune", *words]), version())

    summary = summarise(estimate) if args.verbose else answer(estimate)
    asked = request.Request(inputs, Options(), args.json, args.output, args.report)
    asked.deliver(summary, estimate.to_dict(), page)
    return int(any(map(is_doubted, estimate.loops or ())))


def _matrix(name: str, text: str) -> list[float] | list[list[float]]:
    """Numbers with commas and semicolons, or in brackets as JSON writes them."""
    try:
        rows = [[float(each) for each in row.split(",")] for row in _ROWS.split(text.strip("[] "))]
    except ValueError as cause:
        raise InputError(
            f"--{name} takes numbers such as 1,2 or '1,2;3,4', not {text!r}."
        ) from cause
    return rows[0] if len(rows) == 1 else rows
