"""The captures that dSPACE's ControlDesk exports: times under `X`, and signals under `Y`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mfioc_ros.readers.tables.arrays import ArrayTable
from mfioc_ros.readers.tables.table import Table

Channels = dict[str, Mapping[str, Any]]  # by the name of their data


def capture_tables(source: str, name: str, capture: Any) -> Iterator[Table]:
    """A table for each raster, if the variable is a capture of vectors."""
    times, signals = (_channels(capture, name, axis) for axis in "XY")
    if not signals or not all("XIndex" in signal for signal in signals.values()):
        return
    for raster, (clock, time) in enumerate(times.items(), 1):
        own = {key: signal for key, signal in signals.items() if signal["XIndex"] == raster}
        columns = {key: channel["Data"] for key, channel in {clock: time, **own}.items()}
        table = ArrayTable(source, columns, len(time["Data"]))
        table.prefix, table.clock, table.known_units = f"{name}.", clock, {clock: "s"}
        table.titles = {key: _title(signal) for key, signal in own.items()}
        yield table


def _channels(capture: Any, name: str, axis: str) -> Channels:
    value = capture.get(axis) if isinstance(capture, Mapping) else None
    listed = (
        [(f"[{k}]", v) for k, v in enumerate(value)] if isinstance(value, list) else [("", value)]
    )
    return {
        f"{name}.{axis}{index}.Data": channel
        for index, channel in listed
        if isinstance(channel, Mapping) and np.ndim(channel.get("Data", ())) == 1
    }


def _title(signal: Mapping[str, Any]) -> str:
    """The signal's path in the model. Older versions put all of it in the name, in quotes."""
    parts = (signal.get(field) for field in ("Path", "Name"))
    return "/".join(part.replace('"', "") for part in parts if isinstance(part, str) and part)
