"""A loop's step response and Bode plot; in a prediction, beside the recorded law's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.motion.flight import state_feedback
from mfioc_ros.motion.loops import ControlLoop
from mfioc_ros.motion.margins import ANGLES, loop_gains
from mfioc_ros.motion.model import stored_robot
from mfioc_ros.motion.structure import Subsystem
from mfioc_ros.report.drawing import ACCENT, MUTED, label
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions.motion import compared
from mfioc_ros.verdict.motion_keys import recorded

UNCOVERED = "#f1f3f5"
_DECADES = 1.5  # on each side of the crossover

Curve = tuple[str, str, Mapping[str, Any], ControlLoop]  # label, colour, entry, loop


def curves(estimate: EstimateRecord, entry: Mapping[str, Any]) -> list[Curve]:
    """What there is to draw of one of the estimate's loops."""
    robot, found = stored_robot(estimate.motion or {}), []
    for name, each in compared(estimate, entry):
        law = state_feedback(estimate if each is entry else recorded(estimate))
        part = Subsystem(
            tuple(np.flatnonzero(np.isin(law.names, each["states"])).tolist()),
            tuple(map(law.command_names.index, each["commands"])),
        )
        if loop := ControlLoop.each(robot, law, [part])[0]:
            found.append((name, ACCENT if each is entry else MUTED, each, loop))
    return found


def draw(shown: Sequence[Curve], figure: Figure | None = None) -> Figure:
    """The step response, and the gain and phase of L, with what the data does not cover shaded."""
    figure = Figure() if figure is None else figure
    figure.set_size_inches(11, 2.5)
    margins = {"left": 0.05, "right": 0.985, "top": 0.88, "bottom": 0.18, "wspace": 0.2}
    step, gain, phase = figure.subplots(1, 3, gridspec_kw=margins)
    _steps(step, shown)
    crossings = [each["margins"]["crossover_hz"] for _, _, each, _ in shown if each["margins"]]
    covered = max((each["covers"] or {}).get("frequency_hz", 0.0) for _, _, each, _ in shown)
    middle = [each for each in crossings if each] or [covered or 1.0]
    low, high = min(middle) / 10**_DECADES, max(middle) * 10**_DECADES
    for _, colour, each, loop in shown:
        hertz = ANGLES / (2 * np.pi * loop.dt)
        inside = (low < hertz) & (hertz < high)
        crossover = (each["margins"] or {}).get("crossover_hz")
        for L in loop_gains(loop.closed())[loop.commands][:, inside] if inside.any() else ():
            degrees = np.degrees(np.unwrap(np.angle(L)))
            there = np.interp(crossover or middle[0], hertz[inside], degrees)
            degrees -= 360 * np.round((there + 180) / 360)
            gain.semilogx(hertz[inside], 20 * np.log10(np.abs(L) + 1e-300), color=colour)
            phase.semilogx(hertz[inside], degrees, color=colour)
        for axis in (gain, phase) if crossover else ():
            axis.axvline(crossover, color=colour, linewidth=0.7, linestyle=":")
    for axis, title, level in ((gain, "Loop gain (dB)", 0), (phase, "Loop phase (°)", -180)):
        axis.axhline(level, color=MUTED, linewidth=0.7)
        axis.margins(x=0)
        axis.set(title=title, xlabel="frequency (Hz)", xlim=axis.get_xlim())
        axis.axvspan(max(covered, low), high, color=UNCOVERED, zorder=0)
    phase.set(ylim=(-360, 0), yticks=range(-360, 1, 90))
    return figure


def _steps(axis: Any, shown: Sequence[Curve]) -> None:
    stepped = [each["step"] for _, _, each, _ in shown if each["step"]]
    if not stepped:
        axis.set(title="No state follows a step of its reference", xticks=[], yticks=[])
        return
    # A slow tail must not squeeze the rise out of sight.
    end = max(min(1.3 * each["settling_time"], 30 * each["rise_time"]) for each in stepped)
    for _, colour, _, loop in shown:
        if response := loop.step_response():
            count = response.t.searchsorted(end) + 1
            axis.plot(response.t[:count], response.y[:count], color=colour)
    axis.axhline(1, color=MUTED, linewidth=0.7)
    title = f"Unit step of {label(stepped[-1]['state'], 32)}"
    axis.set(title=title, xlabel="time (s)", xlim=(0, end))
