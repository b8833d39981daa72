"""A topic's publishers: which messages are whose, and which of their times can be believed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from mfioc_ros.errors import InputError
from mfioc_ros.signals.channels import Channel
from mfioc_ros.signals.fields import ABSENT, is_marked
from mfioc_ros.signals.stamps import stamp_fault
from mfioc_ros.signals.timing import SECOND, end_to_end, jumps_back, typical_step
from mfioc_ros.support.arrays import Array

_JUDGED = 100_000  # of a publisher's last stamps, which are enough to show a fault


def with_field_stamps(channels: Sequence[Channel]) -> tuple[list[Channel], list[str]]:
    """The channels, stamped by the `stamp` field where they have it, and remarks on that."""
    stamped, remarks, lacking = list(channels), [], []
    for index, channel in enumerate(channels):
        if channel.stamp is None or channel.counts is None:
            continue
        if is_marked(channel.counts, ABSENT).all():
            lacking.append(channel.why_missing.get(f"{channel.topic}.{channel.stamp.field}", ""))
        elif len(channel) > 1:  # one message, such as a set point, holds from when it came
            stamps, said = channel.stamp.nanoseconds(
                channel.counts, channel.received, channel.topic
            )
            stamped[index] = replace(channel, stamps=stamps, counts=None)
            remarks += said
    if len(lacking) == len(channels):
        raise InputError(f"no selected topic has the field that stamp names: {lacking[0]}")
    return stamped, remarks


def without_faulty_stamps(channels: Sequence[Channel]) -> tuple[list[Channel], list[str]]:
    """The channels without the header stamps that their arrival contradicts, and the faults."""
    sound, faults = list(channels), []
    for index, channel in enumerate(channels):
        by_field = channel.counts is not None and np.isfinite(channel.counts).any()
        for rows in [] if by_field else rows_by_publisher(channel):
            if fault := stamp_fault(
                channel.stamps[rows][-_JUDGED:], channel.received[rows][-_JUDGED:]
            ):
                stamps = sound[index].stamps.copy()
                stamps[rows] = 0
                sound[index] = replace(channel, stamps=stamps)
                faults.append(
                    f"The stamps of {channel.topic} {fault}, so its messages are timed by their "
                    "arrival. Stamp them in seconds and nanoseconds, or set clock to header if "
                    "the stamps are right."
                )
    return sound, faults


def by_arrival(channel: Channel) -> Channel:
    if (channel.received[1:] >= channel.received[:-1]).all():
        return channel
    return channel.rows(np.argsort(channel.received, kind="stable"))


def rows_by_publisher(channel: Channel) -> list[slice | Array]:
    """The rows of each publisher, told apart by which joints their messages hold."""
    absent = channel.absent()
    if not absent.any():
        return [slice(None)] if len(channel) else []
    patterns = np.packbits(absent, axis=1)
    _, first, group = np.unique(
        patterns.view(f"V{patterns.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    groups = [np.flatnonzero(group == g) for g, row in enumerate(first) if not absent[row].all()]
    groups.sort(key=len, reverse=True)
    return [*groups]


def good_stamps(publisher: Channel) -> Array:
    """Which stamps tell the time: not those that are unset, stuck or far from their neighbours."""
    stamps = publisher.stamps
    good = stamps != 0
    if len(stamps) < 2 or not good.any():
        return np.asarray(good)
    # A simulation's first stamp is a true zero.
    good[:-1] |= good[1:] & (stamps[1:] <= 2 * typical_step(stamps))
    repeated = stamps[1:] == stamps[:-1]
    if 3 * repeated.sum() > len(repeated):  # the publisher's clock ticks more slowly than it does
        changed = (publisher.values[1:] != publisher.values[:-1]).any(axis=1)
        if 3 * (repeated & changed).sum() > len(repeated) or repeated.all():
            good[1:] &= ~repeated
            good[0] &= not repeated.all()
    set_stamps = stamps[good]
    if (set_stamps[1:] < set_stamps[:-1]).any():
        usual = median_filter(set_stamps.astype(float), 5, mode="nearest")
        good[good] = np.abs(set_stamps - usual) < max(SECOND, 100 * typical_step(set_stamps))
    return np.asarray(good)


def unwind_receive_times(channels: Sequence[Channel]) -> tuple[list[Channel], int, int | None]:
    """Make receive times run forward, which under simulation time they need not."""
    cuts = [_restarts(channel) for channel in channels]
    restarts = max(map(len, cuts))
    if not restarts:
        return list(channels), 0, None
    split = [np.split(channel.received, at) for channel, at in zip(channels, cuts, strict=True)]
    complete = [parts for parts in split if len(parts) == restarts + 1]
    spans = [
        (min(part.min() for part in parts), max(part.max() for part in parts))
        for parts in zip(*complete, strict=True)
    ]
    shifts = end_to_end(spans, int(typical_step(complete[0][0])), SECOND)
    unwound = [
        replace(c, received=np.concatenate([p + s for p, s in zip(parts, shifts, strict=False)]))
        for c, parts in zip(channels, split, strict=True)
    ]
    return unwound, restarts, int(spans[-1][0])


def _restarts(channel: Channel) -> Array:
    cuts = jumps_back(channel.received)
    # A tool may write all of one publisher's messages and then all of the next one's.
    if len(cuts) and not any(
        len(jumps_back(channel.received[r])) for r in rows_by_publisher(channel)
    ):
        return cuts[:0]
    return cuts
