"""What a recording holds: its channels, with counts, rates and selectors."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Entry:
    """A topic or a column."""

    name: str
    type: str
    count: int
    rate: float | None  # in Hz, over the recording's duration
    selectors: tuple[str, ...]
    note: str = ""


@dataclass(frozen=True)
class Contents:
    source: str
    kind: str  # "bag", "table", or "log" for several tables that each have their own time
    duration: float | None
    time: str | None  # a table's time column
    channels: tuple[Entry, ...]
    warnings: tuple[str, ...]
    gains: dict[str, float] = field(default_factory=dict)  # an autopilot's, as its log has them
    possible_times: tuple[str, ...] = ()  # without a time column, those that advance like one


def rate(count: int, duration: float | None) -> float | None:
    """Samples a second, if there are enough to tell."""
    return (count - 1) / duration if duration and count > 1 else None
