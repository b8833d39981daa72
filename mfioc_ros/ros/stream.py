"""Live messages as successive pieces of one recording, made as a bag's would be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.options import Options
from mfioc_ros.signals.assemble import recording_from_channels
from mfioc_ros.signals.channels import Channel, buffers_for
from mfioc_ros.signals.clocks import SECOND, Clock
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import select, signals_of
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.signals.window import part

# The newest samples wait for more: their tick may be incomplete, and d/dt needs both sides.
_MARGIN, _DERIVATIVE_MARGIN = 8, 32
_OVERLAP = 100  # messages of the slowest topic that stay, as the context of the next piece
_LONGEST_WAIT = 120 * SECOND  # for a topic that has fallen silent
_FEWEST = 4  # values, for their median step not to be one long gap
_OVERDUE = 5  # of a topic's steps
_MOST_ROWS = 100_000


class Stream:
    """Add messages to `buffers`, and call `advance` now and then for what is new in them."""

    def __init__(self, options: Options) -> None:
        self._options = options
        selection = select(options)
        main = (*selection.state, *selection.command)
        self.buffers = {buffer.topic: buffer for buffer in buffers_for(options)}
        # The topics of the state and command. The others may speak once and then hold.
        self.leading = [
            t for t, buffer in self.buffers.items() if set(buffer.signals) & set(signals_of(main))
        ]
        self._margin = _DERIVATIVE_MARGIN if selection.looks_ahead else _MARGIN
        self._context = int(SECOND * (1 + selection.settling))
        self.restarts = 0  # each one begins a new time line
        self.faults: tuple[str, ...] = ()  # of the stamps, when they were last looked at
        self._clock: Clock | None = None
        self._cursor = -np.inf

    def restart(self, received: float = np.inf) -> None:
        """Begin a new recording with the messages from this receive time on."""
        for topic in self.leading:
            buffer = self.buffers[topic]
            buffer.drop_oldest(int(np.sum(buffer.channel().received < received)))
        self._clock, self._cursor, self.faults = None, -np.inf, ()
        self.restarts += 1

    @property
    def origin(self) -> int:
        """The stamp of the pieces' time 0, in nanoseconds."""
        return self._clock.origin if self._clock else 0

    def channels(self) -> list[Channel]:
        return [buffer.channel() for buffer in self.buffers.values()]

    def advance(self, *, ended: bool) -> Recording | None:
        """The samples after those already returned; with `ended`, up to the very last.

        Raises InputError while a signal has no value.
        """
        channels = self.channels()
        try:
            return self._next_piece(channels, ended) if all(map(len, channels)) else None
        finally:
            self._trim(channels)

    def is_one_sided(self) -> bool:
        """Whether a state or command is well overdue, by its own rate, while another comes."""
        times = [self.buffers[topic].channel().received for topic in self.leading]
        newest = max((t[-1] for t in times if len(t)), default=0)
        return any(len(t) and newest - t[-1] > SECOND + _OVERDUE * typical_step(t) for t in times)

    def _next_piece(self, channels: Sequence[Channel], ended: bool) -> Recording | None:
        known = self._clock
        if any(self._is_returning(c) or self._is_too_short(c) for c in channels):
            return None
        whole, clock = recording_from_channels(
            channels, self._options, source="live", origin=known.origin if known else None
        )
        self.faults = clock.faults
        if clock.jumped_at is not None:
            self.restart(clock.jumped_at)
            return None
        if min(len(whole.t), len(whole.t_command)) <= self._margin:
            return None
        if known and (clock.kind != known.kind or whole.t[-1] < self._cursor - 1):
            self.restart()
            return None
        t = whole.t_command
        last = -1 if ended else -1 - self._margin
        count = int(t.searchsorted(min(whole.t[last], t[last]), side="right"))
        if ended and count >= len(t) - 1:
            cut = max(whole.t[-1], t[-1]) + 1e-6
        elif 0 < count < len(t):  # between two commands, where neither can slip across it
            cut = t[count - 1] + min(t[count] - t[count - 1], typical_step(t)) / 2
        else:
            return None
        if cut <= self._cursor:
            return None
        piece = part(whole, self._cursor, cut)
        self._clock, self._cursor = clock, cut
        return replace(piece, warnings=clock.warnings)

    def _is_returning(self, channel: Channel) -> bool:
        """Whether a joint has so few values that its absence would pass for a slow rate."""
        counts = np.isfinite(channel.values).sum(axis=0)
        return channel.topic in self.leading and bool(((counts > 0) & (counts < _FEWEST)).any())

    def _is_too_short(self, channel: Channel) -> bool:
        """Whether too little time has passed to tell the unit of a time field."""
        timed = channel.stamp is not None and channel.topic in self.leading
        return timed and int(np.ptp(channel.received)) < SECOND

    def _trim(self, channels: Sequence[Channel]) -> None:
        times = [c.received for c in channels if c.topic in self.leading and len(c)]
        if times:
            needed = min(t[-_OVERLAP:][0] for t in times) - self._context
            keep = int(max(needed, max(t[-1] for t in times) - _LONGEST_WAIT))
        for buffer in self.buffers.values():
            if times:
                buffer.drop_before(keep)
            buffer.drop_oldest(len(buffer) - _MOST_ROWS)
