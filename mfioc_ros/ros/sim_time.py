"""The simulation time at which messages arrived, from when the ticks of /clock did."""

from __future__ import annotations

import bisect

from mfioc_ros.signals.clocks import SECOND

PAUSE = SECOND  # a clock that has stood still for this long is paused
_SAME_TICK = 2_000_000  # a message this soon after a tick was sent for that tick
_TICKS_KEPT = 20_000


class SimTime:
    """Times are nanoseconds. Simulation time is laid end to end where it jumps back."""

    def __init__(self) -> None:
        self._wall: list[int] = []
        self._sim: list[int] = []
        self._shift = 0
        self._topics: dict[str, tuple[int, float]] = {}  # last arrival, and share that kept step

    @property
    def last_tick(self) -> int:
        """The steady time at which the clock last moved; 0 if it never has."""
        return self._wall[-1] if self._wall else 0

    def tick(self, wall: int, sim: int) -> int | None:
        """Note a reading of /clock. Returns the time at which it begins anew, if it jumped back."""
        jumped = bool(self._sim) and sim + self._shift < self._sim[-1]
        if jumped:
            self._shift = self._sim[-1] + SECOND - sim
        if not self._sim or sim + self._shift > self._sim[-1]:
            self._wall.append(max(wall, self.last_tick))
            self._sim.append(sim + self._shift)
        if len(self._wall) > 2 * _TICKS_KEPT:
            del self._wall[:_TICKS_KEPT], self._sim[:_TICKS_KEPT]
        return self._sim[-1] if jumped else None

    def at(self, topic: str, wall: int) -> tuple[int, bool]:
        """When a topic's next message arrived, and whether time has run since its last one.

        A topic that speaks once straight after each tick has the ticks' times. For any other,
        time is interpolated, since a clock may tick more slowly than a topic.
        """
        previous, in_step = self._topics.get(topic, (0, 0.6))
        index = bisect.bisect_right(self._wall, wall) - 1
        if index < 0:
            return self._sim[0] if self._sim else 0, False
        since, sim = self._wall[index], self._sim[index]
        first = previous < since
        self._topics[topic] = wall, 0.95 * in_step + 0.05 * (first and wall - since < _SAME_TICK)
        if index + 1 == len(self._wall) or self._wall[index + 1] - since > PAUSE:
            return sim, first
        if first and in_step > 0.3:
            return sim, True
        share = (wall - since) / (self._wall[index + 1] - since)
        return sim + int(share * (self._sim[index + 1] - sim)), True
