"""The report: one HTML file that needs no network and runs no script."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import resources

from mfioc_ros.estimate import Estimate
from mfioc_ros.report import meaning, sections
from mfioc_ros.report.markup import Markup, join, prose, table, tag
from mfioc_ros.verdict.analysis import Analysis

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def fit_page(analysis: Analysis, command: str, version: str) -> str:
    """The page of one model, with the command that reproduces it."""
    title = meaning.span(analysis.estimate)
    return _page(title, sections.describe(analysis), command, version)


def scan_page(
    estimates: Sequence[Estimate],
    described: Sequence[str],
    failures: Mapping[str, str],
    command: str,
    version: str,
) -> str:
    """The page of a scan. `described` has each recording's `sections.describe_scan`."""
    counts = Counter(estimate.status for estimate in estimates)
    tally = f"{counts['ok']} of {len(estimates)} stretches have a certified model."
    if failures:
        tally += f" {len(failures)} of {len(failures) + len(described)} files could not be used."
    rows = [
        (meaning.span(each), sections.badge(each.status), prose(each.message)) for each in estimates
    ] + [(source, sections.badge("error"), prose(message)) for source, message in failures.items()]
    verdict = tag(
        "section",
        tag("p", tally, class_="message"),
        table((), rows, "stretches"),
        class_="verdict good" if set(counts) == {"ok"} and not failures else "verdict bad",
    )
    return _page("Scan", join([verdict, *map(Markup, described)]), command, version)


def _page(title: str, content: Markup, command: str, version: str) -> str:
    style = resources.files("mfioc_ros.report").joinpath("page.css").read_text(encoding="utf-8")
    head = tag("head", _HEAD, tag("title", f"mfioc: {title}"), tag("style", Markup(style)))
    body = tag(
        "body",
        tag("header", tag("h1", "Controller report"), tag("p", title)),
        tag("main", content, tag("section", tag("h2", "To reproduce"), tag("pre", command))),
        tag("footer", f"mfioc_ros {version}"),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
