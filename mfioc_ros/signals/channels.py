"""Channels: the chosen values of one topic's messages, with their two times."""

from __future__ import annotations

import array
import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.fields import ABSENT, TOO_SHORT, Extractor, Walk, is_marked
from mfioc_ros.signals.selectors import Key, select, split_signal, suggest
from mfioc_ros.signals.stamps import Stamp
from mfioc_ros.support.arrays import Array

_MAX_LAYOUTS = 8
_WALKS_BEFORE_RELEARNING = 1000
_MAX_NAMES_REMEMBERED = 500


@dataclass(frozen=True)
class ChannelFault:
    """Messages that did not give a signal's value. `text` names the cause and the remedy."""

    kind: Literal["not_finite", "short_array", "missing"]
    signal: str
    count: int
    text: str


@dataclass(frozen=True)
class Channel:
    """One row for each message of a topic, in the order of arrival.

    Times are integer nanoseconds, with stamp 0 for none. A value that a message lacked is NaN.
    """

    topic: str
    signals: tuple[str, ...]
    received: Array
    stamps: Array
    values: Array
    why_missing: Mapping[str, str] = field(default_factory=dict)
    stamp: Stamp | None = None
    counts: Array | None = None  # the values of the `stamp` field, until they have become stamps

    def __len__(self) -> int:
        return len(self.received)

    def rows(self, which: slice | Array) -> Channel:
        """Some of the messages."""
        return replace(
            self,
            received=self.received[which],
            stamps=self.stamps[which],
            values=self.values[which],
            counts=None if self.counts is None else self.counts[which],
        )

    def absent(self) -> Array:
        """Where a message was about other joints, which is normal with several publishers."""
        return is_marked(self.values, ABSENT)

    def faults(self) -> list[ChannelFault]:
        """What is wrong with these messages. A joint is missing only if none of them has it."""
        found = []
        for signal, column in zip(self.signals, self.values.T, strict=True):
            absent = int(is_marked(column, ABSENT).sum())
            short = int(is_marked(column, TOO_SHORT).sum())
            not_finite = len(self) - int(np.isfinite(column).sum()) - absent - short
            share = f"of {len(self)} messages"
            why = self.why_missing.get(signal, "")
            if absent and absent == len(self):
                found.append(
                    ChannelFault("missing", signal, absent, f"no message has {signal}: {why}")
                )
            if short:
                text = f"{signal} is beyond the array's end in {short} {share}: {why}"
                found.append(ChannelFault("short_array", signal, short, text))
            if not_finite:
                text = f"{signal} is NaN or infinite in {not_finite} {share}. Check its publisher."
                found.append(ChannelFault("not_finite", signal, not_finite, text))
        return found


class ChannelBuffer:
    """Collects a topic's messages as compact numbers. Not thread-safe; its channels are."""

    def __init__(self, topic: str, signals: Sequence[str], stamp: Stamp | None = None) -> None:
        self.topic = topic
        self.signals = tuple(signals)
        self.width = len(self.signals) + (stamp is not None)  # the time field is one more value
        self._stamp = stamp
        self._extractors: list[Extractor] = []
        self._walks = 0
        self._why_missing: dict[str, str] = {}
        self._occupants: dict[str, str] = {}
        self._names_seen: dict[str, dict[str, None]] = {}
        self.clear()

    def __len__(self) -> int:
        return len(self._received)

    def add(self, message: Any, received: int) -> None:
        """Store a message that arrived at `received` nanoseconds.

        NaN, a short array or a missing joint are stored as such: see `Channel.faults`. Raises
        InputError, and stores nothing, if the message's type has no such numeric field, or if a
        chosen position now holds another joint.
        """
        for extractor in self._extractors:
            if found := extractor(message):
                break
        else:
            walk = self._walk(message)
            found = walk.stamp, walk.values
        self._values.fromlist(found[1])
        self._stamps.append(found[0])
        self._received.append(received)

    def extractor(self, message: Any) -> Extractor:
        """What reads messages laid out as this one, for `extend`. Raises what `add` would."""
        return self._walk(message).compile()

    def extend(self, received: Array, stamps: Array, values: Array) -> None:
        """Store many messages at once: `values` has a row of `width` numbers for each."""
        self._received.frombytes(np.asarray(received, np.int64).tobytes())
        self._stamps.frombytes(np.asarray(stamps, np.int64).tobytes())
        self._values.frombytes(np.asarray(values, float).tobytes())

    def channel(self) -> Channel:
        """A copy of what is stored."""
        return self._wrap(self._received[:], self._stamps[:], self._values[:])

    def take(self) -> Channel:
        """What is stored, without a copy. The buffer is left empty."""
        channel = self._wrap(self._received, self._stamps, self._values)
        self.clear()
        return channel

    def clear(self) -> None:
        """Forget every message."""
        self._received = array.array("q")
        self._stamps = array.array("q")
        self._values = array.array("d")

    def drop_oldest(self, count: int) -> None:
        """Forget the first `count` messages."""
        count = max(count, 0)
        del self._received[:count], self._stamps[:count], self._values[: count * self.width]

    def drop_before(self, received: int) -> None:
        """Forget messages older than `received`, but for the last: a reference still holds."""
        self.drop_oldest(bisect.bisect_left(self._received, received) - 1)

    def _walk(self, message: Any) -> Walk:
        time = f"{self.topic}.{self._stamp.field}" if self._stamp else None
        walk = Walk(message, self.signals, time)
        for place, name in walk.occupants.items():
            if (first := self._occupants.setdefault(place, name)) != name:
                raise InputError(
                    f"{place} is {first!r} in some messages and {name!r} in others. Select by "
                    f"name, as in {place.rpartition('[')[0]}[{first}]."
                )
        self._walks += 1
        if self._walks % _WALKS_BEFORE_RELEARNING == 0:
            self._extractors.clear()
        if len(self._extractors) < _MAX_LAYOUTS:
            self._extractors.append(walk.compile())
        for signal, why in walk.why_missing.items():
            self._why_missing[signal] = f"{why.rstrip('.')}. Check the selector and the publisher."
        for signal, names in walk.names_seen.items():
            seen = self._names_seen.setdefault(signal, {})
            if len(seen) < _MAX_NAMES_REMEMBERED:
                seen.update(dict.fromkeys(names))
        return walk

    def _wrap(self, received: Any, stamps: Any, values: Any) -> Channel:
        unknown = {signal: _unknown_name(signal, seen) for signal, seen in self._names_seen.items()}
        rows = np.asarray(values, dtype=float).reshape(len(received), self.width)
        return Channel(
            self.topic,
            self.signals,
            np.frombuffer(received, np.int64),
            np.frombuffer(stamps, np.int64),
            rows[:, : len(self.signals)],
            unknown | self._why_missing,
            self._stamp,
            None if self._stamp is None else rows[:, -1],
        )


def buffers_for(options: Options) -> list[ChannelBuffer]:
    """A buffer for each selected topic, those of the state first."""
    stamp = Stamp.of(options)
    return [ChannelBuffer(*chosen, stamp) for chosen in select(options).by_topic().items()]


def _unknown_name(signal: str, seen: Mapping[str, None]) -> str:
    steps = split_signal(signal)[1]
    keys = [step.value for step in steps if isinstance(step, Key) and isinstance(step.value, str)]
    name = next((key for key in keys if key not in seen), keys[-1])
    if not seen:
        return "the messages name no elements. Select by position, as in [0]."
    return f"nothing is named {name!r}. {suggest(name, seen, 'names')}"
