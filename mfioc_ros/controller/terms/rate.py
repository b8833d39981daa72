"""A feed-forward of the reference's velocity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm, Term, moving
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Rate(SignalTerm):
    """`(r[k] - r[k-1]) / dt`."""

    dt: float

    kind = "rate"
    smooth = False

    def columns(self, signals: Signals) -> Array:
        return self.signal(signals) / self.dt

    def name(self, states: Sequence[str]) -> str:
        return self.argument(states)

    @classmethod
    def candidates(cls, signals: Signals, logged: int) -> Iterator[Term]:
        for column in moving(signals, "rate", logged):
            yield cls("rate", column, float(np.median(np.diff(signals.t))))
