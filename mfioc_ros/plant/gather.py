"""From a law's samples to evidence: steps of one length, without those that were pushed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.departure import find_departure, policy_departure
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.filters import earlier
from mfioc_ros.plant.memory import Memory, find_memory
from mfioc_ros.plant.steps import SHORTEST, find_steps
from mfioc_ros.stats.instruments import past_means
from mfioc_ros.stats.outliers import fit_majority
from mfioc_ros.stats.regression import Regression, least_squares, rms
from mfioc_ros.support.arrays import Array

LINGERING = ((1, 1), (2, 2), (3, 3), (4, 5), (6, 9), (10, 17))  # rows over which commands may act
_FREQUENT, _FEW = 0.02, 5  # pushes begin in fewer than this share of the steps, plus this many
_LASTING = 0.15  # and last for less than this share of them, or of the logged terms' jumps
_JUMP = 4.0  # times the RMS of their changes
ROWS_EACH = 5  # for each regressor
_STILL = 0.5  # of the steps, in which a state must not change at all to be read off an encoder
_WILD, _LARGE = 8.0, 0.5  # times the RMS of the noise, and of the state


def gather(law: Law, hold: str) -> Transitions | None:
    """None if too few samples follow one another to show any motion."""
    samples = law.samples
    steps = find_steps(samples, policy_departure(law), ~law.outliers[:-1])
    if steps.fit.sum() < samples.x.shape[1] + 3 or not steps.dt > 0:
        return None
    memory = find_memory(law, steps) if law.decay is None else Memory(samples.x.shape[1])
    departure = find_departure(law, memory.own)
    if steps.fit.sum() < len(memory.own) + departure.rank + 3:
        return None
    moves = np.zeros((len(samples), len(memory.own)))
    moves[:-1] = np.diff(samples.x, axis=0)[:, memory.own]
    if steps.share is not None:
        moves[:-1] /= np.maximum(steps.share, SHORTEST)[:, None]
    return Transitions(law, steps, memory, departure, hold, moves, np.append(steps.fit, False))


def without_pushes(evidence: Transitions) -> Transitions:
    """Without the steps that no way of acting on the commands could have foreseen."""
    samples, departure = evidence.law.samples, evidence.departure
    usable = evidence.rows & np.append(False, samples.run[1:] == samples.run[:-1])
    calm = ~(samples.spikes | earlier(samples.spikes, -1))
    rows = _majority(evidence, evidence.regressors, usable, calm)
    if departure.whole and evidence.is_ample and (usable & calm & ~rows).any():
        # Where a command jumps, a late or slow actuator looks like a push.
        changes = evidence.seen.u - earlier(evidence.seen.u, 1)
        coming = earlier(departure.logged, -1) - departure.logged
        timing = [changes, past_means(changes, LINGERING), coming]
        if usable.sum() > ROWS_EACH * sum(term.shape[1] for term in timing):
            rows = _majority(evidence, np.hstack([evidence.regressors, *timing]), usable, calm)
    if (usable & calm & ~rows).any() and not _are_pushes(evidence, usable & calm, rows):
        rows = _within_reach(evidence, usable & calm)
    return replace(evidence, rows=rows)


def _majority(evidence: Transitions, regressors: Array, usable: Array, calm: Array) -> Array:
    def regress(rows: Array) -> Regression:
        return least_squares(regressors[rows], evidence.moves[rows], evidence.size)

    return fit_majority(regress, regressors, evidence.moves, usable, calm, evidence.seen.x)[1]


def _are_pushes(evidence: Transitions, usable: Array, kept: Array) -> bool:
    """Whether what was set aside is rare and unprompted, unlike an encoder's counts or misfit."""
    aside, logged = usable & ~kept, evidence.departure.logged
    changes = logged - earlier(logged, 1)
    jumps = usable & (np.abs(changes) > _JUMP * rms(changes)).any(axis=1)
    return bool(
        (aside & ~earlier(aside, 1)).sum() <= _FREQUENT * usable.sum() + _FEW
        and aside.sum() <= _LASTING * usable.sum()
        and (aside & jumps).sum() <= _LASTING * jumps.sum()
        and ((evidence.moves[kept] == 0).mean(axis=0) < _STILL).all()
    )


def _within_reach(evidence: Transitions, rows: Array) -> Array:
    """Without the steps that are wild even beside the noise of all of them, as a reset is."""
    residual = replace(evidence, rows=rows).least_squares().residual
    wild = np.abs(residual) > np.maximum(
        _WILD * rms(residual), _LARGE * evidence.seen.x.std(axis=0)
    )
    kept = rows.copy()
    kept[rows] = ~wild.any(axis=1)
    return kept
