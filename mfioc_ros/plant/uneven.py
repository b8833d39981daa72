"""Steps of uneven length, as the moves that whole steps would have made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.timebase import NoLogarithmError, discretise, held_open_loop
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.stats.validation import Score, compare, held_out
from mfioc_ros.support.arrays import Array

_MOST_ROUNDS = 40
_ROUNDING = 1e-15  # of a state
_SETTLED = 0.05  # of the noise


def evened(evidence: Transitions, B: Array | None) -> Transitions:
    """With a continuous B that is known, uneven steps also show whether the command is held."""
    share = evidence.steps.share
    if share is None or np.ptp(share[evidence.rows[:-1]]) == 0:
        return evidence
    free = _even_out(evidence, None)
    if B is None or evidence.departure.rank or evidence.hold == "continuous":
        return free
    try:
        held = replace(_even_out(evidence, B), hold="sampled")
    except NoLogarithmError:
        return free
    better = evidence.hold == "sampled" or compare(_score(held), _score(free)).significant
    return held if better else free


def _score(evidence: Transitions) -> Score:
    residual = held_out(evidence.least_squares(), evidence.regressors[evidence.rows])
    return Score(np.flatnonzero(evidence.rows), residual, _ROUNDING * evidence.size)


def _even_out(evidence: Transitions, B: Array | None) -> Transitions:
    """Take from each move what its length adds to first order, by the model that results."""
    rows, dt = np.flatnonzero(evidence.rows), evidence.steps.dt
    x, s = evidence.seen.x[rows], evidence.departure.s[rows]
    share, regressors = np.asarray(evidence.steps.share)[rows], evidence.regressors[rows]
    rates = moves = (evidence.seen.x[rows + 1] - x) / share[:, None]
    fit = least_squares(regressors, moves, evidence.size)
    slope, intercept = fit.slope, fit.intercept
    for _ in range(_MOST_ROUNDS):
        loop = evidence.loop(slope, intercept)
        if B is not None:
            A = held_open_loop(loop.transition, B, evidence.K, dt)
            loop = replace(loop, response=discretise(A, B, dt)[1], held=evidence.K)
        excess = loop.moves(x, s, share) / share[:, None] - loop.moves(x, s, None)
        if not (rms(excess) <= rms(rates)).all():
            return evidence
        previous, moves = moves, rates - excess
        slope = fit.influence.T @ (moves - moves.mean(axis=0))
        intercept = moves.mean(axis=0) - regressors.mean(axis=0) @ slope
        noise = rms(moves - regressors @ slope - intercept)
        if (rms(moves - previous) <= _SETTLED * noise + _ROUNDING * evidence.size).all():
            break
    whole = evidence.moves.copy()
    whole[rows] = moves
    return replace(evidence, moves=whole)
