"""Each signal over time, observed and reproduced."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.estimate import Estimate
from mfioc_ros.report.drawing import MODEL, OBSERVED, columns_for, envelope, label, panels
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.analysis import Trace, Use
from mfioc_ros.verdict.facts import model_key

EXCLUDED = {
    Use.SATURATED: ("saturated", "#f08c00"),
    Use.OUTLIER: ("outlier", "#d11a1a"),
    Use.OTHER_STRETCH: ("outside this stretch", "#e4e7eb"),
}
_BUCKETS = 800  # across the page's width
_LETTERS = 112  # of titles, across the page's width


def draw(figure: Figure, trace: Trace, estimate: Estimate, header: float = 0.0) -> Figure:
    """A panel for each state and command, with the samples that were left out."""
    signals = _signals(trace, estimate)
    columns = columns_for(len(signals))
    buckets = _BUCKETS // columns
    outside = _spans(trace.t, trace.use == Use.OTHER_STRETCH, buckets)
    marked = {
        EXCLUDED[use][1]: _spread(trace.t, trace.use == use, buckets // 2)
        for use in (Use.SATURATED, Use.OUTLIER)
    }
    axes = panels(figure, len(signals), header)
    for axis, (name, role, observed, model) in zip(axes, signals, strict=True):
        axis.set_title(label(name, _LETTERS // columns - len(role)) + role)
        _curves(axis, trace.t, observed, model, buckets * len(axis.get_subplotspec().colspan))
        for colour, rows in marked.items():
            axis.plot(trace.t[rows], observed[rows], ".", color=colour, markersize=3.5, zorder=3)
        if outside:
            low, high = axis.get_ylim()
            colour = EXCLUDED[Use.OTHER_STRETCH][1]
            axis.broken_barh(outside, (low, high - low), color=colour, zorder=0)
    return figure


def key(trace: Trace, estimate: Estimate) -> list[tuple[str, str]]:
    """The meaning and colour of each thing that is drawn."""
    entries = [("observed", OBSERVED)]
    if np.isfinite(trace.u_model).any():
        entries.append((model_key(estimate), MODEL))
    return entries + [
        (f"{name} ({count:,})", colour)
        for use, (name, colour) in EXCLUDED.items()
        if (count := np.count_nonzero(trace.use == use))
    ]


def _signals(trace: Trace, estimate: Estimate) -> list[tuple[str, str, Array, Array]]:
    """The name, role, observed values and model's values of each panel."""
    groups = [
        (estimate.state_names, "", trace.x, trace.x_model),
        (estimate.command_names, " (command)", trace.u, trace.u_model),
    ]
    return [
        (name, role, observed[:, column], model[:, column])
        for names, role, observed, model in groups
        for column, name in enumerate(names[: observed.shape[1]])
    ]


def _curves(axis: Any, t: Array, observed: Array, model: Array, slices: int) -> None:
    shown = envelope(observed, slices)
    axis.plot(t[shown], observed[shown], color=OBSERVED, linewidth=3)
    axis.margins(x=0, y=0.08)
    low, high = axis.get_ylim()  # the data sets the scale, even beside a model that diverges
    axis.set_ylim(low, high)
    shown, reach = envelope(model, slices), 9 * (high - low)
    axis.plot(t[shown], np.clip(model[shown], low - reach, high + reach), color=MODEL, lw=0.7)


def _spread(t: Array, chosen: Array, buckets: int) -> Array:
    """The first chosen row in each bucket of time."""
    rows = np.flatnonzero(chosen)
    bucket = np.linspace(t[0], t[-1], buckets).searchsorted(t[rows])
    return rows[np.unique(bucket, return_index=True)[1]]


def _spans(t: Array, chosen: Array, limit: int) -> list[tuple[float, float]]:
    """Start and length of the longest runs of chosen rows."""
    first, after = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).T
    lengths = t[np.minimum(after, len(t) - 1)] - t[first]
    return [(t[first[run]], lengths[run]) for run in np.argsort(-lengths)[:limit]]
