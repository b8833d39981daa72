"""The page's charts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.estimate import Estimate
from mfioc_ros.report.drawing import (
    ACCENT,
    MODEL,
    MUTED,
    OBSERVED,
    chart,
    envelope,
    label,
    panels,
)
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.analysis import Trace, Use

EXCLUDED = {
    Use.SATURATED: ("saturated", "#f08c00"),
    Use.OUTLIER: ("outlier", "#d11a1a"),
    Use.OTHER_STRETCH: ("outside this stretch", "#e4e7eb"),
}
MAX_GAINS = 24
_BUCKETS = 800  # across the page's width
_FLOOR = 1e-17  # stands for zero on a logarithmic axis


def _columns(count: int) -> int:
    return 1 if count == 1 else 2 if count <= 8 else 3 if count <= 18 else 4


@chart
def trajectories(trace: Trace, estimate: Estimate) -> Figure:
    """Each state and command, observed and reproduced, with the samples that were left out."""
    names = [*estimate.state_names, *estimate.command_names]
    columns = _columns(len(names))
    figure, axes = panels(len(names), columns)
    buckets = _BUCKETS // columns
    outside = _spans(trace.t, trace.use == Use.OTHER_STRETCH, buckets)
    marked = {
        use: _spread(trace.t, trace.use == use, buckets // 2)
        for use in (Use.SATURATED, Use.OUTLIER)
    }
    signals = zip([*trace.x.T, *trace.u.T], [*trace.x_model.T, *trace.u_model.T], strict=True)
    for index, (axis, (observed, model)) in enumerate(zip(axes, signals, strict=True)):
        is_command = index >= len(estimate.state_names)
        title = label(names[index], 112 // columns)
        axis.set_title(f"{title} (command)" if is_command else title)
        slices = buckets * len(axis.get_subplotspec().colspan)
        shown = envelope(observed, slices)
        axis.plot(trace.t[shown], observed[shown], color=OBSERVED, linewidth=3)
        for use, rows in marked.items():
            if len(rows):
                axis.plot(
                    trace.t[rows],
                    observed[rows],
                    ".",
                    color=EXCLUDED[use][1],
                    markersize=5 if is_command else 3,
                    zorder=3,
                )
        axis.margins(x=0, y=0.08)
        low, high = axis.get_ylim()  # the data sets the scale, even beside a model that diverges
        axis.set_ylim(low, high)
        shown = envelope(model, slices)
        reach = high - low
        axis.plot(
            trace.t[shown],
            np.clip(model[shown], low - 9 * reach, high + 9 * reach),
            color=MODEL,
            linewidth=0.7,
        )
        if outside:
            axis.broken_barh(outside, (low, reach), color=EXCLUDED[Use.OTHER_STRETCH][1], zorder=0)
    return figure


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


def _small(x_label: str, y_label: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.5, 2.6))
    axis = figure.add_axes((0.19, 0.17, 0.77, 0.79))
    axis.set(xlabel=x_label, ylabel=y_label)
    return figure, axis


@chart
def poles(closed_loop: Array, plant: Array | None, discrete: bool) -> Figure:
    """Eigenvalues of the closed loop, and of the plant if it is known, with the stability limit."""
    figure, axis = _small("real part" if discrete else "real part (1/s)", "imaginary part")
    if discrete:
        angle = np.linspace(0, 2 * np.pi, 121)
        axis.plot(np.cos(angle), np.sin(angle), color=MUTED, linewidth=0.8)
    else:
        axis.axvline(0, color=MUTED, linewidth=0.8)
    axis.axhline(0, color="#dde1e6", linewidth=0.8, zorder=0)
    if plant is not None:
        roots = np.linalg.eigvals(plant)
        axis.plot(roots.real, roots.imag, "o", color=MUTED, markerfacecolor="none")
    roots = np.linalg.eigvals(closed_loop)
    axis.plot(roots.real, roots.imag, "x", color=ACCENT, markeredgewidth=1.6)
    axis.margins(0.1)
    axis.set_aspect("equal", adjustable="datalim")
    axis.locator_params(nbins=5)
    return figure


@chart
def excitation(spectrum: Array) -> Figure:
    """How far the state moved along each principal direction."""
    figure, axis = _small("state direction", "RMS, strongest as 1")
    levels = np.maximum(np.nan_to_num(spectrum), _FLOOR)
    bottom = 10 ** (np.floor(np.log10(levels.min())) - 1)
    axis.bar(np.arange(len(levels)) + 1, levels - bottom, bottom=bottom, color=ACCENT, width=0.7)
    axis.set(yscale="log", ylim=(bottom, 1.5), xlim=(0.4, len(levels) + 0.6))
    axis.locator_params(axis="x", integer=True, min_n_ticks=1)
    axis.minorticks_off()
    return figure


@chart
def convergence(residuals: Sequence[float]) -> Figure:
    """The solver's residual after each sweep."""
    figure, axis = _small("sweep", "residual")
    values = np.maximum(residuals, _FLOOR)
    shown = envelope(values, 200)
    axis.semilogy(shown + 1, values[shown], color=ACCENT, marker="." if len(shown) < 60 else "")
    axis.set_xlim(0, len(values) + 1)
    if values.max() < 100 * values.min():
        axis.set_ylim(values.min() / 30, values.max() * 30)
    axis.locator_params(axis="x", integer=True, nbins=5)
    axis.minorticks_off()
    return figure


@chart
def gains(estimates: Sequence[Estimate]) -> Figure:
    """Entries of K over the stretches of one recording; past MAX_GAINS, those that change most."""
    known = np.array([estimate.K for estimate in estimates if estimate.K is not None])
    change = np.ptp(known, axis=0) / np.abs(known).max(axis=(0, 1)).clip(min=1e-300)
    entries = np.sort(np.argsort(-change.ravel(), kind="stable")[:MAX_GAINS])
    columns = _columns(len(entries))
    figure, axes = panels(len(entries), columns)
    states, commands = estimates[0].state_names, estimates[0].command_names
    starts, ends = np.array([(each.window["start"], each.window["end"]) for each in estimates]).T
    ok = np.array([estimate.status == "ok" for estimate in estimates])
    for axis, entry in zip(axes, entries, strict=True):
        row, column = divmod(entry, len(states))
        names = label(commands[row], 44 // columns), label(states[column], 76 // columns)
        axis.set_title(f"K[{names[0]}, {names[1]}]")
        value, std = np.array([_entry(estimate, row, column) for estimate in estimates]).T
        axis.bar(
            starts[ok],
            4 * std[ok],
            (ends - starts)[ok],
            (value - 2 * std)[ok],
            align="edge",
            color=ACCENT,
            alpha=0.2,
        )
        axis.hlines(value[ok], starts[ok], ends[ok], color=ACCENT, linewidth=2)
        axis.use_sticky_edges = False
        axis.margins(x=0, y=0.25)
        if ok.any():  # a wild gain from a poor fit must not flatten the real ones
            axis.set_ylim(axis.get_ylim())
        axis.hlines(value[~ok], starts[~ok], ends[~ok], color=MUTED, linestyles="dotted")
        axis.set_xlim(starts.min(), ends.max())
    return figure


def _entry(estimate: Estimate, row: int, column: int) -> tuple[float, float]:
    value = np.nan if estimate.K is None else estimate.K[row, column]
    std = 0.0 if estimate.K_std is None else estimate.K_std[row, column]
    return value, std if np.isfinite(std) else 0.0
