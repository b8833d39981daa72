"""The `stamp` option: a field that times messages without a header, and the unit that it is in."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.selectors import parse_selector
from mfioc_ros.support.arrays import Array

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SAME_RATE = 1.2  # the field and the receive times agree within this factor
# A simulator's clock may run this many times fast or slow. It is short of 10, so that tenths of a
# unit do not pass for the unit.
_SIMULATED_RATE = 8.0
_LARGEST = 9e18  # nanoseconds that 64 bits hold
_RATES_SAMPLED = 2000


@dataclass(frozen=True)
class Stamp:
    """A time field's path within a message, and the seconds in one count of it, if given."""

    field: str
    seconds: float | None

    @classmethod
    def of(cls, options: Options) -> Stamp | None:
        if options.stamp is None:
            return None
        selector = parse_selector(options.stamp)
        plain = not (selector.operator or selector.derivatives or "/" in selector.signal)
        if not plain or selector.scale <= 0:
            raise InputError(
                f"stamp must be a field without its topic, not {options.stamp!r}. Write it like "
                "timestamp, or with the seconds in one count, like 0.002*tick."
            )
        scaled = "*" in options.stamp
        return cls(selector.signal, selector.scale if scaled else _SECONDS.get(options.time_unit))

    def nanoseconds(self, counts: Array, received: Array, topic: str) -> tuple[Array, list[str]]:
        """The field's values as stamps, 0 where there is none, and remarks on their unit."""
        seconds, remarks = (
            (self.seconds, []) if self.seconds else self._unit(counts, received, topic)
        )
        stamps = counts * (seconds * 1e9)
        return np.where(np.abs(stamps) < _LARGEST, np.rint(stamps), 0).astype(np.int64), remarks

    def _unit(self, counts: Array, received: Array, topic: str) -> tuple[float, list[str]]:
        """The unit in which the field keeps pace with the receive times."""
        name, rate = f"{topic}.{self.field}", _counts_per_second(counts, received)
        remedy = f"Give the seconds in one count, as in stamp: 1e-6*{self.field} for microseconds."
        if not rate > 0:
            raise InputError(f"{name} does not advance as the messages come. {remedy}")
        unit, seconds = min(_SECONDS.items(), key=lambda each: abs(math.log(rate * each[1])))
        pace = rate * seconds
        if max(pace, 1 / pace) < _SAME_RATE:
            return seconds, []
        # What is not called a time may count control cycles, of any length.
        is_time = any(word in self.field.lower() for word in ("time", "stamp"))
        if not is_time or max(pace, 1 / pace) > _SIMULATED_RATE:
            raise InputError(
                f"{name} advances by {rate:.4g} a second, so its unit is unclear. {remedy}"
            )
        return seconds, [
            f"{name} was read in {unit}, as a simulator's clock at {pace:.2g} times real time. If "
            f"it is not, every time is wrong. {remedy}"
        ]


def _counts_per_second(counts: Array, received: Array) -> float:
    """The median over long spans, which batches, pauses and a restart do not move."""
    known = np.flatnonzero(np.isfinite(counts) & (counts != 0))
    known = known[:: max(len(known) // _RATES_SAMPLED, 1)]
    span = max(len(known) // 8, min(len(known) // 2, 32), 1)
    first, last = known[:-span], known[span:]
    elapsed = (received[last] - received[first]) / 1e9
    rates = (counts[last] - counts[first])[elapsed > 0] / elapsed[elapsed > 0]
    return float(np.median(rates)) if len(rates) else 0.0
