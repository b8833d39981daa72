"""Plays a planned dither on a topic of its own, for the user's controller to add to its command."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from mfioc_ros.errors import InputError
from mfioc_ros.experiment.options import ExciterOptions
from mfioc_ros.experiment.plan import Plan
from mfioc_ros.options import Options, build
from mfioc_ros.ros.matching import match_states
from mfioc_ros.ros.messages import doubles
from mfioc_ros.ros.node import LATCHED, BaseNode
from mfioc_ros.ros.sensing import Sensors
from mfioc_ros.signals.stamps import Stamp
from mfioc_ros.support.arrays import Array

_LAST_WORDS = 0.1  # seconds for the zero to leave before the node does


@dataclass(frozen=True)
class _Run:
    plan: Plan
    order: list[int]  # where each of the plan's states is among the selectors
    started: int  # the state's time, in nanoseconds


class Exciter(BaseNode):
    """Silent until ~/start is called. Once it has stopped it sends zero until the next call.

    It answers each state, by that state's time. A timer of its own would beat against the
    controller's, which would then miss some values and use others twice.
    """

    def __init__(self) -> None:
        super().__init__("exciter")
        (given,) = self.declare(ExciterOptions, read_only=True, beside=Options)
        with self.explaining_refusal():
            self.options = options = build(ExciterOptions, given)
            options.check()
        stamp = Stamp.of(Options(stamp=options.stamp))
        self._state = Sensors(self, options.state, options.state_timeout, self._play, stamp)
        self._run: _Run | None = None
        self._zero: Array | None = None
        self._elapsed = 0.0
        self._topic = self.resolve(options.dither_topic)
        self._dither = self.create_publisher(Float64MultiArray, options.dither_topic, 1)
        self._status = self.create_publisher(String, "~/status", LATCHED)
        self.create_service(Trigger, "~/start", self._on_start)
        self.create_service(Trigger, "~/stop", self._on_stop)
        self.every(options.state_timeout / 2, self._keep_watch)
        self._tell(f"idle: call {self.get_fully_qualified_name()}/start to play on {self._topic}.")

    def finish(self) -> None:
        self._end("stopped: the node is ending.")
        time.sleep(_LAST_WORDS)

    def _on_start(self, _: Any, response: Any) -> Any:
        try:
            response.message, response.success = self._start(), True
        except InputError as error:
            response.message = f"Not started: {error}"
        return response

    def _on_stop(self, _: Any, response: Any) -> Any:
        response.success = True
        response.message = "Stopped." if self._run else "Nothing was playing."
        self._end("stopped: on request.")
        return response

    def _start(self) -> str:
        if self._run:
            raise InputError("a dither is playing. Call ~/stop first.")
        plan = Plan.load(str(self.options.plan_file))
        names, state = plan.bounds.names, self.options.state
        if len(names) != len(state):
            raise InputError(f"state has {len(state)} selectors. Select {', '.join(names)}.")
        order, misgiving = match_states(names, state)
        if hindrance := misgiving or self._hindrance(plan, order):
            raise InputError(hindrance)
        self._run, self._elapsed = _Run(plan, order, self._state.sampled_at), 0.0
        self._zero = np.zeros(len(plan.command_names))
        commands = ", ".join(plan.command_names)
        return self._tell(f"playing: {plan.duration:.4g} s on {self._topic}, for {commands}.")

    def _play(self) -> None:
        self._watch()
        if not (run := self._run):
            return
        before, self._elapsed = self._elapsed, (self._state.sampled_at - run.started) * 1e-9
        # The dither keeps the limits only when it is played through from its start.
        if not 0 <= self._elapsed - before < max(run.plan.dither.fade, self.options.state_timeout):
            self._end("stopped: the state's time jumped.")
        elif self._elapsed >= run.plan.duration:
            self._end("finished: fit the run, with the dither as feedforward.")
        else:  # from the middle of a step, so that jitter in the stamps picks no other
            self._send(run.plan.dither.at(self._elapsed + run.plan.dither.step / 2))

    def _watch(self) -> None:
        if self._run and (hindrance := self._hindrance(self._run.plan, self._run.order)):
            self._end(f"stopped after {self._elapsed:.3g} s: {hindrance}")

    def _keep_watch(self) -> None:
        self._watch()
        if not self._run:
            self._send(self._zero)

    def _hindrance(self, plan: Plan, order: list[int]) -> str | None:
        if stale := self._state.stale():
            return f"{stale[0]}. Check its publisher and the selector, or raise state_timeout."
        bounds = plan.bounds
        distance = bounds.distance(self._state.values[order])
        worst = int(np.argmax(distance / bounds.limit))
        if distance[worst] <= bounds.limit[worst]:
            return None
        return (
            f"{bounds.names[worst]} is {distance[worst]:.3g} from {bounds.centre[worst]:.3g}, "
            f"beyond its limit of {bounds.limit[worst]:.3g}."
        )

    def _end(self, status: str) -> None:
        self._send(self._zero)
        if self._run:
            self._run = None
            self._tell(status)

    def _send(self, dither: Array | None) -> None:
        if dither is not None:
            self._dither.publish(Float64MultiArray(data=doubles(dither)))

    def _tell(self, status: str) -> str:
        self._status.publish(String(data=status))
        self.get_logger().info(status)
        return status
