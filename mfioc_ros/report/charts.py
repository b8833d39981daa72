"""Charts of the evidence, and of the gains in a scan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.controller.schedule import GainTable
from mfioc_ros.report.drawing import ACCENT, MUTED, columns_for, envelope, label, panels
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord

MAX_GAINS = 24
_POLES = {"closed_loop": ("× closed loop", "x", ACCENT), "plant": ("○ plant", "o", MUTED)}
_FLOOR = 1e-17  # stands for zero on a logarithmic axis


def _small(figure: Figure, x_label: str, y_label: str) -> Any:
    figure.set_size_inches(3.5, 2.6)
    axis = figure.add_axes((0.19, 0.17, 0.77, 0.79))
    axis.set(xlabel=x_label, ylabel=y_label)
    return axis


def trusted_poles(estimate: EstimateRecord) -> dict[str, Array]:
    """The eigenvalues of the plant and of the closed loop, as far as they are trusted."""
    parts = {"plant": estimate.A, "closed_loop": estimate.closed_loop}
    return {
        part: np.linalg.eigvals(matrix)
        for part, matrix in parts.items()
        if matrix is not None and part in estimate.trusted
    }


def pole_key(roots: Mapping[str, Array]) -> str:
    """What the marks of `poles` stand for."""
    return ", ".join(_POLES[part][0] for part in reversed(list(roots)))


def poles(figure: Figure, roots: Mapping[str, Array], discrete: bool) -> Figure:
    """The poles with the limit of stability."""
    axis = _small(figure, "real part" if discrete else "real part (1/s)", "imaginary part")
    if discrete:
        angle = np.linspace(0, 2 * np.pi, 121)
        axis.plot(np.cos(angle), np.sin(angle), color=MUTED, linewidth=0.8)
    else:
        axis.axvline(0, color=MUTED, linewidth=0.8)
    axis.axhline(0, color="#dde1e6", linewidth=0.8, zorder=0)
    for part, values in roots.items():
        _, marker, colour = _POLES[part]
        axis.plot(values.real, values.imag, marker, color=colour, markerfacecolor="none", mew=1.3)
    axis.margins(0.1)
    axis.set_aspect("equal", adjustable="datalim")
    axis.locator_params(nbins=5)
    return figure


def excitation(spectrum: Array) -> Figure:
    """How far the state moved along each principal direction."""
    axis = _small(figure := Figure(), "state direction", "RMS, strongest as 1")
    levels = np.maximum(np.nan_to_num(spectrum), _FLOOR)
    bottom = 10 ** (np.floor(np.log10(levels.min())) - 1)
    axis.bar(np.arange(len(levels)) + 1, levels - bottom, bottom=bottom, color=ACCENT, width=0.7)
    axis.set(yscale="log", ylim=(bottom, 1.5), xlim=(0.4, len(levels) + 0.6))
    axis.locator_params(axis="x", integer=True, min_n_ticks=1)
    axis.minorticks_off()
    return figure


def convergence(residuals: Sequence[float]) -> Figure:
    """The solver's residual after each sweep."""
    axis = _small(figure := Figure(), "sweep", "residual")
    values = np.maximum(residuals, _FLOOR)
    shown = envelope(values, 200)
    axis.semilogy(shown + 1, values[shown], color=ACCENT, marker="." if len(shown) < 60 else "")
    axis.set_xlim(0, len(values) + 1)
    if values.max() < 100 * values.min():
        axis.set_ylim(values.min() / 30, values.max() * 30)
    axis.locator_params(axis="x", integer=True, nbins=5)
    axis.minorticks_off()
    return figure


def gain_entries(estimates: Sequence[EstimateRecord]) -> dict[tuple[str, str], Array]:
    """K and its error in each stretch, by name, as stretches may differ in their states."""
    entries: dict[tuple[str, str], Array] = {}
    for index, each in enumerate(estimates):
        if each.K is not None:
            std = 0 * each.K if each.K_std is None else np.nan_to_num(each.K_std, posinf=0)
            for row, column in np.ndindex(each.K.shape):
                names = each.command_names[row], each.state_names[column]
                entry = entries.setdefault(names, np.full((2, len(estimates)), np.nan))
                entry[:, index] = each.K[row, column], std[row, column]
    return entries


def gains(estimates: Sequence[EstimateRecord]) -> Figure:
    """Entries of K over the stretches of one recording; past MAX_GAINS, those that change most."""
    entries = gain_entries(estimates)
    values = np.array([value for value, _ in entries.values()])
    change = np.nanmax(values, axis=1) - np.nanmin(values, axis=1)
    change /= np.nanmax(np.abs(values), axis=1).clip(min=1e-300)
    chosen = np.sort(np.argsort(-change, kind="stable")[:MAX_GAINS])
    figure, columns = Figure(), columns_for(len(chosen))
    starts, ends = np.array([(each.window["start"], each.window["end"]) for each in estimates]).T
    trusted = np.array(["gain" in estimate.trusted for estimate in estimates])
    for axis, index in zip(panels(figure, len(chosen)), chosen, strict=True):
        (command, state), (value, std) = list(entries.items())[index]
        axis.set_title(f"K[{label(command, 44 // columns)}, {label(state, 76 // columns)}]")
        ok = trusted & np.isfinite(value)
        band = starts[ok], 4 * std[ok], (ends - starts)[ok], (value - 2 * std)[ok]
        axis.bar(*band, align="edge", color=ACCENT, alpha=0.2)
        axis.hlines(value[ok], starts[ok], ends[ok], color=ACCENT, linewidth=2)
        axis.use_sticky_edges = False
        axis.margins(x=0, y=0.25)
        if ok.any():  # a wild gain from a poor fit must not flatten the real ones
            axis.set_ylim(axis.get_ylim())
        axis.hlines(value[~ok], starts[~ok], ends[~ok], color=MUTED, linestyles="dotted")
        axis.set_xlim(starts.min(), ends.max())
    return figure


def schedule(estimate: EstimateRecord) -> Figure:
    """Entries of K against s. Those that are zero throughout are left out."""
    content = estimate.schedule or {}
    table, errors = GainTable.from_dict(content), np.array(content["K_std"], dtype=float)
    points, K, errors = table.knots.points, table.K, np.nan_to_num(errors)
    beyond_errors = (np.abs(K) - 4 * errors).max(axis=0) > 1e-6 * np.abs(K).max()
    change = np.ptp(K, axis=0) / np.abs(K).max(axis=0).clip(min=1e-300)
    order = np.argsort(-(change + beyond_errors), axis=None, kind="stable")
    chosen = np.sort(order[: min(beyond_errors.sum() or len(order), MAX_GAINS)])
    figure, columns = Figure(), columns_for(len(chosen))
    for axis, index in zip(panels(figure, len(chosen)), chosen, strict=True):
        i, j = np.unravel_index(index, K.shape[1:])
        command, state = estimate.command_names[i], estimate.state_names[j]
        axis.set_title(f"K[{label(command, 44 // columns)}, {label(state, 76 // columns)}]")
        gain, error = K[:, i, j], 2 * errors[:, i, j]
        axis.plot(points, gain, color=ACCENT, linewidth=1.6)
        # Neither rounding nor the errors of a barely visited end may set the scale.
        reach = max(0.1 * np.ptp(gain), 1.5 * np.median(error), 0.02 * np.abs(gain).max(), _FLOOR)
        axis.fill_between(points, gain - error, gain + error, color=ACCENT, alpha=0.2, linewidth=0)
        axis.set(xlim=points[[0, -1]], ylim=(gain.min() - reach, gain.max() + reach))
        if axis.get_xlabel():
            axis.set_xlabel(label(table.variable.name))
    return figure
