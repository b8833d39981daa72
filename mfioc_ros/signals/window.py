"""The bounded set of samples that a live fit uses.

Samples are kept in whole blocks, so that the dynamics can be fitted. Blocks in which the robot
rests are not let in. The newer half of the window is always the latest motion, however small,
so that a new controller is seen. In the older half, blocks that show what the newer half does not
outlast the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfioc_ros.signals.recording import Recording, joined_extra
from mfioc_ros.support.arrays import Array

_STATES_PER_COMMAND = 8  # this many states count as much against the capacity as one command
_BLOCK_COMMANDS = 64  # a block has this many commands and this many seconds,
_BLOCK_SECONDS = 1.0
_FEWEST_BLOCKS = 8  # unless the window would then hold fewer blocks than this
_NEGLIGIBLE = 1e-4  # of the liveliest block's spread
_WHITE = 4.5  # standard errors of the correlation between successive samples
_NOVEL = 10.0  # a block's variance, in units of the newer half's, that earns it a longer stay


@dataclass
class _Block:
    samples: Recording
    mean: Array
    covariance: Array
    vouched: bool = False  # it has been part of a window that the model explained
    doubted: bool = False

    @classmethod
    def of(cls, samples: Recording) -> _Block:
        mean = samples.x.mean(axis=0)
        centred = samples.x - mean
        return cls(samples, mean, centred.T @ centred / len(centred))

    @property
    def spread(self) -> Array:
        return np.asarray(np.sqrt(self.covariance.diagonal()))


class Window:
    """At most `capacity` commands, with their states. `revision` grows when it gains any."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.revision = 0
        self.clear()

    def __len__(self) -> int:
        return sum(len(samples.u) for samples in self._parts())

    def clear(self) -> None:
        self.resting = False
        self._blocks: list[_Block] = []
        self._open: Recording | None = None

    def add(self, piece: Recording) -> None:
        """Take in samples that are later than all before them."""
        rest = piece if self._open is None else join([self._open, piece])
        self._open = None
        while (cut := self._block_end(rest)) is not None:
            self._close(part(rest, -np.inf, cut))
            rest = part(rest, cut, np.inf)
        self._open = rest
        self._evict()
        self.revision += bool(len(piece.u)) and not self.resting

    def recording(self) -> Recording | None:
        """Everything in the window, with gaps where blocks have left; None if that is nothing."""
        parts = self._parts()
        return join(parts) if parts else None

    def drop_before(self, time: float) -> None:
        """Forget an earlier controller."""
        blocks = []
        for block in self._blocks:
            if block.samples.t[0] >= time:
                blocks.append(block)
            elif len((rest := part(block.samples, time, np.inf)).t) > 1:
                blocks.append(_Block.of(rest))
        self._blocks = blocks
        if self._open is not None:
            self._open = part(self._open, time, np.inf)

    def judge(self, until: float, explained: bool) -> None:
        """Note a fit's verdict, so that what spoils it, a fall or a shove, earns no longer stay."""
        for block in self._blocks:
            if block.samples.t[-1] <= until:
                block.vouched |= explained
                block.doubted = not block.vouched

    def _parts(self) -> list[Recording]:
        parts = [block.samples for block in self._blocks]
        if self._open is not None and not self.resting and len(self._open.t):
            parts.append(self._open)
        return parts

    def _block_end(self, samples: Recording) -> float | None:
        """Where the first block ends, if it is complete: between two commands, so between ticks."""
        t, most = samples.t_command, self.capacity // _FEWEST_BLOCKS
        if len(t) < 2:
            return None
        count = min(max(_BLOCK_COMMANDS, int(t.searchsorted(t[0] + _BLOCK_SECONDS))), most)
        if len(samples.t) > most * _STATES_PER_COMMAND:
            count = min(count, int(t.searchsorted(samples.t[most * _STATES_PER_COMMAND])))
        count = int(t.searchsorted(t[min(max(count, 1), len(t)) - 1], side="right"))
        return float(t[count - 1] + t[count]) / 2 if count < len(t) else None

    def _close(self, samples: Recording) -> None:
        if len(samples.t) < 2:
            return
        block = _Block.of(samples)
        self.resting = self._rests(block)
        if not self.resting:
            self._blocks.append(block)
            self.revision += 1
            self._evict()

    def _rests(self, block: _Block) -> bool:
        """Whether each state stands still or shows only white noise, where it did before."""
        if not self._blocks:
            return False
        spread, liveliest = block.spread, np.max([kept.spread for kept in self._blocks], axis=0)
        floor = _NEGLIGIBLE * liveliest
        centred = block.samples.x - block.mean
        successive = np.abs(np.mean(centred[1:] * centred[:-1], axis=0))
        white = successive <= min(_WHITE / np.sqrt(len(centred)), 0.6) * spread**2
        stayed = np.abs(block.mean - self._blocks[-1].mean) <= 3 * np.maximum(spread, floor)
        # A loop that settles in one step looks white in full motion too, but not smaller.
        calmer = (spread < liveliest / 2).any()
        return bool(calmer and (stayed & (white | (spread <= floor))).all())

    def _evict(self) -> None:
        waiting = 0.0 if self._open is None or self.resting else _size(self._open)
        while self._blocks:
            sizes = np.array([_size(block.samples) for block in self._blocks])
            if sizes.sum() + waiting <= self.capacity:
                return
            newer = int(np.sum(sizes[::-1].cumsum() + waiting <= self.capacity / 2))
            del self._blocks[self._least_useful(len(sizes) - newer)]

    def _least_useful(self, older: int) -> int:
        """Of the first `older` blocks, the oldest ordinary one, or else the one missed least."""
        candidates, newer = self._blocks[:older], self._blocks[older:]
        if not newer:
            return 0
        for index, novelty in enumerate(_leverage(candidates, newer)):
            if candidates[index].doubted or not novelty > _NOVEL:
                return index
        return int(np.argmin(_leverage(candidates, self._blocks)))


def _leverage(blocks: Sequence[_Block], among: Sequence[_Block]) -> Array:
    """Each block's mean squared Mahalanobis distance for one state, so about 1 if it is typical."""
    centre = np.mean([block.mean for block in among], axis=0)
    moments = np.array(
        [
            block.covariance + np.outer(block.mean - centre, block.mean - centre)
            for block in (*blocks, *among)
        ]
    )
    scale = np.sqrt(moments.mean(axis=0).diagonal()) + np.finfo(float).tiny ** 0.25
    moments /= np.outer(scale, scale)
    usual = moments[len(blocks) :].mean(axis=0) + 1e-12 * np.eye(len(scale))
    return np.asarray(np.sum(moments[: len(blocks)] * np.linalg.inv(usual), (1, 2)) / len(scale))


def _size(samples: Recording) -> float:
    return max(len(samples.t_command), len(samples.t) / _STATES_PER_COMMAND)


def part(samples: Recording, start: float, stop: float) -> Recording:
    """The samples with start <= time < stop, copied so that the others can be freed."""
    states = (samples.t >= start) & (samples.t < stop)
    commands = (samples.t_command >= start) & (samples.t_command < stop)
    return samples.take(states, commands)


def join(parts: Sequence[Recording]) -> Recording:
    """Successive parts of one recording, as one."""
    streams = ("t", "x", "t_command", "u", "reference", "feedforward")
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in parts])
        for name in streams
        if getattr(parts[-1], name) is not None
    }
    return replace(parts[-1], extra=joined_extra([each.extra for each in parts]), **arrays)
