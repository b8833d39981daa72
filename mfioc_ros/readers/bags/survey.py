"""The contents of a bag."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import Bag, open_bag
from mfioc_ros.readers.bags.decoding import Decoder
from mfioc_ros.readers.bags.definitions import Definitions
from mfioc_ros.readers.bags.storage import BagStream, absolute
from mfioc_ros.readers.bags.syntax import full_type_name
from mfioc_ros.readers.contents import Contents, Entry, rate
from mfioc_ros.signals.clocks import SECOND
from mfioc_ros.signals.fields import Walk
from mfioc_ros.signals.listing import list_selectors

# Several publishers may each send some joints, so one message does not show them all.
_MESSAGES_SAMPLED = 100
# A bag's index is trusted, unless it is quick to read the whole or the index spans over a day.
_QUICKLY_READ = 100_000_000  # bytes
_DAY = 86_400 * SECOND
_STRAY = 10  # times the length of the bulk of the messages, or of a minute, away from it


def survey_bag(path: Path, options: Options, source: str) -> Contents:
    """Count every topic's messages, and find selectors in the first of them."""
    definitions = Definitions(options.msg_path)
    with open_bag(path) as bag:
        counts = bag.counts()
        notes: dict[BagStream, str] = {}
        decoders = {}
        for stream in +counts:
            try:
                decoders[stream] = Decoder(stream, definitions)
            except InputError as error:
                notes[stream] = str(error)
        selectors: dict[BagStream, dict[str, None]] = {stream: {} for stream in counts}
        for stream, time, payload in _first_messages(bag, decoders):
            message = decoders[stream].decode(payload)
            if message is None:
                notes.setdefault(stream, str(decoders[stream].misfit()))
                continue
            offered = list(list_selectors(absolute(stream.topic), message))
            selectors[stream] |= dict.fromkeys(offered)
            notes[stream] = _stamping(Walk(message, offered[:1]).stamp, time) if offered else ""
        first, last, strays = _span(bag)
        warnings = (*bag.warnings(), *strays)
    duration = (last - first) / SECOND
    topics: dict[tuple[str, str], list[BagStream]] = {}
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


def _span(bag: Bag) -> tuple[int, int, list[str]]:
    """The first and last receive time, but for a few that are far from all the others."""
    first, last = bag.span()
    if last - first < _DAY and sum(s.path.stat().st_size for s in bag.storages) > _QUICKLY_READ:
        return first, last, []
    parts = [block.times.copy() for storage in bag.storages for block in storage.blocks(None)]
    if not parts:
        return first, last, []
    times = np.sort(np.concatenate(parts))
    few = math.ceil(len(times) / 10) * (len(times) > 10)
    low, high = int(times[few]), int(times[-1 - few])
    reach = _STRAY * max(high - low, 60 * SECOND)
    near = times[(times > low - reach) & (times < high + reach)]
    remark = (
        f"{len(times) - len(near)} message(s) have a receive time far from all the others, and do "
        "not count towards the length and the rates."
    )
    return int(near[0]), int(near[-1]), [remark] * (len(near) < len(times))


def _first_messages(
    bag: Bag, streams: Collection[BagStream]
) -> Iterator[tuple[BagStream, int, bytes]]:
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
