"""`mfioc fit`: one model from one or several recordings of the same controller."""

from __future__ import annotations

import argparse
from functools import partial

from mfioc_ros.cli import flags, request
from mfioc_ros.report.text import printable
from mfioc_ros.support.terminal import showing_progress
from mfioc_ros.support.version import version

add_arguments = request.add_arguments


def run(args: argparse.Namespace) -> int:
    asked = request.Request.from_arguments(args)

    from mfioc_ros.discovery.missing import naming_missing
    from mfioc_ros.pipeline import analyse, with_motion
    from mfioc_ros.readers import read_recordings
    from mfioc_ros.report.summary import answer, summarise

    recordings = read_recordings(asked.files, asked.options, progress=True)
    with showing_progress():
        analysis = with_motion(analyse(recordings, asked.options))
        line = partial(flags.command_line, "fit", asked.files)
        analysis, remedy = naming_missing(analysis, asked.files, asked.options, line)

    def page() -> str:
        from mfioc_ros.report.page import fit_page

        return fit_page(analysis, asked.command_line("fit"), version())

    estimate = analysis.estimate
    summary = summarise(estimate) if args.verbose else answer(estimate)
    if remedy:  # unbroken, to be pasted
        summary += f"\n\nWith the missing channels:\n  {printable(remedy)}"
    asked.deliver(summary, estimate.to_dict(), page)
    return 0 if estimate.status == "ok" else 1
