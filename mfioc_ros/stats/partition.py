"""Where a regression's slope changes, roughly: the best partition of whole blocks of rows."""

from __future__ import annotations

import numpy as np

from mfioc_ros.stats.regression import rms, whiten
from mfioc_ros.support.arrays import Array

_BLOCKS = 48
_MOST_PIECES = 12


def partition(x: Array, u: Array) -> list[int]:
    """The rows at which pieces begin, chosen by dynamic programming under a penalty for each."""
    count, n = x.shape
    blocks = min(_BLOCKS, count // (2 * n + 8))
    if blocks < 2:
        return [0]
    basis = whiten(x - x.mean(axis=0))[0] * np.sqrt(count)
    commands = (u - u.mean(axis=0)) / np.maximum(rms(u - u.mean(axis=0)), 1e-300)
    rows = np.column_stack([np.ones(count), basis, commands])
    size = 1 + basis.shape[1]
    edges = np.linspace(0, count, blocks + 1).astype(int)
    grams = [block.T @ block for block in np.split(rows, edges[1:-1])]
    totals = np.cumsum([np.zeros_like(grams[0]), *grams], axis=0)
    first, last = np.triu_indices(blocks + 1, 1)
    gram, length = totals[last] - totals[first], (edges[last] - edges[first])[:, None]
    cross = gram[:, :size, size:]
    slopes = np.linalg.solve(gram[:, :size, :size] + 1e-12 * count * np.eye(size), cross)
    left = np.einsum("kii->ki", gram[:, size:, size:]) - (cross * slopes).sum(axis=1)
    cost = np.full((blocks + 1, blocks + 1), np.inf)
    cost[first, last] = (length * np.log(np.maximum(left, 0) / (length - size) + 1e-8)).sum(axis=1)

    penalty = 2 * u.shape[1] * (size + 1) * np.log(count)
    while len(starts := _cheapest(cost + penalty)) > _MOST_PIECES:
        penalty *= 2
    return [int(edges[start]) for start in starts]


def _cheapest(cost: Array) -> list[int]:
    best, came_from = np.zeros(len(cost)), np.zeros(len(cost), dtype=int)
    for end in range(1, len(cost)):
        totals = best[:end] + cost[:end, end]
        came_from[end] = totals.argmin()
        best[end] = totals[came_from[end]]
    starts = [int(came_from[-1])]
    while starts[0]:
        starts.insert(0, int(came_from[starts[0]]))
    return starts
