"""Gravity compensation, for an angle that is measured from the horizontal."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm
from mfioc_ros.support.arrays import Array


class Cosine(SignalTerm):
    """`cos(s)` of a state or of its reference."""

    kind = "cos"

    def columns(self, signals: Signals) -> Array:
        return np.asarray(np.cos(self.signal(signals)))
