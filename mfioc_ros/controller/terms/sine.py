"""Gravity compensation, for an angle that is measured from the vertical."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm
from mfioc_ros.support.arrays import Array


class Sine(SignalTerm):
    """`sin(s)` of a state or of its reference."""

    kind = "sin"

    def columns(self, signals: Signals) -> Array:
        return np.asarray(np.sin(self.signal(signals)))

    def lookalike(self, signals: Signals) -> Array | None:
        """s³, as in a spring that stiffens."""
        return self.signal(signals) ** 3 if self.of_the_state else None
