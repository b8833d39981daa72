"""A law's integrals, differences and low-passes, one step at a time or as a linear system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mfioc_ros.signals.derived import Derived
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array


@dataclass(eq=False)
class Operators:
    """The running values of the `derived` states, by column. `Derived` has the equations."""

    derived: Sequence[Derived]
    K: Array
    first: dict[int, float]  # the value at the first step, where it is not that of rest
    values: dict[int, Array] = field(default_factory=dict)  # for the state, and for its reference
    sources: dict[int, Array] = field(default_factory=dict)
    excess: Array | float = 0.0  # of the last command over its limits
    _before: dict[int, float] = field(default_factory=dict)

    def advance(self, z: Array, r: Array, target: Array, dt: float, nominal: float) -> None:
        """Fill in the derived entries of z and r. Integrals sum `z - target`."""
        self._before = {column: value[0] for column, value in self.values.items()}
        for each in self.derived:
            step = nominal if each.fixed_step else dt
            if each.kind != "integral":
                self._filter(each, z, r, step)
                continue
            self._integrate(each, z, target, step)
            if each.source == each.column:  # its entry was the reference of its source
                r[each.column] = 0.0

    def unwind(self, excess: Array, dt: float) -> None:
        """Anti-windup: take back what integrals have gained while their commands are saturated."""
        self.excess = excess
        for each in self.derived if excess.any() else ():
            if each.kind != "integral" or each.column not in self._before:
                continue
            value, before = self.values[each.column], self._before[each.column]
            gain = -each.scale * self.K[:, each.column]
            if each.windup == "track" and gain.any():
                value -= min(each.tracking * dt, 1.0) * (gain @ excess) / (gain @ gain)
            elif not each.late and self._blocks(each, value[0] - before):
                value[0] = before

    def integrals(self) -> Array:
        """z with only its integrals."""
        z = np.zeros(self.K.shape[1])
        for each in self.derived:
            if each.kind == "integral" and each.column in self.values:
                z[each.column] = each.scale * self.values[each.column][0] + each.offset
        return z

    def _filter(self, each: Derived, z: Array, r: Array, dt: float) -> None:
        column, s = each.column, np.array([z[each.source], r[each.source]])
        if column in self.values:
            change = s - self.sources[column]
            s = self.sources[column] + (wrap(change) if each.wraps else change)
            keep, feed = each.recurrence(dt, s, s - self.sources[column])
            value = keep * self.values[column] + feed
        else:
            value = each.at_rest(s).copy()
            value[0] = self.first.get(column, value[0])
        self.values[column], self.sources[column] = value, s
        z[column], mirrored = each.scale * value + each.offset
        r[column] = mirrored if each.on_error else r[column]

    def _integrate(self, each: Derived, z: Array, target: Array, dt: float) -> None:
        column, error = each.column, z[each.source] - target[each.source] - each.setpoint
        error = wrap(error) if each.wraps else error
        if column in self.values:
            old, (last, aim) = self.values[column][0], self.sources.get(column, (error, np.nan))
            stepped = abs(target[each.source] - aim) > 0
            keep, feed = each.recurrence(dt, error, error - last, stepped)
            value = keep * old + (0.0 if each.late and self._blocks(each, feed) else feed)
            self._before[column] *= keep  # anti-windup undoes no reset
        else:
            value = self.first[column]
        kept = min(max(value, each.low), each.high)
        self.values[column], self.sources[column] = (
            np.array([kept]),
            np.array([error, target[each.source]]),
        )
        z[each.column] = each.scale * (value if each.late else kept) + each.offset

    def _blocks(self, each: Derived, change: float) -> bool:
        """Whether the latest saturation forbids this change of an integral."""
        push = -each.scale * self.K[:, each.column] * self.excess
        if each.windup in ("conditional", "unknown"):  # the safe guess
            return bool((push * change > 0).any())
        return each.windup == "freeze" and bool(push.any())


def linear_operators(
    derived: Sequence[Derived], logged: Sequence[int], n: int, dt: float
) -> tuple[Array, Array]:
    """The matrices that give ξ⁺, and z above r, from (ξ, y, the reference of y).

    ξ holds each operator's last value, and a difference's last input.
    """
    p, order = len(logged), sum((1 + (e.kind == "diff")) * _copies(e) for e in derived)
    unit = np.eye(order + 2 * p)
    z, r = np.zeros((2, n, len(unit)))
    z[logged], r[logged] = unit[order : order + p], unit[order + p :]
    update: list[Array] = []
    for each in derived:
        integrates = each.kind == "integral"
        for signal in (z, r)[: _copies(each)]:
            s = signal[each.source] - integrates * r[each.source]
            last_value, last_input = unit[len(update)], unit[len(update) + 1]
            keep, feed = each.linear.recurrence(dt, s, s - last_input)
            update.append(keep * last_value + feed)
            signal[each.column] = each.scale * update[-1]
            update += [s] * (each.kind == "diff")
        if integrates:
            r[each.column] = 0.0
    return np.reshape(update, (order, len(unit))), np.vstack([z, r])


def _copies(each: Derived) -> int:
    """Two, where the reference passes through the same filter as the state."""
    return 1 + (each.on_error and each.kind != "integral")
