"""What a control law is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from mfioc_ros.support.arrays import Array


class Signals(Protocol):
    """Successive steps in rows, as in a log. Columns are those of K."""

    @property
    def t(self) -> Array:
        """Seconds."""

    @property
    def x(self) -> Array:
        """The states."""

    @property
    def error(self) -> Array:
        """x - r, with angles wrapped."""

    @property
    def reference(self) -> Array | None:
        """r."""

    @property
    def feedforward(self) -> Array | None:
        """ff, with a column for each command."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the states."""

    @property
    def extra(self) -> Mapping[str, Array]:
        """Other logged signals, by their selectors."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """`Signals` that come from no log."""

    t: Array
    x: Array
    error: Array
    reference: Array | None
    feedforward: Array | None
    names: tuple[str, ...]
    extra: Mapping[str, Array] = field(default_factory=dict)
