"""A plant that varies along the variable of a schedule."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.schedule import Knots
from mfioc_ros.plant.model import SAME_STEP, Model
from mfioc_ros.plant.timebase import discretise, undiscretise
from mfioc_ros.signals.task import Dynamics
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class PlantAlong:
    """A and B stacked along points, in continuous time or as steps of `dt`."""

    knots: Knots
    A: Array
    B: Array
    dt: float
    discrete: bool
    source: str = "given"
    covariance: Array | None = None  # of np.dstack([A, B]).ravel(); None when given

    @classmethod
    def given(cls, dynamics: Dynamics, span: Array, step: float) -> PlantAlong | None:
        """Dynamics without points hold over the whole `span` of s. None without A."""
        if dynamics.A is None:
            return None
        stack = dynamics.stack or (span, np.array([dynamics.A] * 2), np.array([dynamics.B] * 2))
        points, A, B = stack
        return cls(Knots(points, cubic=True), A, B, dynamics.dt or step, dynamics.dt is not None)

    def at(self, s: Array | float) -> tuple[Array, Array]:
        """A and B, for one s or stacked for several."""
        return self.knots.interpolate(self.A, s), self.knots.interpolate(self.B, s)

    def in_base(self, discrete: bool) -> PlantAlong:
        """With the command held over each step. May raise NoLogarithmError."""
        if discrete == self.discrete:
            return self
        convert = discretise if discrete else undiscretise
        pairs = [convert(A, B, self.dt) for A, B in zip(self.A, self.B, strict=True)]
        A, B = (np.array(each) for each in zip(*pairs, strict=True))
        factor = self.dt**2 if discrete else self.dt**-2  # to first order
        covariance = None if self.covariance is None else self.covariance * factor
        return replace(self, A=A, B=B, discrete=discrete, covariance=covariance)

    def at_step(self, dt: float) -> PlantAlong:
        """As discrete steps of this length."""
        if self.discrete and abs(dt - self.dt) <= SAME_STEP * dt:
            return self
        return replace(self.in_base(False), dt=dt).in_base(True)

    def model(self, s: float, K: Array) -> Model:
        """The loop that K closes at s."""
        A, B = self.at(s)
        hold = None if self.discrete else self.dt
        return Model(self.source, A - B @ K, B, self.dt, self.discrete, hold)
