"""`mfioc scan`: one model for each stretch under one controller."""

from __future__ import annotations

import argparse
import contextlib
from collections import Counter
from typing import Any

from mfioc_ros.cli import console, request, workers
from mfioc_ros.errors import InputError
from mfioc_ros.support.schema import FORMAT_VERSION
from mfioc_ros.support.version import version


def add_arguments(parser: argparse.ArgumentParser) -> None:
    request.add_arguments(parser)
    where = parser.add_argument_group("many files").add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="scan this many files at a time")
    where.add_argument(
        "--cluster",
        metavar="ADDRESS",
        help="scan on this Dask scheduler, whose workers have mfioc_ros and see the same files",
    )


def run(args: argparse.Namespace) -> int:
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"jobs must be at least 1, not {args.jobs}.")
    asked = request.Request.from_arguments(args)

    from mfioc_ros.readers import group_runs
    from mfioc_ros.report.summary import summarise

    runs = group_runs(asked.files, asked.options)
    jobs = [
        workers.Job(tuple(map(str, files)), asked.options, bool(asked.report)) for files in runs
    ]
    if args.cluster:
        arriving = workers.on_cluster(jobs, args.cluster)
    else:
        arriving = workers.on_this_machine(jobs, args.jobs or 1)

    scanned, failures = [], {}
    with contextlib.closing(arriving):
        for job, outcome in zip(jobs, arriving, strict=True):
            if outcome.error:
                failures[job.name] = outcome.error
                named = "" if job.name in outcome.error else f"{job.name}: "
                console.complain(f"error: {named}{outcome.error}")
                continue
            scanned.append(outcome)
            if not asked.json:
                for estimate in outcome.estimates:
                    console.say(summarise(estimate, brief=not args.verbose) + "\n")
    if not scanned:
        return 2

    estimates = [estimate for outcome in scanned for estimate in outcome.estimates]
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "segments": [estimate.to_dict() for estimate in estimates],
    }
    if failures:
        content["errors"] = [{"source": file, "message": text} for file, text in failures.items()]

    def page() -> str:
        from mfioc_ros.report.page import scan_page

        described = [outcome.description for outcome in scanned]
        command = asked.command_line("scan")
        return scan_page(estimates, described, failures, command, version())

    counts = Counter(estimate.status for estimate in estimates)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    files = sum(len(job.files) for job in jobs if job.name not in failures)
    summary = f"Scanned {files} of {len(asked.files)} files. Stretches: {tally}."
    asked.deliver(summary, content, page)
    return 2 if failures else 0 if set(counts) == {"ok"} else 1
