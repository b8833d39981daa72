"""The worked example of a downstream controller: it drives a robot with an estimate's law."""

from __future__ import annotations

import math
import time

from mfioc_ros.errors import InputError
from mfioc_ros.msg import EstimateStatus, LqrEstimate
from mfioc_ros.options import Options, build
from mfioc_ros.ros.commanding import Commands
from mfioc_ros.ros.law import FollowedLaw
from mfioc_ros.ros.messages import read_estimate
from mfioc_ros.ros.node import LATCHED, BaseNode
from mfioc_ros.ros.parameters import EstimatorOptions, FollowerOptions
from mfioc_ros.ros.sensing import Sensors
from mfioc_ros.signals.stamps import Stamp
from mfioc_ros.support.record import EstimateRecord

_LAST_WORDS = 0.1  # seconds for the safe command to leave before the node does


class Follower(BaseNode):
    """Answers each message that holds the first state. A watchdog sends the safe command."""

    def __init__(self) -> None:
        super().__init__("follower")
        (given,) = self.declare(FollowerOptions, read_only=True, beside=(Options, EstimatorOptions))
        with self.explaining_refusal():
            self.options = options = build(FollowerOptions, given)
            options.check()
        stamp = Stamp.of(Options(stamp=options.stamp))
        # In this order, so that a reference that came with a state is read before it is answered.
        self._reference = Sensors(self, options.reference, None)
        self._feedforward = Sensors(self, options.feedforward, options.state_timeout)
        self._signals = Sensors(self, options.signals, options.state_timeout)
        self._state = Sensors(self, options.state, options.state_timeout, self._answer, stamp)
        self._law: FollowedLaw | None = None
        self._status, self._status_at = EstimateStatus(valid=True), -math.inf
        if options.estimate_file:
            estimate = EstimateRecord.load(options.estimate_file)
            try:
                self._follow(estimate)
            except InputError as error:
                raise InputError(f"cannot follow {options.estimate_file}: {error}") from error
        else:
            estimator = self.resolve(options.estimate_topic).rpartition("/")[0]
            self._status_topic = self.resolve(options.status_topic or f"{estimator}/status")
            self.create_subscription(LqrEstimate, options.estimate_topic, self._receive, LATCHED)
            self.create_subscription(EstimateStatus, self._status_topic, self._note, LATCHED)
        self._commands = Commands(self, options)
        self.every(options.state_timeout / 2, self._watch)

    def finish(self) -> None:
        self._commands.send_safe()
        time.sleep(_LAST_WORDS)

    def _receive(self, message: LqrEstimate) -> None:
        try:
            self._follow(read_estimate(message))
        except ValueError as error:
            self.advise(f"Ignoring an estimate: {error}")
            if self.options.strict:  # the status speaks of that estimate, not of the one before
                self._law = None

    def _follow(self, estimate: EstimateRecord) -> None:
        law = FollowedLaw(estimate, self.options)
        for misgiving in law.misgivings:
            self.advise(f"Following an estimate that strict would refuse: {misgiving}")
        if self._law is None:
            self.get_logger().info(f"Following the gain on {', '.join(estimate.state_names)}.")
        else:
            law.take_over(self._law)
        self._law = law

    def _note(self, status: EstimateStatus) -> None:
        self._status, self._status_at = status, time.monotonic()
        if self._law and not status.valid and not self.options.strict:
            self.advise(f"Going on, as strict is not set. {status.message}", kind="invalid")

    def _answer(self) -> None:
        if self._law and not self._hindrance():
            inputs = self._state.values, self._reference.values, self._feedforward.values
            self._commands.send(self._law(*inputs, self._state.sampled_at, self._signals.values))

    def _watch(self) -> None:
        if hindrance := self._hindrance():
            self.advise(f"Sending the safe command{hindrance}")
            self._commands.send_safe()
            if self._law:
                self._law.reset()
        elif self._law and (step := self._law.other_step):
            self.advise(
                f"The states come every {step:.3g} s, and the law's memory was found at another "
                "rate, so its commands differ. Publish them at the rate of the estimate's dt."
            )

    def _hindrance(self) -> str | None:
        """Why the law may not command now, as the end of a sentence."""
        if self._law is None:
            return f" until a usable estimate comes on {self.resolve(self.options.estimate_topic)}."
        if self.options.strict and not self.options.estimate_file:
            if time.monotonic() - self._status_at > self.options.status_timeout:
                return f": {self._status_topic} is silent. Check that the estimator runs."
            if not self._status.valid:
                return f": the estimate is not valid. {self._status.message}"
        for sensors in (self._state, self._reference, self._feedforward, self._signals):
            if stale := sensors.stale():
                return (
                    f": {stale[0]}. Check its publisher and the selector, or raise state_timeout."
                )
        return None
