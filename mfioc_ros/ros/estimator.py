"""The estimator node: it listens to a state and a command, and publishes the model behind them."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from std_srvs.srv import Trigger

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers.task import prepare
from mfioc_ros.ros.diagnostics import Diagnostics
from mfioc_ros.ros.intake import Intake
from mfioc_ros.ros.motion_outputs import MotionOutputs
from mfioc_ros.ros.node import BaseNode, plain
from mfioc_ros.ros.outputs import Outputs
from mfioc_ros.ros.parameters import EstimatorOptions
from mfioc_ros.ros.tracker import SIGNALS, Tracker, WindowFit
from mfioc_ros.ros.worker import Solve
from mfioc_ros.signals.channels import buffers_for
from mfioc_ros.signals.recording import Recording

_POLL = 0.023  # seconds; a multiple of no usual period, so it does not fall in step with a topic
# With another value of any of these, the samples in the window would have been others.
_SAMPLING = (*SIGNALS, "angle", "clock", "stamp", "time_unit", "start", "end", "when")


class Estimator(BaseNode):
    """All callbacks run in one thread. Only the fits run beside them, on copies of the samples."""

    def __init__(self) -> None:
        super().__init__("mfioc")
        self._given = self.declare(Options, EstimatorOptions, read_only=False)
        with self.explaining_refusal():
            self._options, self._own = self._check(self._given)
        self._intake = Intake(self, self._options, self._sim_time())
        self._sampling = self._sampling_now()
        self._tracker = Tracker(self._options, self._own)
        self._restarts = 0
        self._solve: Solve[WindowFit] | None = None
        self._solve_is_wanted = False
        self._solved_at = self._published_at = 0.0
        self._failure: str | None = None
        self._totals = dict.fromkeys(("solves", "solve_failures", "solve_time", "solve_cpu"), 0.0)

        self._diagnostics = Diagnostics(self)
        self._outputs = Outputs(self)
        self._motion = MotionOutputs(self._tracker, self._outputs, self._diagnostics)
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
        self._motion.finish()

    def _check(self, given: Sequence[dict[str, Any]]) -> tuple[Options, EstimatorOptions]:
        """The options in these values. All that can be refused before any data is refused here."""
        options = build(Options, given[0])
        for buffer in buffers_for(options):
            self.resolve(buffer.topic)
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
            self._tracker.configure(self._options, self._own)
            self._ticker.timer_period_ns = int(min(self._own.period, 1.0) * 1e9)
            self._solve_is_wanted = False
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
            self._tracker.pause()
            self._outputs.status(self._tracker)
            self._diagnostics.fault(f"The samples were discarded: {_explain(error)}")

    def _poll(self) -> None:
        self._intake.poll()
        self._motion.poll(self._own.period)
        if self._solve and not self._solve.is_alive():
            solve, self._solve = self._solve, None
            self._totals["solves"] += 1
            self._totals["solve_time"] = solve.seconds
            self._totals["solve_cpu"] += solve.cpu_seconds
            if self._solve_is_wanted:
                self._conclude(solve.outcome)

    def _tick(self) -> None:
        doubt = self._tracker.doubt
        self._gather()
        self._tell(doubt)
        self._motion.predict(self._intake.stream.origin)
        due = time.monotonic() - self._solved_at > self._own.period - 0.5
        if due and not self._solve and (work := self._tracker.next_fit()):
            self._solved_at, self._solve_is_wanted = time.monotonic(), True
            self._solve = Solve(work)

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
            self._tracker.add(piece)
        if self._intake.has_stopped(self._own.timeout):
            self._tracker.pause()

    def _conclude(self, outcome: WindowFit | Exception | None) -> None:
        if not isinstance(outcome, WindowFit):
            self._totals["solve_failures"] += 1
            self._failure = f"The fit failed: {_explain(outcome)}"
            self._tracker.conclude(None)
            return
        analysis, doubt, self._failure = outcome.analysis, self._tracker.doubt, None
        estimate, changed_at = analysis.estimate, analysis.changed_at
        if changed_at is not None:
            self.get_logger().info(f"Dropped an earlier controller, at {changed_at:.2f} s.")
        if self._tracker.conclude(outcome):
            self._published_at = time.monotonic()
            self._motion.publish(analysis)
            if doubt and not self._tracker.doubt:
                self.get_logger().info(f"{estimate.status}: {estimate.message}")
        elif outcome.yardstick is None:
            self.advise(f"{estimate.status}: {estimate.message}", kind=estimate.status)
        if self._tracker.doubt != doubt:
            self._tell(doubt)

    def _tell(self, earlier_doubt: str | None) -> None:
        self._outputs.status(self._tracker)
        self._motion.tell_validity()
        if (doubt := self._tracker.doubt) and doubt != earlier_doubt:
            self.get_logger().warning(doubt)

    def _report(self) -> None:
        if self._failure:
            self._diagnostics.fault(self._failure)
        age = time.monotonic() - self._published_at if self._tracker.published else None
        figures = {"estimate_age": age, **self._totals}
        self._diagnostics.publish(self._tracker, figures, self._intake.topics)

    def _forget(self) -> None:
        self._tracker.forget()
        self._restarts = self._intake.stream.restarts
        self._solve_is_wanted, self._failure = False, None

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
            if self._tracker.published is None:
                raise InputError("no estimate has been published yet. /diagnostics says why.")
            self._motion.completed(self._tracker.published).save(self._own.output)
            response.success = True
            response.message = f"Wrote {self._own.output}. {self._tracker.doubt or ''}".strip()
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
