"""Linear filters over the rows of an array."""

from __future__ import annotations

import numpy as np

from mfioc_ros.signals.filters import first_order
from mfioc_ros.support.arrays import Array

_FORGOTTEN = 0.5  # the correlation with its past at which a signal has moved on


def earlier(values: Array, rows: int) -> Array:
    """What the values were so many rows before; beyond either end they stay as they are there."""
    return np.take(values, np.arange(len(values)) - rows, axis=0, mode="clip")


def unbroken(links: Array, rows: int) -> Array:
    """The rows that are linked to so many before them. Link k joins row k to row k + 1."""
    breaks = np.cumsum(np.append(True, ~links))
    return np.asarray((breaks == earlier(breaks, rows)) & (np.arange(len(breaks)) >= rows))


def lagging(values: Array, pole: float) -> Array:
    """`z[k+1] = pole z[k] + (1 - pole) values[k]`, from zero."""
    return first_order(pole, np.vstack([np.zeros_like(values[:1]), (1 - pole) * values[:-1]]))


def mean_ahead(values: Array, rows: int) -> Array:
    """The mean of each row and those that follow it, with zeros beyond the end."""
    totals = np.vstack([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    return np.asarray((earlier(totals, -rows) - totals)[:-1] / rows)


def driven(transition: Array, pushes: Array, piece: Array, horizon: float = np.inf) -> Array:
    """`e[k] = transition e[k-1] + pushes[k]`, afresh in each piece and `horizon` rows back.

    All rows are summed at once, by doubling, so a horizon is a power of two. A transition of one
    entry for each row and column is a set of modes that step unevenly.
    """
    total, power, reach = pushes.copy(), transition.copy(), 1
    uneven = np.iscomplexobj(transition)
    while reach < min(len(total), horizon):
        if uneven:
            carried = total[:-reach] * power[reach:]
            power[reach:] = power[reach:] * power[:-reach]
        else:
            carried, power = total[:-reach] @ power.T, power @ power
        if piece[-1] != piece[0]:
            carried[piece[reach:] != piece[:-reach]] = 0
        total[reach:] += carried
        reach *= 2
    return total


def correlation_span(values: Array, most: int) -> int:
    """The rows, as a power of two up to `most`, over which the typical column stays alike."""
    values = values - values.mean(axis=0)
    energy, span = np.einsum("ij,ij->j", values, values), 1
    while 2 * span <= most:
        carried = np.einsum("ij,ij->j", values[2 * span :], values[: -2 * span])
        if np.median(carried[energy > 0] / energy[energy > 0]) < _FORGOTTEN:
            break
        span *= 2
    return span
