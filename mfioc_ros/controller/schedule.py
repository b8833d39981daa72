"""Gain scheduling: `u = u0(s) + ff - K(s) (x - r)`, with K and u0 interpolated between points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from mfioc_ros.controller.inputs import Inputs, Signals
from mfioc_ros.controller.law import StateSpace
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.controller.terms.logged import Logged
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord


@dataclass(frozen=True)
class Variable:
    """s: a selector, the time within the run, or one column of the reference or feed-forward."""

    name: str
    source: Literal["selector", "time", "reference", "feedforward"] = "selector"
    column: int = 0

    def values(self, signals: Signals) -> Array:
        """One for each step."""
        if self.source == "time":
            return signals.t
        if self.source != "selector":
            return np.asarray(getattr(signals, self.source)[:, self.column])
        if self.name in signals.names:
            return signals.x[:, signals.names.index(self.name)]
        return Logged(self.name).columns(signals)[:, 0]

    def needs(self, states: Sequence[str]) -> tuple[str, ...]:
        """The selector that it reads from `extra`, if any."""
        logged = self.source == "selector" and self.name not in states
        return Logged(self.name).needs(states) if logged else ()


TIME = Variable("time", "time")


@dataclass(frozen=True, eq=False)
class Knots:
    """Interpolation by lines or by a not-a-knot cubic spline. Beyond the ends the values hold."""

    points: Array
    cubic: bool = False

    def __len__(self) -> int:
        return len(self.points)

    def shares(self, s: Any) -> Array:
        """What each point's value contributes at each s, in rows."""
        return self._cardinal(s)

    def interpolate(self, values: Array, s: Any) -> Array:
        """From values stacked along the points."""
        return self.through(values)(s)

    def through(self, values: Array) -> Callable[[Any], Array]:
        """The same as a function of s, for many calls."""
        points = self.points
        curve = CubicSpline(points, values) if self.cubic else make_interp_spline(points, values, 1)
        return lambda s: np.asarray(curve(np.clip(s, points[0], points[-1])))

    @cached_property
    def _cardinal(self) -> Callable[[Any], Array]:
        return self.through(np.eye(len(self.points)))


@dataclass(frozen=True, eq=False)
class GainTable:
    """K and the change of u0 at each point, where the error is zero."""

    variable: Variable
    knots: Knots
    K: Array  # points × m × n
    offset: Array  # points × m; zero at the median
    median: float

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> GainTable:
        """The inverse of `to_dict`."""
        points, K, offset = (np.array(content[k], dtype=float) for k in ("points", "K", "offset"))
        if K.shape[:2] != offset.shape or len(K) != len(points) or (np.diff(points) <= 0).any():
            raise ValueError("its points, gains and offsets do not match")
        variable = Variable(content["name"], content["source"], content["column"])
        knots = Knots(points, content["interpolation"] == "cubic")
        return cls(variable, knots, K, offset, float(content["median"]))

    def covers(self, signals: Signals) -> Array:
        """The steps whose s is within its points."""
        s = self.variable.values(signals)
        return np.asarray((s >= self.knots.points[0]) & (s <= self.knots.points[-1]))

    def to_dict(self) -> dict[str, Any]:
        """The estimate's `schedule`, but for the errors and the plant."""
        return {
            "name": self.variable.name,
            "points": self.knots.points.tolist(),
            "K": self.K.tolist(),
            "offset": self.offset.tolist(),
            "interpolation": "cubic" if self.knots.cubic else "linear",
            "median": self.median,
            "source": self.variable.source,
            "column": self.variable.column,
        }


@dataclass(frozen=True, eq=False)
class ScheduledFeedback(StateFeedback):
    """The policy has the gain at the median of s, and the table the departure from it.

    A schedule on time counts from the first step, or from the first row of a log.
    """

    table: GainTable

    @classmethod
    def of(cls, estimate: EstimateRecord) -> ScheduledFeedback:
        table = GainTable.from_dict(estimate.schedule or {})
        if table.K.shape[1:] != np.asarray(estimate.K).shape:
            raise ValueError("its gains are not the shape of K")
        return cls(**vars(StateFeedback.of(estimate)), table=table)

    @property
    def extra_names(self) -> list[str]:
        needed = self.table.variable.needs(self.state_names)
        return list(dict.fromkeys([*super().extra_names, *needed]))

    @property
    def has_memory(self) -> bool:
        return super().has_memory or self.table.variable.source == "time"

    def run(
        self,
        t: Array,
        y: Array,
        reference: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, Array] | None = None,
    ) -> Array:
        return super().run(t - t[0], y, reference, feedforward, extra)

    def wanted(self, inputs: Inputs) -> Array:
        departure = self._departure(self.table.variable.values(inputs))
        change = (departure[..., :-1] @ inputs.error[..., None])[..., 0]
        return np.asarray(super().wanted(inputs) + departure[..., -1] - change)

    @cached_property
    def _departure(self) -> Callable[[Any], Array]:
        table = self.table
        return table.knots.through(np.dstack([table.K - self.policy.K, table.offset]))

    def linearise(self, at: Array | None = None) -> StateSpace:
        """With s frozen: at its value in `at` if it is a state, and otherwise at its median."""
        table = self.table
        if at is None or table.variable.name not in self.names:
            return super().linearise(at)
        K = table.knots.interpolate(table.K, at[self.names.index(table.variable.name)])
        return StateFeedback.linearise(replace(self, policy=replace(self.policy, K=K)), at)

    def equations(self) -> list[str]:
        where = f"at {self.table.variable.name} = {self.table.median:.4g}"
        return [f"{equation}   {where}" for equation in super().equations()]
