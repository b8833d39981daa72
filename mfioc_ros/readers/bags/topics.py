"""The chosen topics of a bag, as a Recording."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import Bag, open_bag
from mfioc_ros.readers.bags.decoding import Decoder
from mfioc_ros.readers.bags.definitions import Definitions
from mfioc_ros.readers.bags.extraction import Route, extract
from mfioc_ros.readers.bags.storage import BagStream, absolute
from mfioc_ros.readers.limits import check_size
from mfioc_ros.readers.progress import counted
from mfioc_ros.signals.assemble import recording_from_channels
from mfioc_ros.signals.channels import Channel, ChannelBuffer, buffers_for
from mfioc_ros.signals.clocks import SECOND
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import suggest


def read_bag(paths: Sequence[Path], options: Options, source: str, progress: bool) -> Recording:
    """Decode the selected topics, and only those, as a stream."""
    buffers = buffers_for(options)
    definitions = Definitions(options.msg_path)
    with open_bag(*paths) as bag:
        counts = bag.counts()
        routes: dict[BagStream, Route] = {}
        samples = values = 0
        for buffer in buffers:
            streams = _streams_of(buffer.topic, counts, bag, source)
            for stream in streams:
                if stream not in routes:
                    routes[stream] = Route(Decoder(stream, definitions), [])
                routes[stream].buffers.append(buffer)
            count = sum(counts[stream] for stream in streams)
            samples, values = max(samples, count), values + count * len(buffer.signals)
        check_size(source, samples, values)
        undecodable = _fill(bag, routes, sum(counts[stream] for stream in routes), progress)
        channels = [buffer.take() for buffer in buffers]
        simulator = None
        stamped = options.stamp or any(channel.stamps.any() for channel in channels)
        if options.clock == "auto" and not stamped:
            simulator = _simulation_clock(bag, definitions)
        warnings = bag.warnings()
        began, _ = bag.span()
    for stream, count in (+undecodable).items():
        if 2 * count > counts[stream]:
            raise routes[stream].decoder.misfit()
        warnings.append(f"{count} messages of {stream.topic} are corrupt and were left out.")
    if warnings and not all(map(len, channels)):
        raise InputError(
            " ".join([f"{source} has no readable message on a chosen topic.", *warnings])
        )
    return recording_from_channels(
        channels, options, source=source, began=began, simulator=simulator, warnings=warnings
    )[0]


def _simulation_clock(bag: Bag, definitions: Definitions) -> Channel | None:
    """The bag's /clock, with its readings as stamps."""
    buffer = ChannelBuffer("/clock", ("/clock.clock.sec", "/clock.clock.nanosec"))
    routes = {
        stream: Route(Decoder(stream, definitions), [buffer])
        for stream in bag.counts()
        if absolute(stream.topic) == buffer.topic and stream.msgtype.startswith("rosgraph_msgs/")
    }
    _fill(bag, routes, 0, progress=False)
    channel = buffer.take()
    stamps = channel.values.astype(np.int64) @ [SECOND, 1]
    return replace(channel, stamps=stamps) if len(channel) else None


def _streams_of(
    topic: str, counts: Mapping[BagStream, int], bag: Bag, source: str
) -> list[BagStream]:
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


def _fill(
    bag: Bag, routes: Mapping[BagStream, Route], total: int, progress: bool
) -> Counter[BagStream]:
    """Feed the buffers, and count the messages that cannot be decoded."""
    blocks = (
        (block, {key: routes[stream] for key, stream in streams.items()})
        for storage, streams in bag.parts(routes)
        for block in storage.blocks(streams)
    )
    undecodable: Counter[BagStream] = Counter()
    for block, by_id in counted(blocks, lambda each: len(each[0].ids), total, "messages", progress):
        undecodable.update(extract(block, by_id))
    return undecodable
