"""An estimate's whole law, run one step at a time from the logged states alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.signals.derived import Derived, from_memory
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.estimate import Estimate


class Controller:
    """`u = clip(command_offset + ff - K (x - state_offset - r) + G r)`, with the states' memory.

    It is given the states in `logged`, which are columns of K, and computes the others. Where an
    operator's source is not a state, its own column is among them, and takes the source's value.
    `limits` (m × 2) narrows the estimate's own, so that anti-windup acts at the narrower.
    """

    def __init__(self, estimate: Estimate, limits: Array | None = None) -> None:
        if estimate.K is None:
            raise InputError(f"this estimate has no gain to run: {estimate.message}")
        self._K = estimate.K
        m, n = self._K.shape
        self.derived = _derived(estimate)
        computed = {each.column for each in self.derived if each.source != each.column}
        self.logged = [column for column in range(n) if column not in computed]
        self.names = [estimate.state_names[column] for column in self.logged]
        self._all_names, self._dt = estimate.state_names, estimate.dt or 0.0
        self._G = _or_zeros(estimate.reference_gain, m, n)
        self._x0 = _or_zeros(estimate.state_offset, n)
        self._u0 = _or_zeros(estimate.command_offset, m)
        self._r0 = _or_zeros(estimate.inputs.get("reference_offset"), n)
        self._ff0 = _or_zeros(estimate.inputs.get("feedforward_offset"), m)
        self._wraps = np.isin(estimate.state_names, estimate.angles)
        moved = np.isin(estimate.state_names, estimate.inputs.get("reference") or [])
        self.needs_reference = bool(moved.any())
        self._resting_target = np.where(moved, self._x0, self._r0)
        ranges = [each for each in (estimate.command_limits, limits) if each is not None]
        self.low = np.max([np.full(m, -np.inf), *(each[:, 0] for each in ranges)], axis=0)
        self.high = np.min([np.full(m, np.inf), *(each[:, 1] for each in ranges)], axis=0)
        self.reset()

    @property
    def has_memory(self) -> bool:
        """Whether a command depends on earlier steps, so that they must come at the law's rate."""
        return bool(self.derived)

    def reset(self, state: Array | None = None) -> None:
        """Forget the past. Integrals start at their offsets and filters at rest.

        With a `state` of all n entries, the next step takes the derived ones from it instead. With
        one of the logged entries alone, integrals start at 0.
        """
        self.state = self._x0.copy()  # every state, as of the last step
        whole = state is not None and len(state) == len(self._x0)
        start = self._x0 if state is None or not whole else state
        self._start = {
            each.column: float(start[each.column] - each.offset) / each.scale
            for each in self.derived
            if whole or each.kind == "integral"
        }
        self._held: dict[int, Array] = {}  # each operator's value, for the state and the reference
        self._sources: dict[int, Array] = {}
        self._excess = np.zeros(len(self._K))
        if state is not None and not whole:
            self._held = {column: np.zeros(1) for column in self._start}

    def take_over(self, previous: Controller) -> None:
        """Go on from an earlier estimate's controller of the same robot, without a bump."""
        places = {name: column for column, name in enumerate(previous._all_names)}
        if not previous._sources or previous.names != self.names:
            return
        shapes = {(each.kind, each.source): each.column for each in previous.derived}
        for each in self.derived:
            old = places.get(self._all_names[each.column], shapes.get((each.kind, each.source)))
            if old in previous._held:
                self._held[each.column] = previous._held[old].copy()
                self._sources[each.column] = previous._sources[old]
        # An integral's level is relative to the offsets, so it is their sum that carries over.
        integrals = [each for each in self.derived if each.kind == "integral"]
        if integrals and all(each.column in self._held for each in integrals):
            gains = np.transpose([-each.scale * self._K[:, each.column] for each in integrals])
            shift = np.linalg.lstsq(gains, previous._bias() - self._bias(), rcond=None)[0]
            for each, change in zip(integrals, shift, strict=True):
                self._held[each.column][0] += change

    def step(
        self, x: Any, reference: Any = None, feedforward: Any = None, dt: float | None = None
    ) -> Array:
        """The command for the logged states `x`, `dt` seconds after the last (by default, a step).

        `reference` has an entry for each logged state or for each state. Without one, the law
        regulates about its offsets.
        """
        z, r = self._x0.copy(), self._r0.copy()
        z[self.logged] = x
        if reference is not None:
            r[self.logged if len(reference) < len(r) else slice(None)] = reference
        target = self._resting_target.copy() if reference is None else r
        before = {column: held[0] for column, held in self._held.items()}
        for each in self.derived:
            step = self._dt if dt is None or each.fixed_step else dt
            if each.kind == "integral":
                self._integrate(each, z, target, step)
                if each.source == each.column:  # its entry was the reference of its source
                    r[each.column] = self._r0[each.column]
            else:
                self._filter(each, z, r, step)
        wanted = self.wanted(z, r, feedforward)
        u: Array = np.clip(wanted, self.low, self.high)
        self.state, self._excess = z, wanted - u
        for each in self.derived:
            if each.column in before and each.kind == "integral":
                self._unwind(each, before[each.column], self._dt if dt is None else dt)
        return u

    def wanted(self, z: Array, r: Array | None, feedforward: Any = None) -> Array:
        """The command before its limits, from all n states and references, in rows or not."""
        moved = np.zeros_like(self._r0) if r is None else r - self._r0
        error = z - self._x0 - moved
        error[..., self._wraps] = wrap(error[..., self._wraps])
        wanted: Array = self._u0 - error @ self._K.T + moved @ self._G.T
        return wanted if feedforward is None else wanted + (feedforward - self._ff0)

    def _filter(self, each: Derived, z: Array, r: Array, dt: float) -> None:
        column, s = each.column, np.array([z[each.source], r[each.source]])
        if column in self._held:
            change = s - self._sources[column]
            s = self._sources[column] + (wrap(change) if each.wraps else change)
            keep, feed = each.recurrence(dt, s, s - self._sources[column])
            value = keep * self._held[column] + feed
        else:
            value = each.at_rest(s).copy()
            value[0] = self._start.get(column, value[0])
        self._held[column], self._sources[column] = value, s
        z[column], mirrored = each.scale * value + each.offset
        r[column] = mirrored if each.on_error else r[column]

    def _integrate(self, each: Derived, z: Array, target: Array, dt: float) -> None:
        error = z[each.source] - target[each.source] - each.setpoint
        if each.column in self._held:
            old = self._held[each.column][0]
            keep, feed = each.recurrence(dt, wrap(error) if each.wraps else error, 0.0)
            value = old if each.late and self._blocks(each, feed) else keep * old + feed
        else:
            value = self._start[each.column]
        kept = min(max(value, each.low), each.high)
        self._held[each.column] = self._sources[each.column] = np.array([kept])
        z[each.column] = each.scale * (value if each.late else kept) + each.offset

    def _unwind(self, each: Derived, before: float, dt: float) -> None:
        """Take back what an integral has gained while its command is saturated."""
        held, gain = self._held[each.column], -each.scale * self._K[:, each.column]
        if each.windup == "track" and gain.any():
            held -= min(each.tracking * dt, 1.0) * (gain @ self._excess) / (gain @ gain)
        elif not each.late and self._blocks(each, held[0] - before):
            held[0] = before

    def _blocks(self, each: Derived, change: float) -> bool:
        """Whether the latest saturation forbids this change of an integral."""
        push = -each.scale * self._K[:, each.column] * self._excess
        if each.windup in ("conditional", "unknown"):  # the safe guess
            return bool((push * change > 0).any())
        return each.windup == "freeze" and bool(push.any())

    def _bias(self) -> Array:
        """The command if every error but the integrals' were zero."""
        z = np.zeros_like(self._x0)
        for each in self.derived:
            if each.kind == "integral" and each.column in self._held:
                z[each.column] = each.scale * self._held[each.column][0] + each.offset
        return np.asarray(self._u0 - self._K @ (z - self._x0))


def _derived(estimate: Estimate) -> tuple[Derived, ...]:
    try:
        derived = from_memory(estimate.memory)
        if all(0 <= each.source < len(estimate.state_names) > each.column for each in derived):
            return derived
    except (TypeError, AttributeError):
        pass
    raise InputError("this estimate's memory does not describe its states. Fit it again.")


def _or_zeros(value: Any, *shape: int) -> Array:
    return np.zeros(shape) if value is None else np.array(value, dtype=float)
