"""Commands that pass their given limit: only the motion shows whether a clamp acted on them."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.law import Law
from mfioc_ros.plant.departure import policy_departure
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.gather import LINGERING, ROWS_EACH
from mfioc_ros.stats.instruments import past_means
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array

_RARELY = 1e-3  # how often chance alone prefers a reading
_NEGLIGIBLE = 1e-5  # of a signal: what written digits leave

Clamp = Literal["acted", "absent", "open"]


def read_clamps(evidence: Transitions) -> tuple[Law, dict[int, Clamp]]:
    """The law without the limits that the motion refutes, and what it says of each one passed."""
    law, clamps = evidence.law, dict[int, Clamp]()
    for command in np.flatnonzero((law.applied != law.samples.u).any(axis=0)).tolist():
        lifted = _without_limit(law, command)
        clamps[command] = _compare(evidence, law, lifted)
        law = lifted if clamps[command] == "absent" else law
    return law, clamps


def _without_limit(law: Law, command: int) -> Law:
    low, high = law.limits.low.copy(), law.limits.high.copy()
    low[command], high[command] = -np.inf, np.inf
    return replace(law, form=replace(law.form, limits=replace(law.limits, low=low, high=high)))


def _compare(evidence: Transitions, clamped: Law, lifted: Law) -> Clamp:
    """A likelihood-ratio test, since a clamp can touch too few blocks to hold any out."""
    moves = evidence.moves[evidence.rows]
    floor = _NEGLIGIBLE * rms(moves) + 1e-300
    causes = [_causes(evidence, law)[evidence.rows] for law in (clamped, lifted)]
    with_clamp, without = (
        np.maximum(rms(least_squares(each, moves, evidence.size).residual), floor)
        for each in causes
    )
    gain = 2 * len(moves) * np.log(without / with_clamp).sum()
    chance = chdtri(moves.shape[1] * causes[0].shape[1], _RARELY)
    if gain > chance:
        return "acted"
    return "absent" if gain < -chance or (without <= floor).all() else "open"


def _causes(evidence: Transitions, law: Law) -> Array:
    """The state and the departure, and where added commands could show a delay, their past."""
    s = policy_departure(law)
    s = s * (s.std(axis=0) > _NEGLIGIBLE * law.command_scale)
    present = np.hstack([law.samples.x, s])
    both = np.hstack([present, past_means(present, LINGERING)])
    ample = evidence.rows.sum() > ROWS_EACH * both.shape[1]
    return both if ample and evidence.departure.logged.any() else present
