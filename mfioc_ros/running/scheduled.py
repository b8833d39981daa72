"""A scheduled law on the plant that varies with it, run freely."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.controller.schedule import Knots, ScheduledFeedback
from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.plant.along_fit import nominal_moves
from mfioc_ros.running.arguments import checked_times, numbers, rows
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord

_MOST_STEPS = 1_000_000


def run_along(
    estimate: EstimateRecord, t: Any, x0: Any, reference: Any, feedforward: Any, signals: Any
) -> tuple[Array, Array]:
    """`z⁺ = A(s) z + B(s) v + drift(s)` under the law. Unless given, a logged s is its median."""
    law, plant = control_law(estimate), (estimate.schedule or {}).get("plant")
    if not plant or not isinstance(law, ScheduledFeedback) or law.derived:
        raise InputError("this estimate has no plant along its schedule to run. Give `dynamics`.")
    (m, n), times, start = law.policy.K.shape, checked_times(t), numbers("x0", x0)
    if start.shape != (n,) or not np.isfinite(start).all():
        raise InputError(f"x0 must be {n} finite numbers, one for each state.")
    steps = (times - times[0]) / plant["dt"]
    if steps[-1] >= _MOST_STEPS:
        raise InputError(f"t spans over {_MOST_STEPS:,} steps. Check that it is in seconds.")
    ticks = np.arange(int(np.ceil(steps[-1] - 1e-6)) + 2)
    latest = np.searchsorted(np.rint(steps), ticks, "right") - 1
    r, ff, extra = _inputs(law, len(times), reference, feedforward, signals)
    r, ff, extra = r[latest], ff[latest], {name: each[latest] for name, each in extra.items()}
    stack = np.dstack([plant["A"], plant["B"], plant["drift"]])
    model = Knots(np.array(plant["points"]), plant["interpolation"] == "cubic").through(stack)
    tracks, nominal = plant["about"] == "reference", np.vstack([nominal_moves(r), 0 * start])

    x, u, memory = np.tile(start, (len(ticks) + 1, 1)), np.empty((len(ticks), m)), law.start(start)
    for k in ticks:
        now = {name: each[k] for name, each in extra.items()}
        u[k] = law.step(memory, x[k], r[k], ff[k], now, plant["dt"])
        seen = memory.inputs
        assert seen is not None
        z, v = (seen.error[0], u[k] - ff[k]) if tracks else (x[k], u[k])
        move = model(law.table.variable.values(seen)[0]) @ np.concatenate([z, v, [1.0]]) - z
        x[k + 1] = x[k] + move + tracks * nominal[k]
    whole = np.floor(steps + 1e-6).astype(int)
    return x[whole] + (steps - whole)[:, None] * (x[whole + 1] - x[whole]), u[whole]


def _inputs(
    law: ScheduledFeedback, count: int, reference: Any, feedforward: Any, signals: Any
) -> tuple[Array, Array, dict[str, Array]]:
    (m, n), variable = law.policy.K.shape, law.table.variable
    given = {
        "reference": rows("reference", reference, count, {n}),
        "feedforward": rows("feedforward", feedforward, count, {m}),
    }
    if variable.source in given and given[variable.source] is None:
        raise InputError(f"this law is scheduled on {variable.name}. Give the {variable.source}.")
    resting = law.resting_reference, law.resting_feedforward
    r, ff = (
        np.tile(rest, (count, 1)) if values is None else values
        for values, rest in zip(given.values(), resting, strict=True)
    )
    named = signals if isinstance(signals, Mapping) or hasattr(signals, "columns") else {}
    extra = {variable.name: np.full(count, law.table.median)}
    for name in law.extra_names:
        if name in named:
            extra[name] = np.asarray(rows(name, named[name], count, {1}))[:, 0]
        elif name != variable.name:
            raise InputError(f"this law needs {name}. Give signals={{{name!r}: values}}.")
    return r, ff, extra
