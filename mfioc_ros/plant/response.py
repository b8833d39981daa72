"""How the logged states answer the command, where a law with memory gets no plant.

A difference shows that the law lacks a rate. The last move stands in for it, and earlier commands
for what has changed it since. That runs the law, but its coefficients are no A and B.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.evidence import Evidence
from mfioc_ros.plant.filters import earlier, lagging, unbroken
from mfioc_ros.plant.forecast import MEMORIES
from mfioc_ros.plant.gather import ROWS_EACH
from mfioc_ros.plant.memory import Memory, rows_of
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

COMMANDS = 3  # the present one, the one that acted during the last move, and one for a delay
_DISTINCT = 1e-4  # of a command's deviation: less is no input
_COLLINEAR = 1e-7  # of the regressors' largest direction: less is rounding
_MOSTLY = 0.5  # of the samples must be even steps, or a run of them shows too little


@dataclass(frozen=True)
class Response:
    """`x⁺ - x = slope [x, x - x⁻, u, u⁻, u⁻⁻, 1]` for the logged states x."""

    slope: Array
    transition: Array  # of an error in the law's states, the last move and the earlier commands
    surprises: Array  # what each sample adds to that error


def responses(evidence: Evidence, linked: Array) -> Iterator[Response]:
    """One for each smoothing of the equations, since a move is mostly noise in a noisy log.

    None unless the reference or the feed-forward moves every command on its own.
    """
    law, steps = evidence.law, evidence.steps
    inputs = evidence.departure.logged / law.command_scale
    if not law.derived or np.linalg.eigvalsh(np.atleast_2d(np.cov(inputs.T)))[0] < _DISTINCT**2:
        return
    memory = Memory(law.K.shape[1], rows_of(law.derived, steps.dt))
    x, sound = law.samples.x[:, memory.own], ~law.samples.spikes
    commands = [earlier(law.applied, age) for age in range(COMMANDS)]
    causes = np.column_stack([x, x - earlier(x, 1), *commands, np.ones(len(x))])
    moves = earlier(x, -1) - x
    even = linked if steps.share is None else linked & (np.rint(steps.share) == 1)
    known, rows = (
        np.append(unbroken(links, COMMANDS)[1:], False)[:, None]
        for links in (even, even & steps.fit & sound[:-1] & sound[1:])
    )
    if rows.sum() < max(ROWS_EACH * causes.shape[1], _MOSTLY * len(x)):
        return
    centre = np.append(causes[:, :-1].mean(axis=0), 0)
    for pole in MEMORIES:
        left, right = (
            lagging(lagging(each * rows, pole), pole) for each in (causes - centre, moves)
        )
        scale = np.maximum(rms(left), 1e-300)
        slope = np.linalg.lstsq(left / scale, right, rcond=_COLLINEAR)[0].T / scale
        slope[:, -1] -= slope @ centre
        transition, entry = _closed(slope, memory, law.K)
        yield Response(slope, transition, earlier((moves - causes @ slope.T) * known, 1) @ entry.T)


def _closed(slope: Array, memory: Memory, K: Array) -> tuple[Array, Array]:
    """The step under the law, and how a surprise in the move enters it."""
    (m, n), count = K.shape, len(slope)
    states, last, before = np.split(np.eye(n + count + (COMMANDS - 1) * m), [n, n + count])
    x, commands = states[memory.own], np.vstack([-K @ states, before])
    move = slope[:, :-1] @ np.vstack([x, last, commands])
    spread, fixed = memory.spread(True)
    transition = np.vstack([fixed @ states + spread @ (x + move), move, commands[:-m]])
    return transition, np.vstack([spread, np.eye(count), np.zeros((len(before), count))])
