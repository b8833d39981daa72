"""The samples that the motion is fitted to: unbroken runs on an even clock, each with its law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.controller.law import StateSpace
from mfioc_ros.motion.simulation import feedback, restricted
from mfioc_ros.support.arrays import Array

SHORTEST = 40  # steps; fewer show too little of a motion to hold any of it out
_LONGEST_GAP = 8  # steps that are bridged by a line
_ROWS = 256, 1024, 2048  # of a fit: the fewest that striding leaves, enough, and the most
_MOST_VALUES = 8192  # of its residual


@dataclass(frozen=True, eq=False)
class EvenRun:
    """Logged states y and commands u at every step of a law."""

    law: StateSpace
    y: Array
    u: Array
    reference: Array  # of y
    added: Array  # to the law's command: the feed-forward, and dither that was not logged
    steps: Array  # the step of each sample that it was made from
    rows: Array  # and that sample's row

    def part(self, states: tuple[int, ...], commands: tuple[int, ...]) -> EvenRun:
        """With these columns only."""
        y, reference = self.y[:, list(states)], self.reference[:, list(states)]
        law = restricted(self.law, states, commands)
        u, added = self.u[:, list(commands)], self.added[:, list(commands)]
        return replace(self, law=law, y=y, u=u, reference=reference, added=added)

    def about(self, y: Array, u: Array) -> EvenRun:
        """As deviations from this point."""
        return replace(self, y=self.y - y, u=self.u - u, reference=self.reference - y)

    @cached_property
    def drive(self) -> Array:
        """w: the command less its feedback, which leaves reference, dither and saturation.

        A model's command is then `w + feedback(ŷ)`.
        """
        return np.asarray(self.u - feedback(self.law, self.y))


def even_runs(law: StateSpace, t: Array, signals: Sequence[Array], starts: Array) -> list[EvenRun]:
    """The four `signals` of a run, split at gaps and `starts`, with lost samples filled in."""
    jumps = np.maximum(np.rint(np.diff(t) / law.dt), 1).astype(int)
    cuts = np.union1d(np.flatnonzero((jumps > _LONGEST_GAP) | (np.diff(t) < 0)) + 1, starts)
    clock, runs = np.append(0, np.cumsum(jumps)), []
    for rows in np.split(np.arange(len(t)), cuts.astype(int)):
        if len(rows) < SHORTEST:
            continue
        steps = clock[rows] - clock[rows[0]]
        elapsed = (t[rows[-1]] - t[rows[0]]) / law.dt
        if abs(len(rows) - 1 - elapsed) < abs(steps[-1] - elapsed):
            steps = np.arange(len(rows))  # stamps that jitter, with nothing lost
        grid = np.arange(steps[-1] + 1)
        y, u, reference, added = (
            np.column_stack([np.interp(grid, steps, column) for column in signal[rows].T])
            for signal in signals
        )
        runs.append(EvenRun(law, y, u, reference, added, steps, rows))
    return runs


def time_scale(runs: Sequence[EvenRun]) -> int:
    """The steps after which the liveliest tracking error has lost half its correlation."""
    run = max(runs, key=lambda each: len(each.y))
    signals = np.hstack([run.y - run.reference, run.y])
    signals = signals[:, np.ptp(signals, axis=0) > 0]
    signals = (signals - signals.mean(axis=0)) / signals.std(axis=0)
    spans = np.unique(np.geomspace(1, len(signals) // 4, 24).astype(int))
    noise = np.mean((signals[1:] - signals[:-1]) ** 2, axis=0) / 2
    signals, noise = signals[:, noise < 0.8], noise[noise < 0.8]
    for span in spans[1:] if len(noise) else ():
        apart = np.mean((signals[span:] - signals[:-span]) ** 2, axis=0) / 2
        if (apart - noise > 0.5 * (1 - noise)).any():
            return int(span)
    return int(spans[-1]) if len(noise) else 2


def thinned(runs: Sequence[EvenRun], scale: int) -> tuple[list[EvenRun], int]:
    """The runs that one fit takes, and the stride at which it compares them with the model."""
    fewest, enough, most = _ROWS
    most = min(most, _MOST_VALUES // runs[0].y.shape[1])
    enough, steps = min(enough, most // 2), sum(len(run.y) for run in runs)
    stride = min(max(scale / 4, min(steps / enough * 2, scale)), steps / fewest)
    stride = min(stride, min(len(run.y) for run in runs) / 8)
    stride = 1 << int(np.log2(max(stride, 1)))
    share = min(most * stride / steps, 1.0)
    return [_liveliest(run, max(int(share * len(run.y)), 8 * stride)) for run in runs], stride


def _liveliest(run: EvenRun, length: int) -> EvenRun:
    """The window of this length in which the state moves most."""
    if length >= len(run.y):
        return run
    first = max(
        np.linspace(0, len(run.y) - length, 16).astype(int),
        key=lambda row: np.sum(
            run.y[row : row + length].var(axis=0) / (run.y.var(axis=0) + 1e-300)
        ),
    )
    window = slice(first, first + length)
    inside = (run.steps >= first) & (run.steps < first + length)
    signals = run.y[window], run.u[window], run.reference[window], run.added[window]
    return EvenRun(run.law, *signals, run.steps[inside] - first, run.rows[inside])


def block_means(values: Array, stride: int) -> Array:
    """Of each `stride` rows."""
    whole = values[: len(values) // stride * stride]
    return np.asarray(whole.reshape(-1, stride, values.shape[1]).mean(axis=1))
