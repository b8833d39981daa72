"""Timing, tables and plots that all benchmarks share."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

DOCS = Path(__file__).resolve().parent.parent / "docs"

T = TypeVar("T")


def timed(work: Callable[[], T], budget: float = 0.2) -> tuple[float, T]:
    """The median CPU seconds of `work`, repeated for `budget` seconds, and its result."""
    times: list[float] = []
    while not times or sum(times) < budget:
        started = time.process_time()
        result = work()
        times.append(max(time.process_time() - started, 1e-7))
    return statistics.median(times), result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def ratio(value: float) -> str:
    return f"{value:,.0f}×" if value >= 100 else f"{value:.1f}×"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def picture(figure: Any, name: str, caption: str, quick: bool) -> str:
    """Save a Matplotlib figure for the docs, unless the run is quick, and link to it."""
    if not quick:
        (DOCS / "images").mkdir(parents=True, exist_ok=True)
        figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)
    return f"![{caption}](images/{name}.png)"
