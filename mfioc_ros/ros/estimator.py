"""The estimator node: it listens to a state and a command, and publishes the model behind them."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from std_msgs.msg import Float64MultiArray, Header
from std_srvs.srv import Trigger

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.msg import LqrEstimate, ReproducedTrajectory
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse
from mfioc_ros.readers.task import prepare
from mfioc_ros.ros import messages
from mfioc_ros.ros.diagnostics import Diagnostics
from mfioc_ros.ros.intake import Intake
from mfioc_ros.ros.node import LATCHED, BaseNode, plain
from mfioc_ros.ros.parameters import EstimatorOptions
from mfioc_ros.ros.worker import Solve
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import select
from mfioc_ros.signals.window import Window
from mfioc_ros.verdict.analysis import Analysis

_POLL = 0.023  # seconds; a multiple of no usual period, so it does not fall in step with a topic
# With another value of any of these, the samples in the window would have been others.
_SAMPLING = ("state", "command", "reference", "feedforward", "angle", "clock", "start", "end")


class Estimator(BaseNode):
    """All callbacks run in one thread. Only the fit runs beside them, on a copy of the window."""

    def __init__(self) -> None:
        super().__init__("mfioc")
        self._given = self.declare(Options, EstimatorOptions, read_only=False)
        self._options, self._own = self._check(self._given)
        self._intake = Intake(self, self._options, self._sim_time())
        self._sampling = self._sampling_now()
        self._window = Window(self._own.window)
        self._restarts = self._fitted_revision = 0
        self._solve: Solve | None = None
        self._solving_until: float | None = None  # None: the running fit is no longer wanted
        self._solved_at = self._published_at = 0.0
        self._latest: Analysis | None = None
        self._good: Estimate | None = None
        self._failure: str | None = None
        self._totals = dict.fromkeys(("solves", "solve_failures", "solve_time", "solve_cpu"), 0.0)

        self._diagnostics = Diagnostics(self)
        self._estimate = self.create_publisher(LqrEstimate, "~/estimate", LATCHED)
        self._gain = self.create_publisher(Float64MultiArray, "~/gain", LATCHED)
        self._trajectory = self.create_publisher(
            ReproducedTrajectory, "~/reproduced_trajectory", LATCHED
        )
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save", self._save)
        self.add_on_set_parameters_callback(self._set)
        self.every(_POLL, partial(self._guard, self._poll))
        self._ticker = self.every(min(self._own.period, 1.0), partial(self._guard, self._tick))
        self.every(1.0, self._report)
        names = ", ".join(topic.name for topic in self._intake.topics)
        self.get_logger().info(f"Listening to {names}.")

    def finish(self) -> None:
        if self._solve:
            self._solve.join(2.0)

    def _check(self, given: Sequence[dict[str, Any]]) -> tuple[Options, EstimatorOptions]:
        """The options in these values. All that can be refused before any data is refused here."""
        options = build(Options, given[0])
        for topic in select(options).by_topic():
            self.resolve(topic)
        t, x, u = (
            np.empty(0),
            np.empty((0, len(options.state))),
            np.empty((0, len(options.command))),
        )
        prepare([Recording(t, x, t, u, options.state, options.command)], options)
        return options, build(EstimatorOptions, given[1])

    def _set(self, parameters: Sequence[Any]) -> SetParametersResult:
        changes = {parameter.name: plain(parameter.value) for parameter in parameters}
        given = [{k: changes.get(k, v) for k, v in group.items()} for group in self._given]
        if any(name in group for name in changes for group in given):
            try:
                if None in changes.values():
                    raise InputError("a parameter cannot be deleted. Set it to '' for its default.")
                self._options, self._own = self._check(given)
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self._given = given
            self._window.capacity = self._own.window
            self._ticker.timer_period_ns = int(min(self._own.period, 1.0) * 1e9)
            self._fitted_revision, self._solving_until = -1, None
            self._latest = self._latest and replace(self._latest, cost=None)
        return SetParametersResult(successful=True)

    def _sim_time(self) -> bool:
        return self.get_parameter("use_sim_time").value is True

    def _sampling_now(self) -> list[Any]:
        return [self._sim_time(), *(getattr(self._options, name) for name in _SAMPLING)]

    def _guard(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:  # no input may stop the node
            self._intake.stream.restart()
            self._forget()
            self._diagnostics.fault(f"The samples were discarded: {_explain(error)}")

    def _poll(self) -> None:
        self._intake.poll()
        if self._solve and not self._solve.is_alive():
            solve, self._solve = self._solve, None
            self._totals["solves"] += 1
            self._totals["solve_time"] = solve.seconds
            self._totals["solve_cpu"] += solve.cpu_seconds
            if self._solving_until is not None:
                self._conclude(solve.outcome, self._solving_until)

    def _tick(self) -> None:
        self._gather()
        due = time.monotonic() - self._solved_at > self._own.period - 0.5
        if due and not self._solve and self._window.revision != self._fitted_revision:
            self._fitted_revision = self._window.revision
            if (recording := self._window.recording()) is not None:
                self._fit(recording)

    def _gather(self) -> None:
        if self._sampling != self._sampling_now():
            intake = Intake(self, self._options, self._sim_time())
            self._intake.close()
            self._intake, self._sampling = intake, self._sampling_now()
            self._forget()
        piece, faults = self._intake.advance(self._own.timeout)
        for text in faults:
            self._diagnostics.fault(text)
        if self._restarts != self._intake.stream.restarts:
            self._forget()
            self.get_logger().info("Time jumped back or changed its source: the window is emptied.")
        if piece is not None:
            self._window.add(piece.between(self._options.start, self._options.end))

    def _fit(self, recording: Recording) -> None:
        self._solved_at, self._solving_until = time.monotonic(), float(recording.t[-1])
        self._solve = Solve(
            partial(analyse, [recording], self._options, latest=True, previous=self._latest)
        )

    def _conclude(self, outcome: Analysis | Exception | None, until: float) -> None:
        if not isinstance(outcome, Analysis):
            self._totals["solve_failures"] += 1
            self._failure = f"The fit failed: {_explain(outcome)}"
            self._window.judge(until, explained=False)
            self._latest = None
            return
        estimate, before = outcome.estimate, self._latest
        self._latest, self._failure = outcome, None
        if outcome.changed_at is not None:
            self._window.drop_before(outcome.changed_at)
            self.get_logger().info(f"Dropped an earlier controller, at {outcome.changed_at:.2f} s.")
        self._window.judge(until, explained=estimate.status in ("ok", "not_excited"))
        if estimate.status != "ok":
            self.advise(f"{estimate.status}: {estimate.message}", kind=estimate.status)
            return
        if before is None or before.estimate.status != "ok":
            self.get_logger().info(f"ok: {estimate.message}")
        self._publish(outcome)

    def _publish(self, analysis: Analysis) -> None:
        estimate, header = analysis.estimate, Header(stamp=self.get_clock().now().to_msg())
        assert estimate.K is not None
        self._good, self._published_at = estimate, time.monotonic()
        self._estimate.publish(messages.estimate_message(estimate, header))
        self._gain.publish(messages.gain_message(estimate.K))
        for trace in analysis.traces:
            self._trajectory.publish(messages.trajectory_message(trace, estimate, header))

    def _report(self) -> None:
        if self._failure:
            self._diagnostics.fault(self._failure)
        figures = {
            "estimate_age": time.monotonic() - self._published_at if self._good else None,
            "window_samples": len(self._window),
            "resting": self._window.resting,
            **self._totals,
        }
        latest = self._latest.estimate if self._latest else None
        self._diagnostics.publish(latest, figures, self._intake.topics)

    def _forget(self) -> None:
        self._window.clear()
        self._restarts = self._intake.stream.restarts
        self._latest = self._solving_until = self._failure = None

    def _reset(self, request: Any, response: Any) -> Any:
        self._intake.poll()
        self._intake.stream.restart()
        self._forget()
        response.success = True
        response.message = "The window is empty. The last estimate stands until there is a new one."
        return response

    def _save(self, request: Any, response: Any) -> Any:
        try:
            if self._own.output is None:
                raise InputError("there is no file to write. Set the output parameter.")
            if self._good is None:
                raise InputError("there is no ok estimate yet. /diagnostics says why.")
            self._good.save(self._own.output)
            response.success, response.message = True, f"Wrote {self._own.output}."
        except InputError as error:
            response.message = str(error)
        return response


def _explain(error: Exception | None) -> str:
    if isinstance(error, InputError):
        return str(error)
    return (
        f"{type(error).__name__}: {error}. The node goes on; if this lasts, call ~/reset, and "
        "report it with a bag of the topics."
    )
