"""A feed-forward that is a step ahead of its log, as the trajectory controller's is on Jazzy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm, Term, moving
from mfioc_ros.support.arrays import Array

_RATE = 0.99  # the correlation of a reference with the change of the one whose rate it is


class Lead(SignalTerm):
    """`s[k+1] - s[k]`. Live, and in a log's last row, it is 0."""

    kind = "lead"
    smooth = False

    def columns(self, signals: Signals) -> Array:
        values = self.signal(signals)
        return np.diff(values, axis=0, append=values[-1:])

    @classmethod
    def candidates(cls, signals: Signals, logged: int) -> list[Term]:
        """Of the feed-forwards; without any, of the references that are another one's rate."""
        if columns := moving(signals, "feedforward", logged):
            return [cls("feedforward", column) for column in columns]
        if len(columns := moving(signals, "reference", logged)) < 2:
            return []
        r = np.asarray(signals.reference)[:, columns]
        likeness = np.corrcoef(r[1:].T, np.diff(r, axis=0).T)[: len(columns), len(columns) :]
        rates = np.flatnonzero(likeness.max(axis=1) > _RATE)
        return [cls("reference", columns[each]) for each in rates]

    @classmethod
    def is_searched(cls) -> bool:
        return False

    @property
    def is_plain(self) -> bool:
        return self.source == "feedforward"

    def name(self, states: Sequence[str]) -> str:
        return f"next({self.argument(states)}) - {self.argument(states)}"

    def remark(self, states: Sequence[str]) -> str:
        return (
            f"The command uses the next step's {self.argument(states)}, as a trajectory controller "
            "can. A follower has only the present one."
        )
