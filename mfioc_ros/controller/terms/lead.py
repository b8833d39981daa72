"""A feed-forward that is a step ahead of its log, as the trajectory controller's is on Jazzy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm
from mfioc_ros.support.arrays import Array


class Lead(SignalTerm):
    """`s[k+1] - s[k]`. Live, and in a log's last row, it is 0."""

    kind = "lead"
    sources = ("feedforward", "reference")
    smooth = False

    def columns(self, signals: Signals) -> Array:
        values = self.signal(signals)
        return np.diff(values, axis=0, append=values[-1:])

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
