"""What the middleware notes of each message: when it came, who sent it, and what was lost.

Times are nanoseconds of the steady clock, which no time server steps. Imports without ROS.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_SAME_CLOCK = 5_000_000  # lags that agree within this are those of one clock
_START, _SLOW_START = 200, 500_000_000  # until this many have come, all may have been this slow
_DRIFT = 1e-4  # how fast two machines' clocks may part
_STEP = 1_000_000  # a smaller change of the wall clock is only the time between two readings
_CLOCKS = 8  # the most that are remembered
_LEARNING = 64  # messages that refine a new clock's offset; later, any change would jolt the times


@dataclass
class _Clock:
    offset: int
    messages: int = 0


class Clocks:
    """What to add to the time of sending, for each clock that has been met.

    All topics share one, so that messages from one machine keep their order across topics.
    """

    def __init__(self) -> None:
        self.own = time.monotonic_ns() - time.time_ns()  # for this machine's wall clock
        self._others: deque[_Clock] = deque(maxlen=_CLOCKS)

    def follow_wall(self) -> None:
        """Note a step of this machine's wall clock."""
        before, wall, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        if not before - _STEP < wall + self.own < after + _STEP:
            self.own = after - wall

    def offset(self, least_lag: int, settled: bool) -> int:
        """That of the clock whose fastest message took this long."""
        if -_SAME_CLOCK < least_lag - self.own < (_SAME_CLOCK if settled else _SLOW_START):
            return self.own
        for clock in self._others:
            if abs(least_lag - clock.offset) < _SAME_CLOCK:
                clock.messages += 1
                if clock.messages < _LEARNING:
                    clock.offset = min(clock.offset, least_lag)
                return clock.offset
        self._others.appendleft(_Clock(least_lag))
        return least_lag


@dataclass
class _Sender:
    sent: int
    received: int
    least_lag: int
    messages: int = 0


class Arrivals:
    """Times one topic's messages by when they were sent, which no queue distorts.

    The time of receipt only finds the sender's clock, by the least lag: with Cyclone DDS it is the
    time at which the message was taken from the queue.
    """

    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        self._senders: deque[_Sender] = deque(maxlen=_CLOCKS)
        self._last = 0

    def time(self, info: Mapping[str, Any], now: int) -> int:
        """When the next message came. `now` is the steady time at which it was taken."""
        sent, wall = info["source_timestamp"], info["received_timestamp"]
        arrival = received = min(wall + self._clocks.own, now) if wall else now
        if sent:
            sender = self._sender(sent, received)
            drift = int(_DRIFT * max(received - sender.received, 0))
            sender.least_lag = min(sender.least_lag + drift, received - sent)
            sender.sent, sender.received, sender.messages = sent, received, sender.messages + 1
            arrival = sent + self._clocks.offset(sender.least_lag, sender.messages >= _START)
        self._last = max(self._last, arrival)
        return self._last

    def _sender(self, sent: int, received: int) -> _Sender:
        """A message that was sent before the last is from a clock that stepped, or another's."""
        possible = [each for each in self._senders if sent > each.sent - _SAME_CLOCK]
        if len(possible) > 1:
            return min(possible, key=lambda each: abs(received - sent - each.least_lag))
        if not possible:
            possible.append(_Sender(sent, received, received - sent))
            self._senders.extend(possible)
        return possible[0]


class Tally:
    """Counts lost messages, and those that cut into another publisher's.

    Losses show only where messages are numbered. A second publisher shows there too, and wherever
    rclpy says who sent each message.
    """

    def __init__(self) -> None:
        self.skipped = 0
        self.interleaved = 0.0
        self.restart(1)

    def restart(self, publishers: int) -> None:
        """The publishers have changed, and a new one's numbering is no gap in an old one's."""
        self.skipped, self._publishers = 0, publishers
        self._expected: dict[bytes | None, list[int]] = {}  # each publisher's next number
        self._last_sender: bytes | None = None
        self._last_number = 0

    def note(self, info: Mapping[str, Any]) -> None:
        gid, number = info.get("publisher_gid"), info.get("publication_sequence_number")
        sender = bytes(gid["data"]) if gid else None
        if sender:  # a message that cuts in changes the sender twice
            self.interleaved += (self._last_sender not in (None, sender)) / 2
        elif number:
            self.interleaved += number <= self._last_number
        if number:
            self._count(self._expected.setdefault(sender, []), number, named=bool(sender))
        self._last_sender, self._last_number = sender, number or 0

    def _count(self, expected: list[int], number: int, named: bool) -> None:
        """Note a gap in the numbering. Where the sender is not named, it is the nearest."""
        if number not in expected:
            earlier = [other for other in expected if other < number]
            if earlier and (named or len(expected) >= self._publishers):
                self.skipped += number - max(earlier)
                expected.remove(max(earlier))
            expected.append(number)
        expected[expected.index(number)] += 1
