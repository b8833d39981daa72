"""Each signal over time, observed and reproduced."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.report.drawing import MODEL, OBSERVED, columns_for, envelope, label, panels
from mfioc_ros.signals.derived import from_memory
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Trace, Use
from mfioc_ros.verdict.facts import model_key
from mfioc_ros.verdict.motion_keys import follows_recording

EXCLUDED = {
    Use.SATURATED: ("saturated", "#f08c00"),
    Use.OUTLIER: ("outlier", "#d11a1a"),
    Use.OTHER_STRETCH: ("outside this stretch", "#e4e7eb"),
}
_REFERENCE = "#2f9e44"
_BUCKETS = 800  # across the page's width
_LETTERS = 112  # of titles, across the page's width


class _Signal(NamedTuple):
    name: str
    role: str
    observed: Array  # NaN for a state that only the observer knows
    model: Array
    reference: Array | None


def draw(figure: Figure, trace: Trace, estimate: EstimateRecord, header: float = 0.0) -> Figure:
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
    for axis, signal in zip(axes, signals, strict=True):
        axis.set_title(label(signal.name, _LETTERS // columns - len(signal.role)) + signal.role)
        _curves(axis, trace.t, signal, buckets * len(axis.get_subplotspec().colspan))
        for colour, rows in marked.items():
            axis.plot(trace.t[rows], signal.observed[rows], ".", color=colour, ms=3.5, zorder=3)
        if outside:
            low, high = axis.get_ylim()
            colour = EXCLUDED[Use.OTHER_STRETCH][1]
            axis.broken_barh(outside, (low, high - low), color=colour, zorder=0)
    return figure


def key(trace: Trace, estimate: EstimateRecord) -> list[tuple[str, str]]:
    """The meaning and colour of each thing that is drawn."""
    entries = [("observed", OBSERVED)]
    if trace.reference is not None and np.ptp(trace.reference, axis=0).any():
        entries.append(("reference", _REFERENCE))
    if np.isfinite(_modelled(trace, estimate)[1]).any():
        entries.append((model_key(estimate), MODEL))
    return entries + [
        (f"{name} ({count:,})", colour)
        for use, (name, colour) in EXCLUDED.items()
        if (count := np.count_nonzero(trace.use == use))
    ]


def _modelled(trace: Trace, estimate: EstimateRecord) -> tuple[Array, Array]:
    """The model's states and commands: a free run if that is trusted, else the law alone."""
    if estimate.observer or "closed_loop" in estimate.trusted or follows_recording(estimate):
        return trace.x_model, trace.u_model
    return trace.x * np.nan, trace.u * np.nan if trace.u_law is None else trace.u_law


def _signals(trace: Trace, estimate: EstimateRecord) -> list[_Signal]:
    states, reference = estimate.state_names, trace.reference
    x_model, u_model = _modelled(trace, estimate)
    commands = _group(estimate.command_names, " (command)", trace.u, u_model)
    if trace.measured is None or not (observer := estimate.observer):
        signals = _group(states, "", trace.x, x_model, reference)
        for derived in from_memory(estimate.memory):
            signals[derived.column] = signals[derived.column]._replace(role=" (rebuilt)")
        return signals + commands
    rest = 0 if estimate.state_offset is None else estimate.state_offset
    outputs = (trace.x - rest) @ np.transpose(observer["C"]) + observer["output_offset"]
    measured = _group(observer["measured"], " (measured)", trace.measured, outputs, reference)
    return measured + _group(states, " (rebuilt)", trace.x * np.nan, trace.x) + commands


def _group(
    names: Sequence[str], role: str, observed: Array, model: Array, reference: Array | None = None
) -> list[_Signal]:
    wanted = np.zeros_like(observed) if reference is None else reference
    return [
        _Signal(name, role, seen, modelled, asked if np.ptp(asked) else None)
        for name, seen, modelled, asked in zip(names, observed.T, model.T, wanted.T, strict=False)
    ]


def _curves(axis: Any, t: Array, signal: _Signal, slices: int) -> None:
    def curve(values: Array, **style: Any) -> None:
        shown = envelope(values, slices)
        axis.plot(t[shown], values[shown], **style)

    if not np.isfinite(signal.observed).any():
        curve(signal.model, color=MODEL, linewidth=0.7)
        axis.margins(x=0, y=0.08)
        return
    curve(signal.observed, color=OBSERVED, linewidth=3)
    if signal.reference is not None:
        curve(signal.reference, color=_REFERENCE, linewidth=0.9)
    axis.margins(x=0, y=0.08)
    low, high = axis.get_ylim()  # the data sets the scale, even beside a model that diverges
    axis.set_ylim(low, high)
    reach = 9 * (high - low)
    curve(np.clip(signal.model, low - reach, high + reach), color=MODEL, linewidth=0.7)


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
