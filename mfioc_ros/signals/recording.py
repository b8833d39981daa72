"""One run of a robot: what files, topics and arrays all become before they are analysed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfioc_ros.signals.derived import Derived
from mfioc_ros.support.arrays import Array

MAX_STATES = 64
MAX_COMMANDS = 32


@dataclass(frozen=True)
class Recording:
    """States and commands as two streams on one clock, with samples in rows.

    Times are seconds from the recording's beginning and never decrease; they may be uneven, repeat
    or have gaps. All values are finite. The streams are not yet paired, because which state a
    command answers is part of what is identified. In a table both have the same times.
    """

    t: Array
    x: Array
    t_command: Array
    u: Array
    state_names: tuple[str, ...]
    command_names: tuple[str, ...]
    reference: Array | None = None  # one row of n for each command
    feedforward: Array | None = None  # one row of m for each command
    source: str = ""
    warnings: tuple[str, ...] = ()
    derived: tuple[Derived, ...] = ()  # their columns of x hold what they are computed from
    extra: dict[str, Array] = field(default_factory=dict)  # by selector, a value for each command

    def between(self, start: float | None, end: float | None) -> Recording:
        """The samples with start <= time <= end, as views, on the same clock."""
        return self.take(_span(self.t, start, end), _span(self.t_command, start, end))

    def take(self, states: Array | slice, commands: Array | slice) -> Recording:
        """These rows of each stream."""
        return replace(
            self,
            t=self.t[states],
            x=self.x[states],
            t_command=self.t_command[commands],
            u=self.u[commands],
            reference=None if self.reference is None else self.reference[commands],
            feedforward=None if self.feedforward is None else self.feedforward[commands],
            extra={name: values[commands] for name, values in self.extra.items()},
        )


def joined_extra(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """The `extra` of several parts, end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _span(t: Array, start: float | None, end: float | None) -> slice:
    rounding = 1e-9
    return slice(
        0 if start is None else int(t.searchsorted(start - rounding)),
        len(t) if end is None else int(t.searchsorted(end + rounding, side="right")),
    )
