"""The style of every chart, and SVG that can sit inside a page."""

from __future__ import annotations

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from mfioc_ros.report.markup import Markup
from mfioc_ros.report.text import printable
from mfioc_ros.support.arrays import Array

P = ParamSpec("P")

OBSERVED, MODEL = "#93c1ee", "#14213d"
INK, ACCENT, MUTED = "#33404f", "#1667b8", "#8b95a1"
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#c3cad2",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "xtick.color": "#66717e",
    "ytick.color": "#66717e",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.2,
}
_PANEL = 1.35  # inches from one row of panels to the next
_LOCK = threading.Lock()  # matplotlib's style is global, and a Dask worker has threads


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the page's style, whatever the user's own is."""
    with _LOCK, matplotlib.style.context(["default", _STYLE]):
        yield


def svg(draw: Callable[P, Figure], /, *args: P.args, **kwargs: P.kwargs) -> Markup:
    """A chart as an element of a page."""
    file = io.StringIO()
    with styled(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that matplotlib lacks are the browser's to draw
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        draw(*args, **kwargs).savefig(file, format="svg", metadata=metadata)
    head = r'.*?(viewBox="[^"]*")[^>]*>'
    body = re.sub(head, r'<svg role="img" \1>', file.getvalue(), count=1, flags=re.DOTALL)
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # every chart numbers its groups from 1
    return Markup(re.sub(r"(?<=[ML] )(\S+) (\S+) \n", _rounded, body))


def _rounded(point: re.Match[str]) -> str:
    return f"{float(point[1]):.2f} {float(point[2]):.2f} "


def label(name: str, longest: int = 48) -> str:
    """A name from a file as a chart's text: never mathematics, and short enough to fit."""
    name = printable(name)
    if len(name) > longest:
        name = f"{name[: longest // 3]}…{name[longest // 3 + 1 - longest :]}"
    return name.replace("$", r"\$")


def columns_for(count: int) -> int:
    """How many panels stand side by side."""
    return 1 if count == 1 else 2 if count <= 8 else 3 if count <= 18 else 4


def panels(figure: Figure, count: int, header: float = 0.0) -> list[Any]:
    """Fill a figure with axes over time, below `header` inches. Automatic layout is too slow."""
    columns = columns_for(count)
    rows = -(-count // columns)
    total = rows * _PANEL + 0.2 + header
    figure.set_size_inches(11, total)
    margins = {"left": 0.06, "right": 0.985, "top": 1 - (0.25 + header) / total}
    gaps = {"bottom": 0.42 / total, "wspace": 0.07 * columns, "hspace": 0.5 / (_PANEL - 0.5)}
    grid = figure.add_gridspec(rows, columns, **margins, **gaps)
    axes = [figure.add_subplot(grid[index]) for index in range(count - 1)]
    axes.append(figure.add_subplot(grid[-1, (count - 1) % columns :]))  # fills its row
    for axis in axes:
        axis.locator_params(axis="y", nbins=3)
        axis.locator_params(axis="x", nbins=12 // columns + 1)
    for axis in axes[(rows - 1) * columns :]:
        axis.set_xlabel("time (s)", labelpad=1)
    return axes


def envelope(values: Array, buckets: int) -> Array:
    """Indices of each bucket's lowest and highest value, so that thinning hides no spike."""
    count = len(values)
    if count <= 2 * buckets:
        return np.arange(count)
    size = -(-count // buckets)
    padded = np.pad(values, (0, -count % size), mode="edge").reshape(-1, size)
    unknown = np.isnan(padded)
    lowest = np.where(unknown, np.inf, padded).argmin(axis=1)
    highest = np.where(unknown, -np.inf, padded).argmax(axis=1)
    starts = np.arange(len(padded)) * size
    chosen = np.concatenate([[0, count - 1], starts + lowest, starts + highest])
    return np.unique(np.minimum(chosen, count - 1))
