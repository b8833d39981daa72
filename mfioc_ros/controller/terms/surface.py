"""The switching term of a sliding mode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.support.arrays import Array

_SHOWN = 1e-3  # of the largest coefficient


@dataclass(frozen=True)
class Surface(Term):
    """`sign(normal · (x - r, r) + offset)`, on the first `logged` states."""

    logged: int
    normal: tuple[float, ...]  # without the part on r, if the log has no reference
    offset: float

    kind = "surface"
    smooth = False

    def columns(self, signals: Signals) -> Array:
        along = coordinates(signals, self.logged)[:, : len(self.normal)] @ np.array(self.normal)
        return np.asarray(np.sign(along + self.offset)[:, None])

    def name(self, states: Sequence[str]) -> str:
        names = list(states[: self.logged])
        if len(self.normal) > self.logged:
            names = [f"({name} - r({name}))" for name in names] + [f"r({name})" for name in names]
        scale = max(map(abs, self.normal))
        parts = zip((*self.normal, self.offset), [*(f"*{name}" for name in names), ""], strict=True)
        shown = [(c / scale, name) for c, name in parts if abs(c) > _SHOWN * scale]
        text = " ".join(f"{'-' if c < 0 else '+'} {abs(c):.4g}{name}" for c, name in shown)
        return f"sign({text.removeprefix('+ ').replace(' 1*', ' ')})"

    def remark(self, states: Sequence[str]) -> str:
        return (
            "The command has a term that follows the sign of a sum of the states, as dead-band "
            "compensation or a sliding mode would. It is not part of K."
        )


def coordinates(signals: Signals, logged: int) -> Array:
    """(x - r, r) of the first `logged` states."""
    both = [signals.error, signals.reference]
    return np.hstack([each[:, :logged] for each in both if each is not None])
