"""The one abstraction: a controller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mfioc_ros.controller.inputs import Inputs
from mfioc_ros.controller.output import OutputStage
from mfioc_ros.support.arrays import Array

L = TypeVar("L", bound="ControlLaw")


class StateSpace(NamedTuple):
    """`ξ⁺ = A ξ + B w` and `u = C ξ + D w` every `dt`, where w stacks y and then its reference."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float


@dataclass(eq=False)
class LawState:
    """What a running law remembers from one step to the next."""

    state: Array  # every column of K, as of the last step
    command: Array | None = None  # the last one
    inputs: Inputs | None = None  # the last ones
    internal: dict[Any, Any] = field(default_factory=dict)  # each kind of law's own


@dataclass(frozen=True, eq=False)
class ControlLaw(ABC):
    """`u = output(u0 + ff + Θ φ(z, r))` and `z⁺ = f(z, y, u)`.

    y are the p logged signals in `names`, r their references, z the n states in `state_names`, and
    u the m commands. A law never changes: what it remembers is a `LawState`.
    """

    state_names: tuple[str, ...]
    command_names: tuple[str, ...]
    dt: float
    output: OutputStage

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of y."""

    @property
    def reference_names(self) -> list[str]:
        """Of r."""
        return self.names

    @property
    def extra_names(self) -> list[str]:
        """The selectors of what it needs beside y, r and ff, which `extra` must hold."""
        return []

    @property
    def has_memory(self) -> bool:
        """Whether a command depends on earlier steps, so that they must come at the law's rate."""
        return True

    @abstractmethod
    def start(self, state: Array | None = None) -> LawState:
        """The memory before the first step, from a `state` z if one is given."""

    def resume(self, previous: ControlLaw, memory: LawState) -> LawState:
        """The memory with which to go on from an earlier law of the same robot, without a bump."""
        return replace(self.start(), command=memory.command)

    @abstractmethod
    def step(
        self,
        memory: LawState,
        y: Array,
        reference: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, float] | None = None,
        dt: float | None = None,
    ) -> Array:
        """The command `dt` seconds after the last (by default, one step). It advances `memory`."""

    def run(
        self,
        t: Array,
        y: Array,
        reference: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, Array] | None = None,
    ) -> Array:
        """The commands for a log that begins with the law at rest, in rows."""
        memory, steps = self.start(y[0]), np.diff(t, prepend=t[0] - self.dt)
        u = np.empty((len(t), len(self.command_names)))
        for k, dt in enumerate(steps):
            r, ff = (None if each is None else each[k] for each in (reference, feedforward))
            others = {name: values[k] for name, values in (extra or {}).items()}
            u[k] = self.step(memory, y[k], r, ff, others, dt)
        return u

    @abstractmethod
    def linearise(self, at: Array | None = None) -> StateSpace:
        """For small motions about y = `at` (by default the fitted mean), with no output stage."""

    @abstractmethod
    def equations(self) -> list[str]:
        """For each command its law before the output stage, in the states' own names."""

    def within(self: L, limits: Array) -> L:
        """With these limits (m × 2) too, so that anti-windup acts at the narrower."""
        return replace(self, output=self.output.within(limits))

    def linear_part(self: L) -> L:
        """Without terms, dead band and rate limit."""
        return replace(self, output=OutputStage.saturating(self.output.low, self.output.high))
