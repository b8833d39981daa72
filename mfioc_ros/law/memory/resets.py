"""Integrals that are reset: by a rule that the log shows, or else wherever the residual leaps.

A rule depends on the error and the reference alone, so the integral stays a regressor:

    I[k] = (0 if reset else I[k-1]) + (dt e[k] if |e[k]| <= zone else 0)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_closing, label

from mfioc_ros.law.memory.command import Command
from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.regression import ScaleFit
from mfioc_ros.law.memory.regressors import Regressor
from mfioc_ros.law.memory.selection import energies_left
from mfioc_ros.law.memory.thresholds import CLEARLY, SMALL
from mfioc_ros.law.memory.view import view_of
from mfioc_ros.signals.derived import Derived, operate
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_JUMP = 4.0  # times the 90th percentile of the residual's steps, which is 6.6 normal deviations
_BURST = 8  # rows; between jumps that are closer, nothing is trusted
_ROWS_PER_RESET = 200  # more frequent jumps are a term of the law, and no resets
_ZONES = (0.1, 0.998)  # the narrowest and the widest, as quantiles of |e|
_GRIDS = (14, 40, 12, 12, 12)  # zones in each, and each within the best of the one before
_FEWEST = 100  # rows; in fewer, some zone fits by chance


def find_reset(command: Command, others: Sequence[Regressor], plain: Derived) -> Derived | None:
    """The integral under the rule that fits best beside other terms, if it fits clearly better."""
    log = command.log
    # After a reset the level is known, so no saturation begins a piece.
    view = view_of(
        log, log.whole.without(~command.pieces.usable | ~command.settled(others), log.steps.lost), 1
    )
    error, reference = log.error_of(plain.source)
    if view.rows < _FEWEST:
        return None
    X, y = view.columns(others), view.whiten(command.y[:, None])

    def energies(rules: Sequence[Derived]) -> Array:
        sums = np.transpose([operate(each, error, log.steps, reference) for each in rules])
        return energies_left(X, view.whiten(sums), y)

    rules = [replace(plain, zone=np.inf, reset=each) for each in ("never", "reference", "crossing")]
    left, sizes = list(energies(rules)), np.unique(np.abs(error))
    edges = (sizes[1:] + sizes[:-1]) / 2  # the rows tell no two zones apart between them
    for reset in ("outside", "never") if len(edges) else ():
        low, high = np.quantile(edges, _ZONES)
        for count in _GRIDS:
            zones = np.unique(edges[np.searchsorted(edges[:-1], np.geomspace(low, high, count))])
            zoned = [replace(plain, zone=zone, reset=reset) for zone in zones.tolist()]
            scores = energies(zoned)
            if scores.min() > (1 - MATERIAL) * left[0]:
                break
            rules.append(zoned[int(scores.argmin())])
            left.append(scores.min())
            # One reset too few or too many costs much, so the first grid's best may be far off.
            good = np.flatnonzero(scores <= scores.min() * (CLEARLY if count == _GRIDS[0] else 1))
            low, high = zones[np.clip([good[0] - 1, good[-1] + 1], 0, len(zones) - 1)]
    return rules[int(np.argmin(left))] if CLEARLY * min(left) < left[0] else None


def without_jumps(solution: ScaleFit, pieces: Pieces, settled: Array) -> Pieces:
    """Without the rows at which the residual leaps. If they are few, each begins a piece."""
    equation, rows = solution.equation, pieces.rows
    inside = (np.diff(pieces.piece) == 0) & settled[rows[:-1]] & settled[rows[1:]]
    steps = np.diff(solution.left[rows]) * inside
    usual = np.quantile(np.abs(steps[steps != 0]), 0.9) if steps.any() else 0.0
    limit = max(_JUMP * usual, SMALL * equation.y[rows].std())
    leaps = np.abs(steps) > limit
    if not leaps.any():
        return pieces
    burst = label(leaps | binary_closing(leaps, np.ones(_BURST)))[0]
    most = 2 + len(rows) / _ROWS_PER_RESET
    lasting = (np.abs(np.bincount(burst, steps)) > limit) | (burst.max() <= most)
    lasting[0] = False
    lasting &= lasting.sum() <= most
    dropped, breaks = np.zeros((2, len(pieces.usable)), dtype=bool)
    dropped[rows[1:]], breaks[rows[1:]] = burst > 0, lasting[burst]
    return pieces.without(dropped, breaks)
