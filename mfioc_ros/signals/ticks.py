"""The rhythm of a stream of stamps: its step, its gaps and its repeated values."""

from __future__ import annotations

import numpy as np

from mfioc_ros.signals.timing import nearest
from mfioc_ros.support.arrays import Array

GAP = 4.0  # steps; across a longer silence nothing is assumed
_IRREGULAR = 0.03  # the share of repeats that outlast a sender's period


def median(values: Array) -> float:
    """The upper median, without the overhead of NumPy's, which rules short fits."""
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle])


def count_ticks(t: Array) -> tuple[float, Array]:
    """The nominal step, and the number of the tick on which each sample was taken.

    Where the stamps lie on a grid, a lost sample skips a number. Where they jitter too much to
    tell, only gaps do.
    """
    steps = np.diff(t)
    forward = steps[steps > 0]
    if not len(forward):
        return 1.0, np.arange(len(t))
    usual = median(forward)
    counts = np.maximum(np.rint(steps / usual), 1)
    on_grid = np.abs(steps / usual - counts) < 0.25
    if on_grid.mean() > 0.9:
        short = counts <= GAP
        step = float(steps[short].sum() / counts[short].sum())
    else:
        long = np.partition(forward, len(forward) * 9 // 10)[len(forward) * 9 // 10]
        short = steps <= max(GAP * usual, 2 * long)
        step = float(steps[short].mean())
        counts = np.where(short, 1, np.rint(steps / step))
    return step, np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def phase(t: Array, t_command: Array, step: float) -> float:
    """How long after a state its command is stamped, within one step.

    A command is taken to answer the last state before it, unless the two are stamped so nearly
    together that their order means nothing.
    """
    sample = t_command[:: max(1, len(t_command) // 2000)]
    offsets = (sample - t[nearest(sample, t)]) / step
    mean = np.exp(2j * np.pi * offsets).mean()
    if abs(mean) < 0.3:  # the two streams run on timers of their own
        return step / 2
    centre = (np.angle(mean) / (2 * np.pi) + 0.25) % 1 - 0.25
    return step * float(centre + median((offsets - centre + 0.5) % 1 - 0.5))


def fresh_rows(t: Array, values: Array) -> Array | slice:
    """The rows that carry news, when a log repeats its last value until the next one comes."""
    repeats = (values[1:] == values[:-1]).all(axis=1)
    if not repeats.any():
        return slice(None)
    starts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    lengths = np.diff(starts)
    if len(lengths) < 3 or (lengths > 1).mean() < 0.25 or _is_quantised(values[starts], lengths):
        return np.concatenate([[True], ~(repeats & (np.diff(t) == 0))])
    # A value that stays for several periods, as a saturated one does, was sent again in each.
    period = max(2, int(median(lengths)))
    rows = np.arange(len(values))
    run = np.searchsorted(starts, rows, side="right") - 1
    age, left = rows - starts[run], np.append(starts[1:], len(values) + period)[run] - rows
    fresh: Array = (age == 0) | ((age % period == 0) & (left >= period))
    return fresh


def _is_quantised(values: Array, lengths: Array) -> bool:
    """Whether values repeat only because they are rounded to counts.

    They then move a count at a time, or come back again and again and stay for no set time.
    """
    moves = np.abs(np.diff(values, axis=0))
    quantum = np.where(moves > 0, moves, np.inf).min(axis=0)
    if (moves < 1.5 * quantum).all(axis=1).mean() > 0.3:
        return True
    usual = median(lengths)
    irregular = (lengths > usual + max(1.0, usual / 3)).mean() > _IRREGULAR
    return bool(irregular and len(np.unique(values, axis=0)) < len(values) / 2)
