"""`mfioc excite`: plan the dither that identifies the plant and the weights."""

from __future__ import annotations

import argparse
import csv
import io

import numpy as np

from mfioc_ros.cli import console, flags, request
from mfioc_ros.experiment.options import ExciteOptions
from mfioc_ros.experiment.plan import Plan
from mfioc_ros.options import build
from mfioc_ros.report import text
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import write_atomically
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.terminal import showing_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s ESTIMATE --state-limit L1,L2 --command-limit L [options]"
    parser.add_argument("estimate", metavar="ESTIMATE", help="what `mfioc fit --output` wrote")
    flags.add_options(parser, ExciteOptions)
    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    results.add_argument("--output", metavar="FILE", help="write the JSON, for the exciter node")
    results.add_argument("--table", metavar="FILE.csv", help="write the whole dither, with times")


def run(args: argparse.Namespace) -> int:
    options = build(ExciteOptions, flags.given(args, ExciteOptions))
    request.guard_outputs([args.estimate], {"--output": args.output, "--table": args.table})
    estimate = EstimateRecord.load(args.estimate)

    from mfioc_ros.experiment.design import NoRoomError, plan_dither

    try:
        with showing_progress():
            plan = plan_dither(estimate, options)
    except NoRoomError as error:
        console.complain(str(error))
        return 1
    steps = [lambda: console.say(plan.to_json() if args.json else _summary(plan, estimate))]
    if args.output:
        steps.append(lambda: plan.save(args.output))
    if args.table:
        steps.append(lambda: write_atomically(args.table, _table(plan)))
    request.attempt_all(steps)
    return 1 if plan.reaches_target is False else 0


def _summary(plan: Plan, estimate: EstimateRecord) -> str:
    bounds, forecast, commands = plan.bounds, plan.forecast, plan.command_names
    of_states = {"centre": bounds.centre, "limit": bounds.limit}
    of_commands = {"dither": np.abs(plan.dither.samples).max(axis=0), "limit": plan.command_limit}
    if forecast:
        of_states["peak"], of_commands["peak"] = forecast.state_peak, forecast.command_peak
    lines = [*text.paragraph(plan.message), ""]
    lines += [*_columns(bounds.names, of_states), "", *_columns(commands, of_commands)]
    if forecast and forecast.Q_std is not None and estimate.Q is not None:
        weights = {"Q so far": np.diag(estimate.Q), "error to expect": forecast.Q_std}
        lines += ["", *_columns(estimate.state_names, weights)]
    lines.append("")
    for warning in plan.warnings:
        lines += text.paragraph(f"- {warning}", indent="  ")
    return "\n".join(lines)


def _columns(names: list[str], columns: dict[str, Array]) -> list[str]:
    rows = zip(names, *columns.values(), strict=True)
    cells = [[name, *(f"{value:.3g}" for value in values)] for name, *values in rows]
    return [f"  {line}" for line in text.table([["", *columns], *cells], numeric=True)]


def _table(plan: Plan) -> str:
    """Each row is held until the next, and the last is zero."""
    t = np.arange(plan.dither.periods * len(plan.dither.samples) + 1) * plan.dither.step
    page = io.StringIO()
    # A spreadsheet would run a name that begins as a formula does.
    names = ["'" * (name.lstrip()[:1] in "=+-@") + name for name in plan.command_names]
    csv.writer(page, lineterminator="\n").writerow(["time", *names])
    np.savetxt(page, np.column_stack([t, plan.dither.at(t)]), fmt="%.10g", delimiter=",")
    return page.getvalue()
