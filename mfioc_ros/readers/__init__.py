"""Tables, bags and model files in; recordings and matrices out."""

from __future__ import annotations

import csv
import json

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.text import FilePath, open_text
from mfioc_ros.signals.assemble import recording_from_series
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import select, suggest
from mfioc_ros.signals.series import Series


def read_recording(path: FilePath, options: Options, progress: bool = False) -> Recording:
    """The selected signals of a whole table. Time 0 is the recording's beginning."""
    signals = select(options).signals
    with open_text(path) as file:
        header, *rows = csv.reader(file)

    def column(signal: str) -> list[float]:
        if signal in header:
            return [float(row[header.index(signal)]) for row in rows]
        name, _, index = signal.rstrip("]").partition("[")
        if name not in header:
            raise InputError(f"{path} has no column {name!r}. {suggest(name, header, 'columns')}")
        return [json.loads(row[header.index(name)])[int(index)] for row in rows]

    if options.dt:
        t = np.arange(len(rows)) * options.dt
    else:
        named = next((name for name in header if name.lower() in ("t", "time")), "time")
        t = np.array(column(options.time or named))
    series = Series(t - t[0], np.array([column(signal) for signal in signals]).T, signals)
    return recording_from_series([series], options, str(path))
