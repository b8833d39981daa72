"""An estimate as a control law for another robot. Imports without ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.support.arrays import Array


class Law:
    """`u = command_offset - K (x - state_offset)`, for x in the order of the selectors `state`."""

    def __init__(self, estimate: Estimate, state: Sequence[str], commands: int) -> None:
        if estimate.status != "ok" or estimate.K is None:
            raise InputError(f"its status is {estimate.status}. Only an ok estimate is followed.")
        m, n = estimate.K.shape
        if n != len(state):
            raise InputError(
                f"it has {n} states ({', '.join(estimate.state_names)}) and state selects "
                f"{len(state)}. Select the same ones."
            )
        if m != commands:
            raise InputError(
                f"it has {m} commands and command_limit has {commands}. Give one limit for each."
            )
        self._K, self._order = estimate.K, _order(estimate.state_names, state)
        self._x0 = np.zeros(n) if estimate.state_offset is None else estimate.state_offset
        self._u0 = np.zeros(m) if estimate.command_offset is None else estimate.command_offset
        self._wraps = np.isin(estimate.state_names, estimate.angles)

    def __call__(self, x: Array) -> Array:
        error = x[self._order] - self._x0
        error[self._wraps] = (error[self._wraps] + math.pi) % math.tau - math.pi
        return np.asarray(self._u0 - self._K @ error)


def _order(names: Sequence[str], state: Sequence[str]) -> list[int]:
    """Where in `state` each name is: by selector, else by field path, else by position."""
    fields = [name.partition(".")[2] or name for name in names]
    own_fields = [selector.partition(".")[2] for selector in state]
    for wanted, offered in ((names, state), (fields, own_fields)):
        if len(set(wanted)) == len(wanted) and set(wanted) == set(offered):
            return [offered.index(name) for name in wanted]
    for name, field, own_field in zip(names, fields, own_fields, strict=True):
        if field != own_field and field in own_fields:
            raise InputError(
                f"its state {name} is at another place in state, and the other names do not all "
                f"match. List state in its order: {', '.join(names)}."
            )
    return list(range(len(names)))
