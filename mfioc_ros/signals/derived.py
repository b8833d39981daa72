"""States that a controller computes for itself: integrals, differences and low-passes.

With e = s less the reference of s, and a = tau / (tau + dt):

    integral(s)       I[k] = I[k-1] + dt e[k],  but for its zone and resets
    diff(s, tau)      d[k] = a d[k-1] + (1 - a) (s[k] - s[k-1]) / dt
    lowpass(s, tau)   f[k] = a f[k-1] + (1 - a) s[k]

A recording holds s in their columns. They are rebuilt once each command has its state, over the
whole window, so that gaps and the window's start are dealt with in one place.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mfioc_ros.signals.filters import first_order
from mfioc_ros.signals.ticks import GAP, median
from mfioc_ros.support.arrays import Array

Kind = Literal["integral", "diff", "lowpass"]
Reset = Literal["never", "outside", "reference", "crossing"]
Windup = Literal["unknown", "none", "freeze", "conditional", "track"]

SETTLING = 7.0  # time constants, after which a thousandth of a filter's unknown start is left
_LOST = 1.5  # steps; after a longer wait a sample is missing
_INSTANT = 1e-12  # seconds that stand in for a step of none


@dataclass(frozen=True)
class Derived:
    """A state that is `scale * kind(source) + offset`."""

    column: int
    kind: Kind
    source: int  # the column of s; the same as `column` when s is not a state itself
    tau: float = 0.0
    scale: float = 1.0
    offset: float = 0.0
    wraps: bool = False  # s is an angle
    on_error: bool = False  # the reference of s passes through the same difference or filter
    fixed_step: bool = False  # dt is the nominal step, whatever the stamps say
    # The rest concerns integrals.
    setpoint: float = 0.0  # a constant part of the reference that is not logged
    low: float = -math.inf  # the integral is clamped to these
    high: float = math.inf
    windup: Windup = "unknown"  # what it does while its command is saturated
    tracking: float = 0.0  # per second, for `track`
    late: bool = False  # the clamp or the freeze takes effect one step after its cause
    zone: float = math.inf  # it sums e only while |e| is within this
    reset: Reset = "never"  # to 0: outside the zone, at a new reference, or as e changes sign

    @property
    def linear(self) -> Derived:
        """The operator that a small change of s passes through."""
        return replace(self, offset=0.0, wraps=False, zone=math.inf, reset="never")

    def spell(self, source: str) -> str:
        """The selector that gives this state."""
        return f"{self.kind}({source}, {self.tau:.4g})" if self.tau else f"{self.kind}({source})"

    def recurrence(self, dt: Any, s: Any, change: Any, stepped: Any = False) -> tuple[Any, Any]:
        """(keep, feed) of `value[k] = keep value[k-1] + feed`, with change = s[k] - s[k-1].

        For an integral s is the error, and `stepped` says whether its reference has changed.
        """
        if self.kind == "integral":
            return 1.0 - self.is_reset(s, change, stepped), dt * s * (abs(s) <= self.zone)
        span = self.tau + np.maximum(dt, _INSTANT)
        return self.tau / span, change / span if self.kind == "diff" else s - self.tau / span * s

    def is_reset(self, e: Any, change: Any, stepped: Any) -> Any:
        """Whether an integral forgets its sum before it adds this error."""
        if self.reset == "outside":
            return abs(e) > self.zone
        if self.reset == "crossing":
            return e * (e - change) < 0
        return stepped if self.reset == "reference" else False

    def at_rest(self, s: Any) -> Any:
        """The value with which a difference or a filter starts."""
        return s if self.kind == "lowpass" else 0 * s


def to_memory(derived: Sequence[Derived]) -> dict[str, Any] | None:
    """An estimate's `memory`."""
    return {"states": [asdict(each) for each in derived]} if derived else None


def from_memory(memory: Mapping[str, Any] | None) -> tuple[Derived, ...]:
    """The inverse of `to_memory`. JSON writes a clamp that is not there as null."""
    known = {field.name for field in fields(Derived)}
    return tuple(
        Derived(**{key: value for key, value in each.items() if key in known and value is not None})
        for each in (memory or {}).get("states", ())
    )


@dataclass(frozen=True)
class Steps:
    """The steps that lead to each sample, and where the log breaks off."""

    measured: Array  # seconds
    nominal: Array
    lost: Array  # the sample before is missing
    restart: Array  # so many are missing that nothing carries over

    @classmethod
    def of(cls, t: Array, tick: Array) -> Steps:
        """From the times of successive samples and the numbers of their ticks."""
        ticks, measured = np.diff(tick, prepend=tick[:1]), np.diff(t, prepend=t[:1])
        usual = max(median(ticks[1:]), 1.0) if len(t) > 1 else 1.0
        restart = (ticks > GAP * usual) | (np.arange(len(t)) == 0)
        ticks, measured = np.where(restart, 0, ticks), np.where(restart, 0.0, measured)
        counts = np.rint(ticks / usual)
        step = measured.sum() / max(counts.sum(), 1.0)
        measured, nominal = np.where(restart, step, [measured, counts * step])
        return cls(measured, nominal, restart | (ticks > _LOST * usual), restart)

    def dt(self, derived: Derived) -> Array:
        """The steps as this state counts them."""
        return self.nominal if derived.fixed_step else self.measured

    @cached_property
    def age(self) -> Array:
        """Seconds since the last restart."""
        return self._since(self.restart)

    def _since(self, events: Array) -> Array:
        clock = np.cumsum(self.measured)
        return np.asarray(clock - np.maximum.accumulate(np.where(events, clock, 0.0)))

    def settled(self, derived: Sequence[Derived]) -> Array:
        """The samples at which no difference or filter depends on what the log lacks."""
        taus = [each.tau for each in derived if each.kind != "integral"]
        if not taus:
            return np.ones(len(self.lost), dtype=bool)
        # One lost sample disturbs a filter only a little, so half the rows are kept at least.
        settling, since_loss = SETTLING * max(taus), self._since(self.lost)
        recovered = since_loss >= min(settling, median(since_loss))
        return np.asarray(~self.lost & (self.age >= settling) & recovered)


def operate(derived: Derived, s: Array, steps: Steps, reference: Array | None = None) -> Array:
    """The integral, difference or low-pass of one signal, begun afresh at each restart.

    For an integral s is the error, and `reference` is only looked at for its steps.
    """
    if not len(s):
        return s
    if derived.wraps and derived.kind != "integral":
        turns = np.unwrap(s) - s
        return np.asarray(_run(derived, s + turns, steps) - derived.at_rest(turns))
    return _run(derived, s, steps, False if reference is None else changes(reference) != 0)


def changes(s: Array) -> Array:
    """`s[k] - s[k-1]`, and 0 in the first row."""
    return np.diff(s, axis=0, prepend=s[:1])


def _run(derived: Derived, s: Array, steps: Steps, stepped: Any = False) -> Array:
    keep, feed = derived.recurrence(steps.dt(derived), s, changes(s), stepped)
    if derived.kind != "integral":
        feed[steps.restart] = derived.at_rest(s[steps.restart])
    return first_order(keep, feed, steps.restart)


def rebuild(
    derived: Sequence[Derived], steps: Steps, x: Array, reference: Array | None
) -> tuple[Array, Array | None]:
    """The states and their references with the derived columns filled in, or appended.

    Integrals run freely from 0 at each restart: their real starts, and what limits did to them,
    are for the fit to find.
    """
    if not derived:
        return x, reference
    more = max(0, max(each.column for each in derived) + 1 - x.shape[1])
    x = np.pad(x, ((0, 0), (0, more)))
    r = np.zeros_like(x) if reference is None else np.pad(reference, ((0, 0), (0, more)))
    for each in derived:
        s, wanted = x[:, each.source], r[:, each.source].copy()
        if each.kind == "integral":
            s = s - wanted - each.setpoint
            if each.source == each.column:  # its entry was the reference of s
                r[:, each.column] = 0.0
        elif each.on_error:
            r[:, each.column] = each.scale * operate(each, wanted, steps) + each.offset
        x[:, each.column] = each.scale * operate(each, s, steps, wanted) + each.offset
    return x, None if reference is None else r
