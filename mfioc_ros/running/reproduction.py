"""An estimate's model, run freely from any state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from mfioc_ros.errors import InputError
from mfioc_ros.plant.timebase import discretise
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.estimate import Estimate


def free_run(estimate: Estimate, t: Any, x0: Any) -> tuple[Array, Array]:
    """The states and commands at times `t`, from `x0` at `t[0]`."""
    K, closed_loop, rest = estimate.K, estimate.closed_loop, estimate.state_offset
    if K is None or closed_loop is None or rest is None:
        raise InputError(f"this estimate has no closed loop to run: {estimate.message}")
    try:
        times, start = np.array(t, dtype=float), np.array(x0, dtype=float)
    except (TypeError, ValueError) as cause:
        raise InputError("t and x0 must be lists or arrays of numbers.") from cause
    if start.shape != rest.shape or not np.isfinite(start).all():
        raise InputError(f"x0 must be {len(rest)} finite numbers, one for each state.")
    if times.ndim != 1 or not len(times) or not (np.diff(times, prepend=times[0]) >= 0).all():
        raise InputError("t must be a list of finite times that never decrease.")
    error = start - rest
    angles = [estimate.state_names.index(name) for name in estimate.angles]
    error[angles] = wrap(error[angles])
    elapsed = times - times[0]

    if estimate.time_base == "discrete":
        assert estimate.dt is not None
        seen = errors = _powers(closed_loop, error, np.rint(elapsed / estimate.dt))
    elif estimate.command_hold and estimate.B is not None:
        hold, B = estimate.command_hold, estimate.B

        def step(duration: float) -> Array:
            transition, response = discretise(closed_loop + B @ K, B, duration)
            return np.asarray(transition - response @ K)

        ticks = np.floor(elapsed / hold + 1e-6)
        seen = _powers(step(hold), error, ticks)
        since, which = np.unique(np.round(elapsed - ticks * hold, 12), return_inverse=True)
        errors = np.einsum("kij,kj->ki", np.array([step(part) for part in since])[which], seen)
    else:
        lengths, which = np.unique(np.round(np.diff(elapsed), 15), return_inverse=True)
        steps = [scipy.linalg.expm(closed_loop * length) for length in lengths]
        seen = errors = np.array([error] + [error := steps[index] @ error for index in which])
    return rest + errors, estimate.command_offset - seen @ K.T


def _powers(step: Array, start: Array, counts: Array) -> Array:
    state, states = start, []
    for more in np.diff(counts, prepend=0).astype(int):
        state = np.linalg.matrix_power(step, more) @ state
        states.append(state)
    return np.array(states)
