"""The parts of the page that describe one analysis, or one recording's scan."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from mfioc_ros.report import blocks, charts, residuals, responses, trajectories
from mfioc_ros.report.drawing import ACCENT, MUTED, svg
from mfioc_ros.report.markup import Markup, join, table, tag
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Analysis, Trace
from mfioc_ros.verdict.captions import topics
from mfioc_ros.verdict.facts import facts, span

MAX_CHARTED = 8  # recordings or loops of a fit, or stretches of a recording, that get charts


def describe(analysis: Analysis, charted: bool = True) -> Markup:
    """The verdict, then everything that the analysis determined."""
    estimate = analysis.estimate
    drawn = {"loops": _responses, "schedule": _schedule} if charted else {}
    parts = [
        blocks.topic(topic, drawn[topic.part](estimate) if topic.part in drawn else "")
        for topic in topics(estimate)
    ]
    figures = table((), facts(estimate), "facts")
    evidence = tag(
        "section", tag("h2", "Evidence"), _evidence(analysis) if charted else "", figures
    )
    signals = _trajectories(analysis) if charted else ""
    longest = max(analysis.traces, key=lambda trace: len(trace.t), default=None)
    left = residuals.section(longest, estimate) if charted and longest else ""
    return join([blocks.verdict(estimate), signals, left, *parts, evidence])


def describe_scan(source: str, analyses: Sequence[Analysis]) -> Markup:
    """A recording's gains over time, then each stretch behind its own line."""
    estimates = [analysis.estimate for analysis in analyses]
    parts = [tag("h2", source)]
    if any(estimate.K is not None for estimate in estimates):
        caption = _legend(("trusted, with two standard errors", ACCENT), ("not trusted", MUTED))
        if (size := len(charts.gain_entries(estimates))) > charts.MAX_GAINS:
            caption = join([caption, f"The {charts.MAX_GAINS} of {size} entries that change most."])
        chart = svg(charts.gains, estimates)
        parts += [tag("h3", "Gains over time"), _figure(chart, caption, "wide")]
    longest = sorted(analyses, key=lambda each: -(each.estimate.window["samples"] or 0))
    hint = blocks.note("For its charts, fit this stretch with --start and --end.")
    for analysis in analyses:
        charted = any(analysis is each for each in longest[:MAX_CHARTED])
        line = tag("summary", blocks.badge(analysis.estimate.status), span(analysis.estimate))
        parts.append(tag("details", line, describe(analysis, charted), "" if charted else hint))
    return tag("section", *parts)


def _trajectories(analysis: Analysis) -> str:
    traces = [trace for trace in analysis.traces if len(trace.t)]
    if not traces:
        return ""
    parts = [tag("h2", "Observed and reproduced")]
    for trace in traces[:MAX_CHARTED]:
        if len(traces) > 1:
            parts.append(tag("h3", trace.source))
        parts.append(_signals(trace, analysis.estimate))
    if len(traces) > MAX_CHARTED:
        parts.append(blocks.note(f"The first {MAX_CHARTED} of {len(traces)} recordings are drawn."))
    return tag("section", *parts)


def _schedule(estimate: EstimateRecord) -> Markup:
    caption = _legend(("each gain, with two standard errors", ACCENT))
    return _figure(svg(charts.schedule, estimate), caption, "wide")


def _signals(trace: Trace, estimate: EstimateRecord) -> Markup:
    chart = svg(lambda: trajectories.draw(Figure(), trace, estimate))
    return _figure(chart, _legend(*trajectories.key(trace, estimate)), "wide")


def _responses(estimate: EstimateRecord) -> Markup:
    drawn = [each for loop in estimate.loops or () if (each := responses.curves(estimate, loop))]
    return join(
        _figure(
            svg(responses.draw, curves),
            _legend(*(curve[:2] for curve in curves), ("beyond the data", responses.UNCOVERED)),
            "wide",
        )
        for curves in drawn[:MAX_CHARTED]
    )


def _evidence(analysis: Analysis) -> Markup:
    estimate = analysis.estimate
    figures = {}
    if roots := charts.trusted_poles(estimate):
        chart = svg(lambda: charts.poles(Figure(), roots, estimate.time_base == "discrete"))
        figures["Poles"] = chart, charts.pole_key(roots)
    if analysis.spectrum is not None:
        figures["Excitation"] = svg(charts.excitation, analysis.spectrum), "of scaled states"
    if analysis.cost is not None and len(analysis.cost.residuals) > 1:
        history = analysis.cost.residuals
        caption = "" if all(history) else "with 0 at the floor"
        figures["Solver convergence"] = svg(charts.convergence, history), caption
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
