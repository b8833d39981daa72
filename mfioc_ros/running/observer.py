"""An estimate's observer and gain, run one step at a time or over logged rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.law.observer.system import Response, Series, System
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.estimate import Estimate

_ROWS_PER_STATE = 3  # that a piece needs to say more than where its estimate started
_AT_LIMIT = 1e-6  # of a limit


class Observer:
    """`u = clip(command_offset + ff - K (x̂ - state_offset) + N r)`, with x̂ from the outputs.

    Call `command` with each step's outputs, at the step `dt`, and then `advance` with the command
    that was applied. `limits` (m × 2) narrows the estimate's own.
    """

    def __init__(self, estimate: Estimate, limits: Array | None = None) -> None:
        try:
            self._read(estimate, estimate.observer or {})
        except (KeyError, TypeError, ValueError) as cause:
            raise InputError("this estimate has no whole observer to run. Fit it again.") from cause
        ranges = [each for each in (estimate.command_limits, limits) if each is not None]
        self._low = np.max([np.full(len(self._K), -np.inf), *(each[:, 0] for each in ranges)], 0)
        self._high = np.min([np.full(len(self._K), np.inf), *(each[:, 1] for each in ranges)], 0)
        self.needs_reference = bool(self._N.any())
        self.reset()

    def _read(self, estimate: Estimate, observer: dict[str, Any]) -> None:
        self.measured, self.dt = list(observer["measured"]), float(observer["dt"])
        n, m, p = len(estimate.state_names), len(estimate.command_names), len(self.measured)
        update = observer["update"]
        self._K, self.C = _shaped(estimate.K, m, n), _shaped(observer["C"], p, n)
        self._x0, self._u0 = _shaped(estimate.state_offset, n), _shaped(estimate.command_offset, m)
        self._y0 = _shaped(observer["output_offset"], p)
        self._ff0 = _shaped(estimate.inputs["feedforward_offset"], m)
        self._step = _shaped(update["step"], n, n + p + m)
        self._readout = _shaped(update["readout"], n, n + p + m)
        self._N = _shaped(update["reference"], m, p)
        self._wraps = np.isin(self.measured, update["angles"])

    def reset(self, state: Array | None = None) -> None:
        """Start from this estimate of the state; without one, from the first outputs at rest."""
        self.state = self._x0.copy() if state is None else np.array(state, dtype=float)
        self._memory = None if state is None else self.state - self._x0
        self._y = np.zeros(len(self.C))

    def take_over(self, previous: Observer) -> None:
        """Go on from an earlier estimate's observer of the same robot, without a bump."""
        if previous._memory is not None and np.array_equal(previous.C, self.C):
            self.reset(previous._x0 + previous._memory)

    def output(self, state: Array) -> Array:
        """The outputs of the model's plant in this state."""
        return np.asarray(self._y0 + self.C @ (state - self._x0))

    def command(self, y: Any, reference: Any = None, feedforward: Any = None) -> Array:
        """For this step's outputs. `reference` has an entry for each, and is zero if not given."""
        n, p = self.C.T.shape
        expected = self.C @ (self.state - self._x0)
        self._y = np.asarray(y, dtype=float) - self._y0
        self._y[self._wraps] = (expected + wrap(self._y - expected))[self._wraps]
        if self._memory is None:
            self._memory = np.linalg.pinv(self.C) @ self._y
        free = self._readout[:, : n + p] @ np.append(self._memory, self._y)
        added = self._added(reference, feedforward)
        loop = self._readout[:, n + p :]  # under the trapezoidal rule x̂ depends on this very u
        wanted = np.linalg.solve(np.eye(len(self._K)) + self._K @ loop, added - self._K @ free)
        u: Array = np.clip(self._u0 + wanted, self._low, self._high)
        self.state = self._x0 + free + loop @ (u - self._u0)
        return u

    def advance(self, applied: Any) -> None:
        """End the step in which this command acted."""
        if self._memory is not None:
            self._memory = self._step @ np.concatenate([self._memory, self._y, applied - self._u0])

    def wanted(
        self, first: Array, y: Array, u: Array, reference: Array | None, feedforward: Array | None
    ) -> Array:
        """The law's command before its limits in each logged row, given the logged commands.

        `first` marks the rows that follow a gap. Each piece gets the start that suits it best, so
        it needs no lead-in; a piece too short to check anything is NaN.
        """
        (m, n), first = self._K.shape, np.append(True, first[1:])
        outputs = y - self._y0
        outputs[:, self._wraps] = np.unwrap(wrap(outputs[:, self._wraps]), axis=0)
        applied = np.clip(u, self._low, self._high)
        added = np.broadcast_to(self._added(reference, feedforward), u.shape)
        signals = np.hstack([outputs, applied - self._u0, applied - self._u0 - added])
        matrix = np.block([[self._step, np.zeros((n, m))], [self._K @ self._readout, np.eye(m)]])
        at_limit = [np.isclose(applied, end, _AT_LIMIT, 0) for end in (self._low, self._high)]
        series = Series(signals, ~(at_limit[0] | at_limit[1]), first, 0, np.ones(m))
        wanted = applied - Response(System(matrix, np.zeros((n, m)), np.eye(m)), series).errors
        piece = np.cumsum(first)
        return np.where(np.bincount(piece)[piece, None] >= _ROWS_PER_STATE * n, wanted, np.nan)

    def _added(self, reference: Any, feedforward: Any) -> Array:
        steered = np.zeros(len(self._K)) if reference is None else reference @ self._N.T
        return np.asarray(steered if feedforward is None else steered + feedforward - self._ff0)


def _shaped(value: Any, *shape: int) -> Array:
    array = np.array(value, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"not {shape} numbers")
    return array
