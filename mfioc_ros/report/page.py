"""The report: one HTML file that needs no network and runs no script."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mfioc_ros.report import blocks, sections
from mfioc_ros.report.markup import Markup, join, prose, table, tag
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Analysis
from mfioc_ros.verdict.facts import span, tally, trust

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def fit_page(analysis: Analysis, command: str, version: str) -> str:
    """The page of one model, with the command that reproduces it if there is one."""
    title = span(analysis.estimate)
    return _page(title, sections.describe(analysis), command, version)


def scan_page(
    estimates: Sequence[EstimateRecord],
    described: Sequence[str],
    failures: Mapping[str, str],
    command: str,
    version: str,
) -> str:
    """The page of a scan. `described` has each recording's `sections.describe_scan`."""
    lead = tally(estimates)
    if failures:
        lead += f" {len(failures)} of {len(failures) + len(described)} runs could not be used."
    rows = [
        (
            span(each),
            blocks.badge(each.status),
            join([tag("b", trust(each)), " ", prose(each.message)]),
        )
        for each in estimates
    ] + [(source, blocks.badge("error"), prose(message)) for source, message in failures.items()]
    good = not failures and all(each.status == "ok" for each in estimates)
    verdict = tag(
        "section",
        tag("p", lead, class_="message"),
        table((), rows, "stretches"),
        class_="verdict good" if good else "verdict bad",
    )
    return _page("Scan", join([verdict, *map(Markup, described)]), command, version)


def _page(title: str, content: Markup, command: str, version: str) -> str:
    head = tag("head", _HEAD, tag("title", f"mfioc: {title}"), blocks.style("page.css"))
    again = tag("section", tag("h2", "To reproduce"), tag("pre", command))
    body = tag(
        "body",
        tag("header", tag("h1", "Controller report"), tag("p", title)),
        tag("main", content, again if command else ""),
        tag("footer", f"mfioc_ros {version}"),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
