"""How the logged states answer the command, where a law with memory gets no plant.

A difference shows that the law lacks a rate. The last move stands in for it, and earlier commands
for what has changed it since. That runs the law, but its coefficients are no A and B.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.departure import moving_reference
from mfioc_ros.plant.evidence import Transitions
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


def responses(evidence: Transitions, linked: Array) -> Iterator[Response]:
    """One for each smoothing of the equations, since a move is mostly noise in a noisy log.

    None unless the reference or the feed-forward moves every command on its own.
    """
    law, steps = evidence.law, evidence.steps
    if not law.derived or not _drives_every_command(evidence):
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
    jumps = _integral_jumps(law, linked)
    for pole in MEMORIES:
        left, right = (
            lagging(lagging(each * rows, pole), pole) for each in (causes - centre, moves)
        )
        scale = np.maximum(rms(left), 1e-300)
        slope = np.linalg.lstsq(left / scale, right, rcond=_COLLINEAR)[0].T / scale
        slope[:, -1] -= slope @ centre
        transition, entry = _closed(slope, memory, law.K)
        surprises = earlier((moves - causes @ slope.T) * known, 1) @ entry.T
        surprises[1:, : memory.size] += jumps
        yield Response(slope, transition, surprises)


def _drives_every_command(evidence: Transitions) -> bool:
    """A reference may reach the command through an integral alone."""
    law, inputs = evidence.law, evidence.departure.logged
    reference = moving_reference(law)
    sums = np.cumsum(reference - reference.mean(axis=0), axis=0) * evidence.steps.dt
    for each in law.derived:
        if each.kind == "integral":
            inputs = inputs + each.scale * np.outer(sums[:, each.source], law.K[:, each.column])
    spread = np.atleast_2d(np.cov((inputs / law.command_scale).T))
    return bool(np.linalg.eigvalsh(spread)[0] > _DISTINCT**2)


def _integral_jumps(law: Law, linked: Array) -> Array:
    """The law's fit may set an integral anew, which a run of that law would not do."""
    samples = law.samples
    jumps = np.zeros_like(samples.x[1:])
    for each in law.derived:
        if each.kind == "integral" and each.source != each.column:
            level = (samples.x[:, each.column] - each.offset) / each.scale
            feed = np.diff(samples.t) * (samples.error[1:, each.source] - each.setpoint)
            jumps[:, each.column] = each.scale * (
                level[1:] - np.clip(level[:-1] + feed, each.low, each.high)
            )
    return np.asarray(jumps * (linked & ~law.saturated[1:] & ~law.saturated[:-1])[:, None])


def _closed(slope: Array, memory: Memory, K: Array) -> tuple[Array, Array]:
    """The step under the law, and how a surprise in the move enters it."""
    (m, n), count = K.shape, len(slope)
    states, last, before = np.split(np.eye(n + count + (COMMANDS - 1) * m), [n, n + count])
    x, commands = states[memory.own], np.vstack([-K @ states, before])
    move = slope[:, :-1] @ np.vstack([x, last, commands])
    spread, fixed = memory.spread(True)
    transition = np.vstack([fixed @ states + spread @ (x + move), move, commands[:-m]])
    return transition, np.vstack([spread, np.eye(count), np.zeros((len(before), count))])
