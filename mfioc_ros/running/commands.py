"""An estimate's law, run over a log."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.running.arguments import checked_times, rows
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.numbers import seconds
from mfioc_ros.support.record import EstimateRecord


def commands(
    estimate: EstimateRecord, t: Any, x: Any, reference: Any, feedforward: Any, signals: Any
) -> Array:
    """Row k answers the state `lag` rows before it. Rows with no such state repeat the nearest."""
    law, times = control_law(estimate), checked_times(seconds("t", t))
    count, p = len(times), len(law.names)
    y = np.asarray(rows("x", [] if x is None else x, count, {p}))
    widths = {len(law.reference_names), *([] if estimate.observer else [len(law.state_names)])}
    r = rows("reference", reference, count, widths)
    ff = rows("feedforward", feedforward, count, {len(law.command_names)})
    given = signals if isinstance(signals, Mapping) or hasattr(signals, "columns") else {}
    if missing := [name for name in law.extra_names if name not in given]:
        raise InputError(f"this law needs {missing[0]}. Give signals={{{missing[0]!r}: values}}.")
    extra = {
        name: np.asarray(rows(name, given[name], count, {1}))[:, 0] for name in law.extra_names
    }

    lag = estimate.inputs["lag"]
    if lag is None:
        lag = round((estimate.delay or 0.0) / (law.dt or 1.0))
    answered = np.arange(max(math.ceil(lag), 0), count + min(math.floor(lag), 0))
    if not len(answered):
        raise InputError(f"the command lags its state by {lag:g} rows. Give more rows than that.")
    nearest, fraction = answered - round(lag), lag - round(lag)
    toward = y[nearest - int(np.sign(fraction))] - y[nearest]
    seen = y[nearest] + abs(fraction) * np.where(
        np.isin(law.names, estimate.angles), wrap(toward), toward
    )
    r, ff = (None if each is None else each[answered] for each in (r, ff))
    u = law.run(times[nearest], seen, r, ff, {name: each[answered] for name, each in extra.items()})
    return np.pad(u, ((answered[0], count - 1 - answered[-1]), (0, 0)), mode="edge")
