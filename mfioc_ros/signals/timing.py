"""Arithmetic on sample times: typical steps, jumps back, and which samples share a tick."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from mfioc_ros.errors import InputError
from mfioc_ros.support.arrays import Array

SECOND = 1_000_000_000  # in the nanoseconds of stamps
_STEPS_SAMPLED = 20_000
_JITTER_WINDOW = 15


def typical_step(t: Array) -> float:
    """The median of the forward steps; 0 if time never advances."""
    stride = max(1, len(t) // _STEPS_SAMPLED) | 1
    for steps in (t[1::stride] - t[:-1:stride] for stride in (stride, 1)):
        if (steps > 0).any():
            return float(np.median(steps[steps > 0]))
    return 0.0


def jumps_back(t: Array) -> Array:
    """The indices at which time starts again, as opposed to a few samples out of order."""
    falls = np.flatnonzero(t[1:] < t[:-1]) + 1
    reach = np.arange(3)
    before = t[np.maximum(falls[:, None] - 1 - reach, 0)].min(axis=1)
    after = t[np.minimum(falls[:, None] + reach, len(t) - 1)].max(axis=1)
    return np.asarray(falls[(after < before) & (falls > 1) & (falls < len(t) - 1)])


def end_to_end(spans: list[tuple[float, float]], step: float, second: float) -> list[float]:
    """The shifts that lay pieces of time one after another, with a gap that none can overlook."""
    gap = min(max(second, 20 * step), 86_400 * second)
    shifts = [0 * gap]
    for (_, end), (start, _) in pairwise(spans):
        if abs(float(shifts[-1]) + end + gap - start) > 4e9 * second:
            raise InputError("time jumps to and fro by decades. Choose another clock.")
        shifts.append(shifts[-1] + end + gap - start)
    return shifts


def jump_warning(count: int) -> str:
    """What to tell the user about pieces that were laid end to end."""
    times = "once" if count == 1 else f"{count} times"
    return (
        f"Time jumps back {times}, as when a bag loops or a simulator is reset. The pieces were "
        "laid end to end with a gap between them, and start and end count along that line."
    )


def keeps_step(step: float, other: float) -> bool:
    """Whether two publishers send about one message for each of the other's."""
    return 0.8 * other < step < 1.25 * other


def steadied(t: Array, step: float) -> Array:
    """Times that advance by about `step`, with their jitter taken out.

    A running median leaves a monotone sequence as it is, so lost samples and drift survive.
    """
    regular = np.arange(len(t)) * step
    steady = median_filter(t - regular, _JITTER_WINDOW, mode="nearest")
    steady += regular
    return np.asarray(np.maximum.accumulate(steady, out=steady))


def nearest(t: Array, source: Array) -> Array:
    """For each time in `t`, the index of the nearest in the sorted `source`."""
    after = np.minimum(source.searchsorted(t), len(source) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(t - source[before] <= source[after] - t, before, after)


def sample_at(t: Array, source: Array, *, expires: bool) -> Array:
    """For each time in `t`, the index of the `source` sample of the same tick, else the last one.

    It is -1 before the source begins and, if its values expire, where one of them was lost.
    """
    if len(t) == len(source) and np.array_equal(t, source):
        return np.arange(len(t))
    step, source_step = typical_step(t), typical_step(source)
    tick = min(step, source_step or step) / 4
    index = nearest(t, source)
    if keeps_step(source_step, step):
        if np.mean(source[index] == t) < 0.5:  # not stamped alike, so each has its own jitter
            t, source = steadied(t, step), steadied(source, source_step)
            index = nearest(t, source)
            # One phase for the whole run, or an offset near half a step would flip to and fro.
            turns = np.exp(2j * np.pi * (t - source[index]) / step).mean()
            t = t - (np.angle(turns) / (2 * np.pi) * step if abs(turns) > 0.5 else 0)
            index = nearest(t, source)
            tick = step / 2
    elif not expires:  # a much faster reference still ticks with the command
        tick = min(step / 4, source_step / 2 or step)
    last = source.searchsorted(t, side="right") - 1
    if expires:
        following = np.append(source, np.inf)[last + 1]
        lost = following - source[last] > 1.5 * source_step
        last[lost & (t - source[last] > max(source_step - tick, 0))] = -1
    same_tick = np.abs(source[index] - t) <= tick
    # Of samples with the same time, the last is the one that holds.
    return np.where(same_tick, source.searchsorted(source[index], side="right") - 1, last)
