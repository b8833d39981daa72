"""The contents of a bag."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import Bag, open_bag
from mfioc_ros.readers.bags.decoding import Decoder, Definitions, full_type_name, misfit
from mfioc_ros.readers.bags.storage import Stream
from mfioc_ros.readers.bags.topics import absolute
from mfioc_ros.readers.contents import Contents, Entry, rate
from mfioc_ros.signals.clocks import SECOND
from mfioc_ros.signals.fields import Walk
from mfioc_ros.signals.listing import list_selectors

# Several publishers may each send some joints, so one message does not show them all.
_MESSAGES_SAMPLED = 100


def survey_bag(path: Path, options: Options, source: str) -> Contents:
    """Count every topic's messages, and find selectors in the first of them."""
    definitions = Definitions(options.msg_path)
    with open_bag(path) as bag:
        counts = bag.counts()
        notes: dict[Stream, str] = {}
        decoders = {}
        for stream in +counts:
            try:
                decoders[stream] = Decoder(stream, definitions)
            except InputError as error:
                notes[stream] = str(error)
        selectors: dict[Stream, dict[str, None]] = {stream: {} for stream in counts}
        for stream, time, payload in _first_messages(bag, decoders):
            message = decoders[stream].decode(payload)
            if message is None:
                notes.setdefault(stream, str(misfit(stream)))
                continue
            offered = list(list_selectors(absolute(stream.topic), message))
            selectors[stream] |= dict.fromkeys(offered)
            notes[stream] = _stamping(Walk(message, offered[:1]).stamp, time) if offered else ""
        first, last = bag.span()
        warnings = tuple(bag.warnings())
    duration = (last - first) / SECOND
    topics: dict[tuple[str, str], list[Stream]] = {}
    for stream in counts:
        key = absolute(stream.topic), full_type_name(stream.msgtype)
        topics.setdefault(key, []).append(stream)
    entries = []
    for (topic, msgtype), streams in sorted(topics.items()):
        count = sum(counts[stream] for stream in streams)
        found = tuple(dict.fromkeys(text for stream in streams for text in selectors[stream]))
        note = next((notes[stream] for stream in streams if notes.get(stream)), "")
        entries.append(Entry(topic, msgtype, count, rate(count, duration), found, note))
    return Contents(source, "bag", duration, None, tuple(entries), warnings)


def _first_messages(bag: Bag, streams: Collection[Stream]) -> Iterator[tuple[Stream, int, bytes]]:
    counts = bag.counts()
    wanted = Counter({stream: min(counts[stream], _MESSAGES_SAMPLED) for stream in streams})
    for storage, here in bag.parts(wanted):
        for key, time, payload in storage.messages(here):
            if (stream := here[key]) in wanted:
                yield stream, time, payload
                wanted[stream] -= 1
                if not wanted[stream]:
                    del wanted[stream]
                    if wanted.keys().isdisjoint(here.values()):
                        break


def _stamping(stamp: int, received: int) -> str:
    if not stamp:
        return "no stamps"
    return (
        "stamped" if abs(stamp - received) < SECOND else "stamped on another clock than the bag's"
    )
