"""Carrying receive times onto the clock of a publisher that stamps its messages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.signals.bursts import as_sampled
from mfioc_ros.signals.timing import keeps_step, steadied, typical_step
from mfioc_ros.support.arrays import Array

_BLOCK = 100_000  # messages at a time, which bounds the memory
_CONTEXT = 100
_DECADES = 1e18  # in nanoseconds; keeps a wild guess within 64 bits


@dataclass(frozen=True)
class Piece:
    """A stretch of the stamped messages in which time runs forward."""

    received: Array
    stamps: Array
    shift: int = 0  # lays it after the pieces before it

    def carry(self, received: Array, into: Array) -> Array:
        """Fill in the stamps that messages which arrived at these sorted times would have had."""
        for start in range(0, len(received), _BLOCK):
            lead = min(start, _CONTEXT)
            block = received[start - lead : start + _BLOCK + _CONTEXT]
            first, last = self.received.searchsorted(block[[0, -1]])
            near = slice(max(first - _CONTEXT, 0), last + _CONTEXT)
            carried = _carry(block, as_sampled(self.received[near], block), self.stamps[near])
            into[start : start + _BLOCK] = carried[lead : lead + _BLOCK]
        return into


def _carry(received: Array, arrivals: Array, stamps: Array) -> Array:
    # Origins are subtracted as integers, since a float cannot hold Unix time in nanoseconds.
    elapsed = (stamps - stamps[0]).astype(float)
    ticks = _ticks(elapsed)
    position = _extend(
        (received - arrivals[0]).astype(float), (arrivals - arrivals[0]).astype(float), ticks
    )
    # Messages that keep step with the stamped ones do so even when they arrive in bursts.
    if keeps_step(typical_step(position), 1):
        position = steadied(position, 1)
    return np.asarray(_extend(position, ticks, elapsed).round().astype(np.int64) + stamps[0])


def _ticks(stamps: Array) -> Array:
    """Number the stamped messages, leaving room for those that a regular publisher lost."""
    steps = np.diff(stamps) / (typical_step(stamps) or 1)
    if len(steps) and np.mean(np.abs(steps - steps.round()) < 0.1) > 0.8:
        return np.append(0.0, np.maximum(steps.round(), 1).cumsum())
    return np.arange(len(stamps), dtype=float)


def _extend(x: Array, xs: Array, ys: Array) -> Array:
    """Interpolate, and go on beyond each end at the slope near that end."""
    y = np.asarray(np.interp(x, xs, ys))
    for outside, end, near in (
        (x < xs[0], 0, slice(_CONTEXT)),
        (x > xs[-1], -1, slice(-_CONTEXT, None)),
    ):
        slope = typical_step(ys[near]) / (typical_step(xs[near]) or np.inf)
        y[outside] += np.clip((x[outside] - xs[end]) * slope, -_DECADES, _DECADES)
    return y
