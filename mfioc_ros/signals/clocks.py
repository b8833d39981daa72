"""Putting the messages of several topics on one clock.

Header stamps are exact and may be simulation time, so the first stamped publisher is the anchor.
Messages without a stamp on its clock are placed by when they arrived among the anchor's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.signals.bursts import evened
from mfioc_ros.signals.carrying import Piece
from mfioc_ros.signals.channels import Channel
from mfioc_ros.signals.publishers import (
    by_arrival,
    good_stamps,
    rows_by_publisher,
    unwind_receive_times,
    with_field_stamps,
    without_faulty_stamps,
)
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.timing import SECOND as SECOND
from mfioc_ros.signals.timing import (
    end_to_end,
    jump_warning,
    jumps_back,
    typical_step,
)
from mfioc_ros.support.arrays import Array

_SAME_CLOCK = SECOND // 4  # stamps further than this from the anchor's are on another clock
_LONGEST_LEAD = 86_400 * SECOND  # a bag that begins earlier than this was not yet on its clock


@dataclass(frozen=True)
class Clock:
    """The clock that a recording's times are on."""

    kind: Literal["header", "receive"]
    origin: int  # its reading, in nanoseconds, at the recording's time 0
    jumped_at: int | None = None  # receive time of the first message after the last jump back
    warnings: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # those of the warnings that a publisher has to mend


def on_one_clock(
    channels: Sequence[Channel],
    choice: str,
    *,
    leading: int,
    origin: int | None = None,
    began: int | None = None,
    simulator: Channel | None = None,
) -> tuple[list[Series], Clock]:
    """The channels' values against seconds on one clock.

    The first `leading` channels hold the state and command: only they can set the clock and its
    origin. `began` is the receive time at which the recording began, if that is known. The
    `simulator`'s clock messages are the anchor if no state or command is stamped.
    """
    channels, faults = without_faulty_stamps(channels) if choice == "auto" else (channels, [])
    channels, warnings = with_field_stamps(channels)
    channels, restarts, jumped_at = unwind_receive_times(channels)
    channels = [by_arrival(channel) for channel in channels]
    publishers = [rows_by_publisher(channel) for channel in channels]
    groups = [(index, rows) for index, each in enumerate(publishers) for rows in each]
    anchor = None
    if choice != "receive":
        anchor = _anchor(channels[:leading], publishers, required=choice == "header")
        if anchor is None and simulator is not None and not restarts:
            anchor = _anchor([by_arrival(simulator)], [[slice(None)]], required=False)
    began = None if restarts else began
    if anchor is None:
        times = [channel.received for channel in channels]
    else:
        pieces = _pieces(anchor)
        if len(pieces) > 1:
            restarts = max(restarts, len(pieces) - 1)
            jumped_at = int(pieces[-1].received[0]) if jumped_at is None else jumped_at
        times = [np.zeros(len(channel), dtype=np.int64) for channel in channels]
        for index, rows in groups:
            times[index][rows], remark = _place(channels[index].rows(rows), pieces, anchor.topic)
            warnings += [remark] if remark else []
        if began is not None:
            began = int(pieces[0].carry(np.array([began]), np.zeros(1, np.int64))[0])
    for place, even, remark in evened([(channels[i].topic, times[i][rows]) for i, rows in groups]):
        index, rows = groups[place]
        times[index] = times[index].copy()
        times[index][rows] = even
        warnings.append(remark)
    if origin is None:
        starts = [int(times[index][rows].min()) for index, rows in groups if index < leading]
        origin = min(starts, default=0)
        if began is not None and origin - _LONGEST_LEAD < began < origin:
            origin = began
    if restarts:
        warnings.append(jump_warning(restarts))
    kind: Literal["header", "receive"] = "receive" if anchor is None else "header"
    clock = Clock(
        kind, origin, jumped_at, tuple(dict.fromkeys([*faults, *warnings])), tuple(faults)
    )
    # Popping frees each array of nanoseconds once its seconds exist.
    return [Series((times.pop(0) - origin) / SECOND, c.values, c.signals) for c in channels], clock


def _anchor(
    channels: Sequence[Channel], publishers: list[list[slice | Array]], required: bool
) -> Channel | None:
    anchors = []
    for channel, groups in zip(channels, publishers, strict=False):
        for rows in groups:
            publisher = channel.rows(rows)
            good = good_stamps(publisher)
            if good.sum() >= 2 and 2 * np.count_nonzero(publisher.stamps) > len(publisher):
                anchors.append(publisher if good.all() else publisher.rows(good))
            elif required and len(publisher) > 1:
                raise InputError(
                    f"clock is header, but {channel.topic} has no header stamps that advance. "
                    "Set clock to auto or receive."
                )
    return anchors[0] if anchors else None


def _pieces(anchor: Channel) -> list[Piece]:
    cuts = jumps_back(anchor.stamps)
    stamps = [
        part if (part[1:] >= part[:-1]).all() else np.sort(part)
        for part in np.split(anchor.stamps, cuts)
    ]
    spans = [(part[0], part[-1]) for part in stamps]
    shifts = end_to_end(spans, int(typical_step(anchor.stamps)), SECOND)
    return [
        Piece(received, part, int(shift))
        for received, part, shift in zip(
            np.split(anchor.received, cuts), stamps, shifts, strict=True
        )
    ]


def _place(publisher: Channel, pieces: list[Piece], anchor: str) -> tuple[Array, str]:
    """One publisher's times on the anchor's clock, and what the user should know about them."""
    if len(pieces) == 1 and np.array_equal(publisher.stamps, pieces[0].stamps):
        return publisher.stamps, ""
    borders = [
        before.received[-1] + (after.received[0] - before.received[-1]) * 3 // 4
        for before, after in pairwise(pieces)
    ]
    cuts = publisher.received.searchsorted(borders)
    times = np.empty(len(publisher), np.int64)
    parts = list(
        zip(pieces, np.split(publisher.received, cuts), np.split(times, cuts), strict=True)
    )
    for piece, received, part in parts:
        piece.carry(received, part)
    remark = _restore_own_stamps(times, publisher, pieces, anchor)
    for piece, _, part in parts:
        part += piece.shift
    return times, remark


def _restore_own_stamps(times: Array, publisher: Channel, pieces: list[Piece], anchor: str) -> str:
    """Put stamps that are on the anchor's clock in place of the carried times."""
    good = good_stamps(publisher)
    placed = f"placed on the clock of {anchor} by when they were received."
    if not good.any():
        return f"Messages of {publisher.topic} have no stamps; they were {placed}"
    offsets = publisher.stamps - times
    tolerance = max(_SAME_CLOCK, 5 * typical_step(pieces[0].stamps))
    if abs(offset := float(np.median(offsets[good], overwrite_input=True))) > tolerance:
        return (
            f"The stamps of {publisher.topic} are on another clock, {offset / SECOND:+.3g} s away; "
            f"its messages were {placed}"
        )
    if len(pieces) > 1:  # a message near a jump may belong to the piece on its other side
        good &= np.abs(offsets) <= tolerance
    np.copyto(times, publisher.stamps, where=good)
    unstamped = len(good) - int(good.sum())
    remark = f"{unstamped} messages of {publisher.topic} have no usable stamp; they were {placed}"
    return remark if unstamped else ""
