"""`Estimate.plot`: the report's main chart as a figure of pyplot's."""

from __future__ import annotations

from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mfioc_ros.errors import InputError
from mfioc_ros.report import charts, trajectories
from mfioc_ros.report.drawing import styled
from mfioc_ros.verdict.analysis import Analysis
from mfioc_ros.verdict.facts import trust

_HEADER = 0.55  # inches, for the verdict and the key


def plot(analysis: Analysis, run: int) -> Figure:
    """One run's signals under the verdict. Without samples, the poles that are trusted."""
    estimate, traces = analysis.estimate, analysis.traces
    if run not in range(max(len(traces), 1)):
        raise InputError(f"run must be from 0 to {max(len(traces) - 1, 0)}, not {run!r}.")
    figure = pyplot.figure()  # before the style, which must not undo what a notebook's backend sets
    lines = [f"{estimate.status}: {trust(estimate)}"]
    with styled():
        if traces:
            trajectories.draw(figure, traces[run], estimate, _HEADER)
            entries = trajectories.key(traces[run], estimate)
            patches = [Patch(color=colour, label=name) for name, colour in entries]
            corner = 0.055, 1 - 0.25 / figure.get_figheight()
            layout = {"ncol": len(patches), "frameon": False, "borderaxespad": 0, "handlelength": 1}
            figure.legend(handles=patches, loc="upper left", bbox_to_anchor=corner, **layout)
        elif roots := charts.trusted_poles(estimate):
            charts.poles(figure, roots, estimate.time_base == "discrete")
            figure.set_size_inches(7, 4.5)
            figure.axes[0].set_position((0.1, 0.12, 0.87, 0.74))
            lines.append(f"Poles: {charts.pole_key(roots)}")
        else:
            figure.set_size_inches(7, 0.6)
            lines.append("There are no samples to draw.")
        figure.text(0.06, 1 - 0.08 / figure.get_figheight(), "\n".join(lines), va="top", size=10)
    return figure
