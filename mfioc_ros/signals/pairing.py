"""Each command beside the state that it answers, for any delay between the two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mfioc_ros.signals.derived import Derived
from mfioc_ros.signals.recording import Recording, joined_extra
from mfioc_ros.signals.ticks import count_ticks, fresh_rows, phase
from mfioc_ros.signals.timing import nearest
from mfioc_ros.support.arrays import Array

_BETWEEN_RUNS = 2**40  # ticks, so that no lag reaches from one recording into another
_NEARLY_A_TURN = 0.7  # radians


@dataclass(frozen=True)
class Pairing:
    """The recordings end to end: all their states, and a choice of their commands."""

    t: Array
    x: Array
    tick: Array  # of each state
    step: float  # seconds from one state to the next
    phase: float  # the delay at lag 0
    angles: tuple[int, ...]
    row: Array
    run: Array
    command_tick: Array  # the tick of the state that each command answers at lag 0
    t_command: Array
    u: Array
    reference: Array | None
    feedforward: Array | None
    names: tuple[str, ...]  # of the states
    derived: tuple[Derived, ...]
    extra: dict[str, Array] = field(default_factory=dict)  # by selector, a value for each command

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def feedback(self) -> Array:
        """What the gain must explain: u - ff."""
        return self.u if self.feedforward is None else self.u - self.feedforward

    def take(self, rows: Array | slice) -> Pairing:
        """The same states with only these commands."""
        return replace(
            self,
            row=self.row[rows],
            run=self.run[rows],
            command_tick=self.command_tick[rows],
            t_command=self.t_command[rows],
            u=self.u[rows],
            reference=None if self.reference is None else self.reference[rows],
            feedforward=None if self.feedforward is None else self.feedforward[rows],
            extra={name: values[rows] for name, values in self.extra.items()},
        )

    def locate(self, ticks: Array) -> tuple[Array, Array]:
        """The index of the state on each tick, and whether there is one."""
        index = np.minimum(np.searchsorted(self.tick, ticks), len(self.tick) - 1)
        return index, self.tick[index] == ticks

    def wrapped(self, differences: Array) -> Array:
        """Differences of states, with those of angles wrapped in place."""
        if angles := list(self.angles):
            differences[..., angles] = wrap(differences[..., angles])
        return differences


def pair(recordings: Sequence[Recording], angles: tuple[int, ...]) -> Pairing:
    """Join recordings of one controller, each with at least two states and a command."""
    parts = [_pair_one(recording, run, angles) for run, recording in enumerate(recordings)]
    if len(parts) == 1:
        return parts[0]

    def joined(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    longest = max(parts, key=len)
    streams = "t", "x", "tick", "run", "command_tick", "t_command", "u", "reference", "feedforward"
    arrays: dict[str, Any] = {n: joined(n) for n in streams if getattr(longest, n) is not None}
    extra = joined_extra([part.extra for part in parts])
    return replace(longest, row=np.arange(sum(map(len, parts))), extra=extra, **arrays)


def _pair_one(recording: Recording, run: int, angles: tuple[int, ...]) -> Pairing:
    states = fresh_rows(recording.t, recording.x)
    commands = fresh_rows(recording.t_command, recording.u)
    t, x, t_command = recording.t[states], recording.x[states], recording.t_command[commands]
    step, tick = count_ticks(t)
    offset = 0.0
    if np.array_equal(recording.t, recording.t_command):
        # A table's rows pair, whatever the stamps.
        rows = np.arange(len(recording.t))
        command_tick = tick[np.searchsorted(rows[states], rows[commands], side="right") - 1]
    else:
        offset = phase(t, t_command, step)
        command_tick = _answered_ticks(t, tick, t_command, offset, step)
    pairing = Pairing(
        t=t,
        x=x,
        tick=tick + run * _BETWEEN_RUNS,
        step=step,
        phase=offset,
        angles=angles,
        row=np.arange(len(t_command)),
        run=np.broadcast_to(run, len(t_command)),
        command_tick=command_tick + run * _BETWEEN_RUNS,
        t_command=t_command,
        u=recording.u[commands],
        reference=None if recording.reference is None else recording.reference[commands],
        feedforward=None if recording.feedforward is None else recording.feedforward[commands],
        names=recording.state_names,
        derived=recording.derived,
        extra={name: values[commands] for name, values in recording.extra.items()},
    )
    if _runs_faster(t_command, command_tick, step):
        closest = np.unique(nearest(t, t_command))
        pairing = replace(
            pairing.take(closest),
            row=np.arange(len(closest)),
            command_tick=pairing.tick[nearest(t_command[closest], t)],
            phase=0.0,
        )
    return pairing


def _answered_ticks(t: Array, tick: Array, t_command: Array, offset: float, step: float) -> Array:
    """For two streams, the tick of the state that each command answers, be that state lost."""
    index = nearest(t_command - offset, t)
    # On a busy machine the offset wanders, but each command still follows its own state.
    ordered = np.maximum(np.searchsorted(t, t_command, side="right") - 1, 0)
    answered = t_command - t[ordered] < 1.5 * step
    slips, ordered_slips = ((np.diff(each[answered]) != 1).sum() for each in (index, ordered))
    in_order = ordered_slips < 0.5 * slips and (ordered == index).mean() > 0.5
    index = ordered if in_order else index
    away = (t_command - offset - t[index]) / step
    if in_order:  # however late, it came before the next state, unless that one was lost
        away[np.append(np.diff(tick) == 1, False)[index] & (away > 0)] = 0.0
    return np.asarray(
        tick[index] + np.where(np.abs(away) > 0.75, np.rint(away), 0).astype(np.int64)
    )


def _runs_faster(t_command: Array, command_tick: Array, step: float) -> bool:
    """Whether the controller outruns the state's log, rather than sharing its topic."""
    shared = float((np.diff(command_tick) == 0).mean()) if len(command_tick) > 1 else 0.0
    if shared < 0.15:
        return False
    short, usual, long = np.quantile(np.diff(t_command), [0.15, 0.5, 0.85])
    return bool(shared > 0.6 or (usual < 0.9 * step and long - short < 0.3 * usual))


def wrap(angle: Array) -> Array:
    """Into [-π, π], leaving values that are already there untouched to the last bit."""
    wrapped: Array = angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
    return wrapped


def wrapping(x: Array) -> Array:
    """The columns that span one turn and jump by it, as an angle does at its cut."""
    jumps = (np.abs(np.abs(np.diff(x, axis=0)) - 2 * np.pi) < _NEARLY_A_TURN).any(axis=0)
    return np.asarray(jumps & (np.ptp(x, axis=0) < 2.1 * np.pi))


def wrap_angles(
    x: Array, reference: Array | None, angles: tuple[int, ...]
) -> tuple[Array, Array | None]:
    """Move each angle's cut to the far side of its reference, or of where it dwells."""
    x = x.copy()
    reference = None if reference is None else reference.copy()
    for column in angles:
        angle = x[:, column]
        if reference is not None and reference[:, column].any():
            centre = reference[:, column] = np.unwrap(reference[:, column])
        else:
            sector = np.rint(angle / (np.pi / 8)).astype(np.int64) % 16
            dwell = np.bincount(sector).argmax()
            centre = np.asarray(np.pi / 8 * (dwell if dwell <= 8 else dwell - 16))
        angle -= 2 * np.pi * np.rint((angle - centre) / (2 * np.pi))
    return x, reference
