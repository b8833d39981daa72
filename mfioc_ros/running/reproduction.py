"""An estimate's model, run freely from any state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.controller.law import ControlLaw
from mfioc_ros.controller.output_feedback import OutputFeedback
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.motion.model import stored_robot
from mfioc_ros.plant.timebase import discretise
from mfioc_ros.running.arguments import checked_times, either, numbers, rows
from mfioc_ros.running.motion import run_motion
from mfioc_ros.running.response import run_response
from mfioc_ros.running.scheduled import run_along
from mfioc_ros.signals.derived import from_memory, to_memory
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.motion_keys import follows_recording
from mfioc_ros.verdict.plant_refusals import no_response

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord

_MOST_STEPS = 10_000_000  # of a law that has to be run one step at a time
_ROUNDING = 1e-6  # of a step


def free_run(
    estimate: EstimateRecord,
    t: Any,
    x0: Any,
    reference: Any = None,
    feedforward: Any = None,
    signals: Any = None,
) -> tuple[Array, Array]:
    """The states and commands at times `t`, from `x0` at `t[0]`.

    `x0` holds all states, or the logged ones: integrals then start at 0 and filters at rest, as
    they did where the fitted samples begin. `reference` and `feedforward` hold a row for each time,
    or one for all.
    """
    if estimate.schedule:
        return run_along(estimate, t, x0, reference, feedforward, signals)
    driven = reference is not None or feedforward is not None
    motion = estimate.motion if _runs_on_motion(estimate, driven) else None
    if estimate.K is None or (estimate.closed_loop is None and not motion):
        raise InputError(f"this estimate has no closed loop to run: {estimate.message}")
    law = _law(estimate)
    m, n = estimate.K.shape
    logged = law.logged if isinstance(law, StateFeedback) else list(range(n))
    widths = {len(logged), n}
    times, start = checked_times(t), numbers("x0", x0)
    if start.ndim != 1 or len(start) not in widths or not np.isfinite(start).all():
        raise InputError(f"x0 must be {either(widths)} finite numbers, one for each state.")
    inputs = (
        rows(
            "reference",
            reference,
            len(times),
            {len(law.reference_names)} if estimate.observer else widths,
        ),
        rows("feedforward", feedforward, len(times), {m}),
    )
    if motion and isinstance(law, StateFeedback):
        robot = stored_robot(motion)
        return _at_times(estimate, times, robot.dt, inputs, partial(run_motion, robot, law, start))
    model = _Model(estimate)
    if driven and not model.has_input and estimate.response is None:
        raise InputError(no_response(estimate))
    memory = law.start(start)
    start = start if len(start) < n else start[logged]
    if driven and not model.has_input and isinstance(law, StateFeedback):
        run = partial(run_response, estimate, law, memory, start)
        return _at_times(estimate, times, estimate.dt or 1.0, inputs, run)

    def control(
        x: Array, reference: Array | None, feedforward: Array | None
    ) -> tuple[Array, Array]:
        """The command, and all n states."""
        if isinstance(law, OutputFeedback):
            return law.step(memory, law.outputs(x), reference, feedforward), x
        return law.step(memory, x, reference, feedforward), memory.state

    # An observer that starts at the true state follows the closed loop.
    is_linear = not (
        estimate.memory
        or estimate.terms
        or estimate.horizon
        or law.output.banded
        or law.output.slews
    )
    if driven or (model.has_input and not is_linear):
        return model.run_law(control, logged, times - times[0], start, inputs)
    return model.run_linear(times - times[0], control(start, None, None)[1])


def _runs_on_motion(estimate: EstimateRecord, driven: bool) -> bool:
    """Whether `motion` reproduces the robot better than the closed loop of single steps does."""
    if estimate.predicted or not follows_recording(estimate):
        return estimate.predicted
    if "closed_loop" not in estimate.trusted:
        return True
    only_representative = estimate.dynamics_source == "representative"
    return driven and (only_representative or "motion" in estimate.trusted)


def _at_times(
    estimate: EstimateRecord,
    times: Array,
    dt: float,
    inputs: tuple[Array | None, Array | None],
    run: Callable[[list[tuple[Array | None, Array | None]]], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """The states and commands of a `run` at steps of dt, with the states interpolated."""
    steps = (times - times[0]) / dt
    ticks = np.floor(steps + _ROUNDING).astype(int)
    x, u = run(_each_tick(steps, ticks[-1] + 1, inputs))
    move = np.diff(x, axis=0)
    move = np.where(np.isin(estimate.state_names, estimate.angles), wrap(move), move)
    return x[ticks] + (steps - ticks)[:, None] * move[ticks], u[np.rint(steps).astype(int)]


def _law(estimate: EstimateRecord) -> ControlLaw:
    """An operator whose source is not a state is left to the model, like any other state."""
    rebuilt = [each for each in from_memory(estimate.memory) if each.source != each.column]
    law = control_law(replace(estimate, memory=to_memory(rebuilt)))
    if law.extra_names:
        raise InputError(
            f"this law needs {', '.join(law.extra_names)}, which a free run does not have. Name it "
            "as `feedforward`, or write it in the states."
        )
    return law


def _each_tick(
    steps: Array, last: int, inputs: tuple[Array | None, Array | None]
) -> list[tuple[Array | None, Array | None]]:
    """The latest reference and feed-forward at each tick, from rows at so many steps."""
    if last >= _MOST_STEPS:
        raise InputError(
            f"t spans {last:,} steps of the controller, and the limit is "
            f"{_MOST_STEPS:,}. Check that it is in seconds."
        )
    latest = np.searchsorted(np.rint(steps), np.arange(last + 1), "right") - 1
    reference, feedforward = ([None] * len(steps) if each is None else each for each in inputs)
    given = list(zip(reference, feedforward, strict=True))
    return [given[row] for row in latest]


class _Model:
    """The closed loop about its offsets, driven by the command's departure from `-K x`."""

    def __init__(self, estimate: EstimateRecord) -> None:
        self._K, self._F, self._x0, self._u0 = (
            np.asarray(getattr(estimate, key))
            for key in ("K", "closed_loop", "state_offset", "command_offset")
        )
        self._B = np.zeros(self._K.T.shape) if estimate.B is None else estimate.B
        self.has_input = estimate.B is not None and estimate.dynamics_source != "representative"
        self._discrete = estimate.time_base == "discrete"
        self._held = bool(estimate.command_hold) and estimate.B is not None
        self._dt = float(estimate.command_hold or estimate.dt or 1.0)
        self._wraps = np.isin(estimate.state_names, estimate.angles)

    def run_linear(self, elapsed: Array, start: Array) -> tuple[Array, Array]:
        """With no inputs and no limits, any number of steps is a power of one matrix."""
        error = start - self._x0
        error[self._wraps] = wrap(error[self._wraps])
        ticks, transition = self._ticks(elapsed), self._step(self._dt)[0]
        errors = []
        for more in np.diff(ticks, prepend=0):
            error = np.linalg.matrix_power(transition, more) @ error
            errors.append(error)
        return self._between(elapsed, np.array(errors), np.zeros((len(ticks), len(self._K))))

    def run_law(
        self,
        control: Callable[[Array, Array | None, Array | None], tuple[Array, Array]],
        logged: list[int],
        elapsed: Array,
        start: Array,
        inputs: tuple[Array | None, Array | None],
    ) -> tuple[Array, Array]:
        """The controller computes each command, and the model moves the logged states."""
        ticks = self._ticks(elapsed)
        latest = _each_tick(elapsed / self._dt, ticks[-1], inputs)
        transition, response = self._step(self._dt)
        errors, departures = (np.empty((len(latest), size)) for size in self._B.shape)
        x = start
        for tick, (reference, feedforward) in enumerate(latest):
            u, state = control(x, reference, feedforward)
            error = state - self._x0
            error[self._wraps] = wrap(error[self._wraps])
            errors[tick], departures[tick] = error, u - self._u0 + self._K @ error
            x = (self._x0 + transition @ error + response @ departures[tick])[logged]
        return self._between(elapsed, errors[ticks], departures[ticks])

    def _between(self, elapsed: Array, errors: Array, departures: Array) -> tuple[Array, Array]:
        """The states and commands at times that may lie past the ticks that they are known at."""
        seen = errors
        if not self._discrete:
            since = np.round(elapsed - self._ticks(elapsed) * self._dt, 12)
            lengths, which = np.unique(since, return_inverse=True)
            steps = np.array([np.hstack(self._step(length)) for length in lengths])
            errors = np.einsum("kij,kj->ki", steps[which], np.hstack([errors, departures]))
        acting = seen if self._held else errors
        return self._x0 + errors, self._u0 - acting @ self._K.T + departures

    def _ticks(self, elapsed: Array) -> Array:
        return np.floor(elapsed / self._dt + (0.5 if self._discrete else _ROUNDING)).astype(int)

    def _step(self, duration: float) -> tuple[Array, Array]:
        if self._discrete:
            return self._F, self._B
        if not self._held:
            return discretise(self._F, self._B, duration)
        transition, response = discretise(self._F + self._B @ self._K, self._B, duration)
        return transition - response @ self._K, response
