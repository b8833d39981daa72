"""The unit of stamps: that of the `stamp` option's field, and a header's that is mistaken."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.selectors import parse_selector
from mfioc_ros.signals.timing import SECOND
from mfioc_ros.support.arrays import Array

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SAME_RATE = 1.2  # the field and the receive times agree within this factor
# A simulator's clock may run this many times fast or slow. It is short of 10, so that tenths of a
# unit do not pass for the unit.
_SIMULATED_RATE = 8.0
_LARGEST = 9e18  # nanoseconds that 64 bits hold
_RATES_SAMPLED = 2000
_FEWEST = 8  # messages that show a pace
_FASTEST_SIMULATION = 100.0  # times real time, of one whose step is a whole second
_MISTAKEN_PACES = {
    f"{words} times {way}": 1000.0 ** (sign * power)
    for power, words in enumerate(("a thousand", "a million", "a billion"), 1)
    for sign, way in ((1, "faster"), (-1, "slower"))
}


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
        plain = not (
            selector.operator or selector.derivatives or selector.formula or "/" in selector.signal
        )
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


def stamp_fault(stamps: Array, received: Array) -> str | None:
    """What a comparison with the arrival times shows to be wrong with header stamps.

    A simulator may run at any pace, so only those count that a mistaken unit gives.
    """
    stamps, received = stamps[stamps != 0], received[stamps != 0]
    if len(stamps) < _FEWEST or not np.ptp(received):
        return None
    seconds, fractions = np.divmod(stamps, SECOND)
    crowded = np.mean(np.diff(seconds) == 0) > 1 / 3
    if crowded and not fractions.any() and np.ptp(seconds):
        return "are in whole seconds"
    pace = _counts_per_second((stamps - stamps[0] + 1).astype(float), received) / SECOND
    for name, factor in _MISTAKEN_PACES.items():
        if factor / _SAME_RATE < pace < factor * _SAME_RATE:
            return f"run {name} than the messages arrive, as when their unit is mistaken"
    if not fractions.any() and pace > _FASTEST_SIMULATION:
        return "count in their seconds far faster than the messages arrive"
    if crowded and fractions.max() < SECOND // 1000 and np.ptp(seconds):
        return "hold milliseconds or microseconds in nanosec"
    return None


def _counts_per_second(counts: Array, received: Array) -> float:
    """The median over long spans, which batches, pauses and a restart do not move."""
    known = np.flatnonzero(np.isfinite(counts) & (counts != 0))
    known = known[:: max(len(known) // _RATES_SAMPLED, 1)]
    span = max(len(known) // 8, min(len(known) // 2, 32), 1)
    first, last = known[:-span], known[span:]
    elapsed = (received[last] - received[first]) / 1e9
    rates = (counts[last] - counts[first])[elapsed > 0] / elapsed[elapsed > 0]
    return float(np.median(rates)) if len(rates) else 0.0
