"""The controller's own states at each sample, with its integrals at the levels that it shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.law.limits import Limits
from mfioc_ros.law.memory.axis import Axis
from mfioc_ros.law.memory.gains import GainMatrices
from mfioc_ros.law.memory.regressors import RAMP, SignalLog
from mfioc_ros.law.memory.thresholds import TINY
from mfioc_ros.law.memory.windup import Episodes, explain
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.derived import Derived
from mfioc_ros.support.arrays import Array

_AT_REST = 0.1  # of an integral's range, for most of its values at a clamp


@dataclass(frozen=True, eq=False)
class States:
    """A law's states on one log, which need not be the one that it was fitted to."""

    gains: GainMatrices
    log: SignalLog
    axes: Sequence[Axis]  # on that log
    limits: Limits
    given_intercept: Array | None = None

    @cached_property
    def intercept(self) -> Array:
        """The command at zero error, if the integrals start from 0 with the log.

        A log that starts saturated hides that level. The integrals then carry all that they can.
        An integral that is reset has a zero of its own.
        """
        if self.given_intercept is not None:
            return self.given_intercept
        first: Array = self._levels[0].copy()
        if self.limits.reached(self.log.samples.u[:1])[0]:
            first += self.gains.K[:, self._integrals] @ self._inverse @ first
        for index, axis in enumerate(self.axes):
            zero = np.any([self.log.resets_of(term) for term in axis.terms], axis=0)
            if (zero := zero & axis.command.pieces.usable).any():
                first[index] = np.median(self._levels[zero, index])
        return first

    @cached_property
    def samples(self) -> Samples:
        """The log's samples, with every state of the law."""
        logged, gains = self.log.samples, self.gains
        x, reference = self._free[0].copy(), self._free[1]
        x[:, self._integrals] += self._offsets
        between = logged.between
        if between is not None:
            between = np.pad(between, ((0, 0), (0, x.shape[1] - between.shape[1])))
            between[:, [each.column for each in gains.derived]] = 0.0
        return replace(
            logged,
            x=x if between is None else x - between,
            reference=None if logged.reference is None else reference,
            names=gains.names,
            derived=self.derived if self.given_intercept is None else gains.derived,
            between=between,
        )

    @cached_property
    def derived(self) -> tuple[Derived, ...]:
        """The derived states, with each integral's set point, clamp and anti-windup."""
        return tuple(
            self._described(each) if each.kind == "integral" else each
            for each in self.gains.derived
        )

    @cached_property
    def _integrals(self) -> list[int]:
        return [each.column for each in self.gains.derived if each.kind == "integral"]

    @cached_property
    def _free(self) -> tuple[Array, Array]:
        """The states and references, with integrals that nothing has limited."""
        x, reference = (
            np.column_stack(each)
            for each in zip(*map(self.log.signals, self.gains.states), strict=True)
        )
        reference[:, self.gains.on_measurement] = 0.0
        return x, reference

    @cached_property
    def _ramps(self) -> Array:
        """How fast each command would climb at zero error."""
        return np.array(
            [
                a.solution.coefficients[a.terms.index(RAMP)] if RAMP in a.terms else 0
                for a in self.axes
            ]
        )

    @cached_property
    def _levels(self) -> Array:
        """What each command has beyond its terms."""
        levels = [np.where(a.near_clamp, a.solution.left, a.solution.level) for a in self.axes]
        return np.asarray(np.transpose(levels) + np.outer(self.log.steps.age, self._ramps))

    @cached_property
    def _inverse(self) -> Array:
        """From a change in the commands to the change in the integrals that best gives it."""
        scale = np.array([axis.command.y.std() or 1.0 for axis in self.gains.axes])
        gain = -self.gains.K[:, self._integrals] / scale[:, None]
        sizes = np.linalg.norm(gain, axis=0) + TINY
        return np.asarray(
            np.linalg.pinv(gain / sizes) / sizes[:, None] / scale if gain.size else gain.T
        )

    @cached_property
    def _offsets(self) -> Array:
        return np.asarray((self._levels - self.intercept) @ self._inverse.T)

    def _described(self, integral: Derived) -> Derived:
        place = self._integrals.index(integral.column)
        integral = replace(
            integral, setpoint=float(-self._inverse[place] @ self._ramps) / integral.scale + 0.0
        )
        shown = self._free[0][:, integral.column] + self._offsets[:, place]
        shown = (shown - integral.offset) / integral.scale
        for axis in self.axes:
            if axis.command.stays and integral.source in axis.command.stays.sides:
                side = axis.command.stays.sides[integral.source] * ~self.limits.reached(
                    self.log.samples.u
                )
                low, high = (_rest(shown, side == sign, sign * np.inf) for sign in (-1, 1))
                integral = replace(integral, low=low, high=high)
        return explain(integral, self._episodes(integral, place)) if self.limits.any else integral

    def _episodes(self, integral: Derived, place: int) -> Episodes:
        """The saturations that come between two rows in which the command shows this integral."""
        log, u = self.log, self.log.samples.u
        gain = -integral.scale * self.gains.K[:, integral.column]
        sides = (u >= self.limits.high) * 1.0 - (u <= self.limits.low)
        side = np.sign((sides * np.sign(gain)).sum(axis=1))
        axes = [axis for axis, each in zip(self.axes, gain, strict=True) if each]
        shown = np.all([axis.solution.equation.pieces.usable for axis in axes], axis=0) & (
            side == 0
        )
        before = np.cumsum(shown) - shown  # rows between two shown ones share this with the second
        shown_rows = np.flatnonzero(shown)
        whole = (np.bincount(before, side != 0) > 0) & (np.bincount(before, log.steps.lost) == 0)
        whole[len(shown_rows) :] = False
        rows, after = np.flatnonzero(whole[before]), shown_rows[np.flatnonzero(whole)]
        number = np.searchsorted(after, rows)
        entry = shown_rows[np.flatnonzero(whole) - 1]

        running = (self._free[0][:, integral.column] - integral.offset) / integral.scale
        running = running - integral.setpoint * log.steps.age
        actual = (
            self._free[0][:, integral.column] + self._offsets[:, place] - integral.offset
        ) / integral.scale
        free = running[rows] + (actual - running)[entry][number]
        # The command's excess over its limit, under the levels with which the episode began.
        left = np.transpose([axis.solution.left for axis in self.axes])
        excess = (self._levels - np.outer(log.steps.age, self._ramps))[entry][number] - left[rows]
        return Episodes(
            number=number,
            free=free,
            gained=running[rows] - running[rows - 1],
            side=side[rows],
            excess=(excess * (sides[rows] != 0)) @ gain / (gain @ gain + TINY),
            lost=(actual - running)[entry] - (actual - running)[after],
            step=float(np.median(log.steps.nominal)),
        )


def _rest(integral: Array, at_clamp: Array, otherwise: float) -> float:
    """The level of a clamp, if the integral that the command shows does rest there."""
    if not at_clamp.any():
        return otherwise
    low, level, high = np.quantile(integral[at_clamp], [0.1, 0.5, 0.9])
    return float(level) if high - low <= _AT_REST * np.ptp(integral) else otherwise
