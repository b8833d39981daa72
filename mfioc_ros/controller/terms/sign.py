"""Friction compensation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm, Term
from mfioc_ros.support.arrays import Array

FEWEST_CROSSINGS = 10  # a sign that changes less often is a step in time


class Sign(SignalTerm):
    """`sign(s)` of a state, of a reference or of its rate."""

    kind = "sign"
    sources = ("state", "reference", "rate")
    smooth = False

    def columns(self, signals: Signals) -> Array:
        return np.asarray(np.sign(self.signal(signals)))

    @classmethod
    def candidates(cls, signals: Signals, logged: int) -> Iterator[Term]:
        for term in super().candidates(signals, logged):
            crossings = np.count_nonzero(np.diff(term.columns(signals), axis=0))
            if crossings >= (FEWEST_CROSSINGS if term.of_the_state else 2):
                yield term

    @property
    def is_plain(self) -> bool:
        return self.of_the_state

    def remark(self, states: Sequence[str]) -> str:
        return (
            f"The command has a term that follows the sign of {self.argument(states)}, as friction "
            "compensation would. It is not part of K."
        )
