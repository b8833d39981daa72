"""What is to be fitted: recordings, options, and the models that the options name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mfioc_ros.options import Options
from mfioc_ros.signals.recording import Recording
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Dynamics:
    """dx/dt = A x + B u, or x[k+1] = A x[k] + B u[k] at the step `dt`. A may be unknown."""

    A: Array | None
    B: Array
    dt: float | None
    C: Array | None = None  # y = C x, for outputs that are `measured`
    stack: tuple[Array, Array, Array] | None = None  # points of a schedule, with A and B at each


@dataclass(frozen=True)
class Task:
    """What is to be fitted."""

    recordings: list[Recording]  # within the chosen times, and only those with samples to pair
    given: Sequence[Recording]
    samples: int
    options: Options
    angles: tuple[int, ...]
    dynamics: Dynamics | None
    prior: tuple[Array | None, Array | None] | Literal["least-norm"]
    warnings: list[str]

    @property
    def discrete(self) -> bool:
        """Whether the model is in discrete time."""
        return self.options.time_base == "discrete"
