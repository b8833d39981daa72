"""Taking the chosen fields from a block of messages: many at once where they share a layout."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.readers.bags.decoding import Decoder, unpacked
from mfioc_ros.readers.bags.storage import ZSTD_MAGIC, BagStream, Block, byte_rows, in_blocks
from mfioc_ros.signals.channels import ChannelBuffer
from mfioc_ros.support.arrays import Array

_WORTH_A_TRACE = 50  # messages; so many are decoded one by one in the time that a layout takes
_VAIN_TRACES = 3  # after these, the messages of that size are taken to be all different

# Some messages of a block, the first of them, and one whose numbers are columns of them all.
Group = tuple[Array, Any, Any]


@dataclass(frozen=True)
class Route:
    """Where the messages of a stream go."""

    decoder: Decoder
    buffers: list[ChannelBuffer]


def extract(block: Block, routes: Mapping[int, Route]) -> Counter[BagStream]:
    """Add the messages to their buffers in order, and count those that cannot be decoded."""
    undecodable: Counter[BagStream] = Counter()
    for buffer in dict.fromkeys(buffer for route in routes.values() for buffer in route.buffers):
        # A topic may have several streams, as in ROS 1, where each publisher has one.
        decoders = {key: route.decoder for key, route in routes.items() if buffer in route.buffers}
        lost: Counter[BagStream] = Counter()
        for own in _unpacked(block.take(np.isin(block.ids, list(decoders)))):
            with np.errstate(invalid="ignore", over="ignore"):  # fields may hold anything
                lost += _add(own, decoders, buffer)
        undecodable |= lost  # buffers may share a stream
    return undecodable


def _add(
    block: Block, decoders: Mapping[int, Decoder], buffer: ChannelBuffer
) -> Counter[BagStream]:
    count = len(block.ids)
    stamps, values = np.zeros(count, np.int64), np.empty((count, buffer.width))
    done = np.zeros(count, dtype=bool)
    for key, decoder in decoders.items():
        for rows, first, columns in _groups(block, np.flatnonzero(block.ids == key), decoder):
            if found := buffer.extractor(first)(columns):
                where = slice(None) if len(rows) == count else rows
                stamps[where], done[where] = found[0], True
                for target, column in zip(values.T, found[1], strict=True):
                    target[where] = column
    undecodable: Counter[BagStream] = Counter()
    start, others = 0, np.flatnonzero(~done)
    for row, (key, time, payload) in zip(
        others.tolist(), block.take(others).messages(), strict=True
    ):
        if start < row:
            buffer.extend(block.times[start:row], stamps[start:row], values[start:row])
        start = row + 1
        if (message := decoders[key].decode(payload)) is None:
            undecodable[decoders[key].stream] += 1
        else:
            buffer.add(message, time)
    buffer.extend(block.times[start:], stamps[start:], values[start:])
    return undecodable


def _groups(block: Block, rows: Array, decoder: Decoder) -> Iterator[Group]:
    """The large groups of these messages that agree in their size, strings and arrays' lengths."""
    sizes, counts = np.unique(block.sizes[rows], return_counts=True)
    for size in sizes[counts >= _WORTH_A_TRACE]:
        rest = rows[block.sizes[rows] == size]
        data, vain = byte_rows(block.data, block.starts[rest], size), 0
        while len(rest) >= _WORTH_A_TRACE and vain < _VAIN_TRACES:
            payload = block.payload(rest[0])
            alike = np.arange(len(rest)) == 0
            if layout := decoder.layout(payload):
                structure = data.take(layout.structure, axis=1)
                alike = (structure == structure[0]).all(axis=1)
            many = layout and alike.sum() >= _WORTH_A_TRACE
            columns = many and decoder.layout(payload, data if alike.all() else data[alike])
            if layout and columns:
                yield rest[alike], layout.message, columns.message
            vain += not columns
            rest, data = rest[~alike], data[~alike]


def _unpacked(block: Block) -> Iterable[Block]:
    """The messages themselves, in a bag that compresses each one."""
    if not len(block.ids) or not block.payload(0).startswith(ZSTD_MAGIC):
        return [block]
    return in_blocks((key, time, unpacked(payload)) for key, time, payload in block.messages())
