"""The parts of the page that describe one analysis, or one recording's scan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.report import charts, meaning, text
from mfioc_ros.report.drawing import ACCENT, MODEL, MUTED, OBSERVED
from mfioc_ros.report.markup import Markup, join, prose, table, tag
from mfioc_ros.verdict.analysis import Analysis, Trace

MAX_CHARTED = 8  # recordings of a fit, or stretches of a recording, that get charts
_ROW_WIDTH = 6  # a single row wraps after this many entries; larger matrices scroll


def describe(analysis: Analysis, charted: bool = True) -> Markup:
    """The verdict, then everything that the analysis determined."""
    estimate = analysis.estimate
    facts = table((), meaning.facts(estimate), "facts")
    return join(
        [
            _verdict(estimate),
            _trajectories(analysis) if charted else "",
            _topic(meaning.gain(estimate)),
            _topic(meaning.weights(estimate)),
            tag("section", tag("h2", "Evidence"), _evidence(analysis) if charted else "", facts),
            _topic(meaning.plant(estimate)),
        ]
    )


def describe_scan(source: str, analyses: Sequence[Analysis]) -> Markup:
    """A recording's gains over time, then each stretch behind its own line."""
    estimates = [analysis.estimate for analysis in analyses]
    parts = [tag("h2", source)]
    if any(estimate.K is not None for estimate in estimates):
        caption = _legend(("ok, with two standard errors", ACCENT), ("any other verdict", MUTED))
        size = len(estimates[0].state_names) * len(estimates[0].command_names)
        if size > charts.MAX_GAINS:
            caption = join([caption, f"The {charts.MAX_GAINS} of {size} entries that change most."])
        parts += [tag("h3", "Gains over time"), _figure(charts.gains(estimates), caption, "wide")]
    longest = sorted(analyses, key=lambda each: -(each.estimate.window["samples"] or 0))
    for analysis in analyses:
        estimate = analysis.estimate
        charted = any(analysis is each for each in longest[:MAX_CHARTED])
        line = tag("summary", badge(estimate.status), meaning.span(estimate))
        note = "" if charted else _note("For its charts, fit this stretch with --start and --end.")
        parts.append(tag("details", line, describe(analysis, charted), note))
    return tag("section", *parts)


def badge(status: str) -> Markup:
    return tag("span", status, class_="badge good" if status == "ok" else "badge bad")


def _verdict(estimate: Estimate) -> Markup:
    warnings = [tag("li", prose(warning)) for warning in estimate.warnings]
    return tag(
        "section",
        tag("p", badge(estimate.status), prose(estimate.message), class_="message"),
        tag("ul", *warnings, class_="warnings") if warnings else "",
        class_="verdict good" if estimate.status == "ok" else "verdict bad",
    )


def _trajectories(analysis: Analysis) -> str:
    traces = [trace for trace in analysis.traces if len(trace.t)]
    if not traces:
        return ""
    parts = [tag("h2", "Observed and reproduced")]
    for trace in traces[:MAX_CHARTED]:
        if len(traces) > 1:
            parts.append(tag("h3", trace.source))
        parts.append(_figure(charts.trajectories(trace, analysis.estimate), _key(trace), "wide"))
    if len(traces) > MAX_CHARTED:
        parts.append(_note(f"The first {MAX_CHARTED} of {len(traces)} recordings are drawn."))
    return tag("section", *parts)


def _key(trace: Trace) -> Markup:
    entries = [("observed", OBSERVED)]
    if np.isfinite(trace.x_model[:, 0]).any():
        entries.append(("the model's free run, which feels no disturbance", MODEL))
    entries += [
        (f"{name} ({count:,})", colour)
        for use, (name, colour) in charts.EXCLUDED.items()
        if (count := np.count_nonzero(trace.use == use))
    ]
    return _legend(*entries)


def _topic(topic: meaning.Topic | None) -> str:
    if topic is None:
        return ""
    tables = []
    for matrix in topic.matrices:
        rows = list(zip(matrix.rows, text.cells(matrix.values, matrix.std), strict=True))
        width = _ROW_WIDTH if len(rows) == 1 else len(matrix.columns)
        for first in range(0, len(matrix.columns), width):
            part = slice(first, first + width)
            body = ([name, *cells[part]] for name, cells in rows)
            tables.append(table([matrix.name, *matrix.columns[part]], body, "matrix"))
    return tag(
        "section",
        tag("h2", topic.heading),
        _note(topic.note),
        tag("div", *tables, class_="matrices"),
        class_="trusted" if topic.trusted else "doubtful",
    )


def _evidence(analysis: Analysis) -> Markup:
    estimate = analysis.estimate
    figures = {}
    if estimate.closed_loop is not None:
        plant = estimate.A if estimate.dynamics_source in ("given", "identified") else None
        chart = charts.poles(estimate.closed_loop, plant, estimate.time_base == "discrete")
        figures["Poles"] = chart, "× closed loop" + ("" if plant is None else ", ○ plant")
    if analysis.spectrum is not None:
        figures["Excitation"] = charts.excitation(analysis.spectrum), "of scaled states"
    if analysis.cost is not None and analysis.cost.residuals:
        residuals = analysis.cost.residuals
        caption = "" if all(residuals) else "with 0 at the floor"
        figures["Solver convergence"] = charts.convergence(residuals), caption
    drawn = (
        _figure(chart, join([tag("b", title), " ", caption]), "small")
        for title, (chart, caption) in figures.items()
    )
    return tag("div", *drawn, class_="evidence")


def _figure(chart: Markup, caption: Markup, class_: str) -> Markup:
    return tag("figure", tag("figcaption", caption), chart, class_=class_)


def _legend(*entries: tuple[str, str]) -> Markup:
    return join(
        tag("span", tag("i", style=f"background:{colour}"), name, class_="key")
        for name, colour in entries
    )


def _note(sentence: str) -> Markup:
    return tag("p", sentence, class_="note")
