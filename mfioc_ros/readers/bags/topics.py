"""The chosen topics of a bag, as a Recording."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import Bag, open_bag
from mfioc_ros.readers.bags.decoding import Decoder, Definitions, misfit
from mfioc_ros.readers.bags.storage import Stream
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.progress import with_progress
from mfioc_ros.signals.assemble import recording_from_channels
from mfioc_ros.signals.channels import Channel, ChannelBuffer
from mfioc_ros.signals.clocks import SECOND
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import select, suggest

_Route = tuple[Stream, Callable[[bytes], Any], list[ChannelBuffer]]


def read_bag(path: Path, options: Options, source: str, progress: bool) -> Recording:
    """Decode the selected topics, and only those, as a stream."""
    buffers = [ChannelBuffer(*chosen) for chosen in select(options).by_topic().items()]
    definitions = Definitions(options.msg_path)
    with open_bag(path) as bag:
        counts = bag.counts()
        routes: dict[Stream, _Route] = {}
        samples = values = 0
        for buffer in buffers:
            streams = _streams_of(buffer.topic, counts, bag, source)
            for stream in streams:
                if stream not in routes:
                    routes[stream] = stream, Decoder(stream, definitions).decode, []
                routes[stream][2].append(buffer)
            count = sum(counts[stream] for stream in streams)
            samples, values = max(samples, count), values + count * len(buffer.signals)
        check_size(source, samples, values)
        undecodable = _fill(bag, routes, sum(counts[stream] for stream in routes), progress)
        channels = [buffer.take() for buffer in buffers]
        simulator = None
        if options.clock == "auto" and not any(channel.stamps.any() for channel in channels):
            simulator = _simulation_clock(bag, definitions)
        warnings = bag.warnings()
        began, _ = bag.span()
    for stream, count in undecodable.items():
        if 2 * count > counts[stream]:
            raise misfit(stream)
        warnings.append(f"{count} messages of {stream.topic} are corrupt and were left out.")
    return recording_from_channels(
        channels, options, source=source, began=began, simulator=simulator, warnings=warnings
    )[0]


def absolute(topic: str) -> str:
    """The topic with its leading slash, which some bags leave out."""
    return "/" + topic.lstrip("/")


def _simulation_clock(bag: Bag, definitions: Definitions) -> Channel | None:
    """The bag's /clock, with its readings as stamps."""
    buffer = ChannelBuffer("/clock", ("/clock.clock.sec", "/clock.clock.nanosec"))
    routes = {
        stream: (stream, Decoder(stream, definitions).decode, [buffer])
        for stream in bag.counts()
        if absolute(stream.topic) == buffer.topic and stream.msgtype.startswith("rosgraph_msgs/")
    }
    _fill(bag, routes, 0, progress=False)
    channel = buffer.take()
    stamps = channel.values.astype(np.int64) @ [SECOND, 1]
    return replace(channel, stamps=stamps) if len(channel) else None


def _streams_of(topic: str, counts: Mapping[Stream, int], bag: Bag, source: str) -> list[Stream]:
    streams = [stream for stream in counts if absolute(stream.topic) == absolute(topic)]
    if not streams:
        known = [absolute(stream.topic) for stream in counts]
        parent = max((name for name in known if topic.startswith(f"{name}/")), key=len, default="")
        hint = suggest(topic, known, "topics")
        if parent:
            hint = f"Fields follow a dot, as in {parent}{topic[len(parent) :].replace('/', '.')}."
        raise InputError(" ".join([f"{source} has no topic {topic!r}.", hint, *bag.warnings()]))
    if not any(counts[stream] for stream in streams):
        raise InputError(
            f"{source} has no message on {topic}. `mfioc inspect` lists the topics that have some."
        )
    return [stream for stream in streams if counts[stream]]


def _fill(bag: Bag, routes: Mapping[Stream, _Route], total: int, progress: bool) -> Counter[Stream]:
    """Feed the buffers, and count the messages that cannot be decoded."""

    def routed() -> Iterator[tuple[_Route, int, bytes]]:
        for storage, streams in bag.parts(routes):
            by_id = {key: routes[stream] for key, stream in streams.items()}
            for key, time, payload in storage.messages(by_id):
                yield by_id[key], time, payload

    undecodable: Counter[Stream] = Counter()
    buffers: Sequence[ChannelBuffer]
    for (stream, decode, buffers), time, payload in with_progress(
        routed(), total, "messages", progress
    ):
        message = decode(payload)
        if message is None:
            undecodable[stream] += 1
            continue
        for buffer in buffers:
            buffer.add(message, time)
    return undecodable
