"""What the law leaves of the commands: against time, and against each signal."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.report.drawing import ACCENT, MUTED, envelope, label, panels, svg
from mfioc_ros.report.markup import Markup, tag
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Trace, Use

_MOST_SIGNALS = 16
_POINTS = 400  # in each scatter plot
_COLUMNS = 4

_UNLOGGED = (
    "The term that is not logged",
    "The command less the recovered law, about its mean. A set point shows as steps, and a "
    "feed-forward or gravity compensation as a curve.",
)
_REFUSED = (
    "What the rejected fit leaves",
    "A law that is right leaves a level band of noise. Steps or drift over time point to an input "
    "that is not logged, and a curve against a signal to a law that is not linear in it.",
)


def section(trace: Trace, estimate: EstimateRecord) -> str:
    """For a refused gain the residual, and for a trusted one its unlogged term; else nothing."""
    refused = "gain" not in estimate.trusted
    if trace.u_law is None or not (refused or estimate.unlogged is not None):
        return ""
    residual = np.where((trace.use == Use.SATURATED)[:, None], np.nan, trace.u - trace.u_law)
    if not np.isfinite(residual).any():
        return ""
    title, caption = _REFUSED if refused else _UNLOGGED
    charts = [svg(over_time, trace.t, residual, estimate.command_names)]
    if refused:
        charts.append(svg(against_signals, trace, residual, estimate))
    figures = (tag("figure", chart, class_="wide") for chart in charts)
    return Markup(tag("section", tag("h2", title), tag("p", caption), *figures))


def over_time(t: Array, residual: Array, names: list[str]) -> Figure:
    """A panel for each command."""
    figure = Figure()
    for axis, name, values in zip(panels(figure, len(names)), names, residual.T, strict=True):
        shown = envelope(values, 800 // min(len(names), 2))
        axis.axhline(0, color=MUTED, linewidth=0.6)
        axis.plot(t[shown], values[shown], color=ACCENT, linewidth=0.8)
        axis.set_title(f"{label(name)} less the law")
        axis.margins(x=0)
    return figure


def against_signals(trace: Trace, residual: Array, estimate: EstimateRecord) -> Figure:
    """The residual of the command that fits worst, against its law, the states and references."""
    known = np.asarray(np.isfinite(residual).all(axis=1))
    worst = int((residual[known].std(axis=0) / (trace.u[known].std(axis=0) + 1e-300)).argmax())
    signals = [("the law's command", trace.u[:, worst] - residual[:, worst])]
    signals += zip(estimate.state_names, trace.x.T, strict=False)
    if trace.reference is not None:
        references = zip(estimate.state_names, trace.reference.T, strict=False)
        signals += [(f"reference of {name}", each) for name, each in references if np.ptp(each)]
    signals, rows = signals[:_MOST_SIGNALS], spread_of(known, _POINTS)
    lines = -(-len(signals) // _COLUMNS)
    height = 1.9 * lines + 0.35
    figure = Figure(figsize=(11, height))
    margins = {"left": 0.06, "right": 0.985, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    grid = figure.add_gridspec(lines, _COLUMNS, wspace=0.25, hspace=0.45, **margins)
    for place, (name, values) in enumerate(signals):
        axis = figure.add_subplot(grid[place])
        axis.plot(values[rows], residual[rows, worst], ".", color=ACCENT, markersize=2)
        axis.set_xlabel(label(name, 34))
        axis.locator_params(nbins=3)
    figure.axes[0].set_title(f"{label(estimate.command_names[worst])} less the law, against:")
    return figure
