"""The user's part of an experiment, played for a simulated robot: plan, start, fit, and again."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
from std_msgs.msg import String
from std_srvs.srv import Trigger

from mfioc_ros.errors import InputError
from mfioc_ros.experiment.design import plan_dither
from mfioc_ros.experiment.options import ExciteOptions, ExciterOptions
from mfioc_ros.experiment.plan import Plan
from mfioc_ros.msg import EstimateStatus
from mfioc_ros.options import Options, build, specs
from mfioc_ros.report.summary import summarise
from mfioc_ros.ros.node import LATCHED, BaseNode
from mfioc_ros.support.record import EstimateRecord

_LEAST_SAMPLES = 1000  # of the robot's own motion, before the first plan


class Experimenter(BaseNode):
    """Reads `mfioc/status`, writes the exciter's `plan_file` and calls `exciter/start`."""

    def __init__(self) -> None:
        super().__init__("experimenter")
        path = self.declare_option("plan_file", specs(ExciterOptions)["plan_file"], None, True)
        (given,) = self.declare(ExciteOptions, read_only=True, beside=Options)
        self._path, self._options = path, build(ExciteOptions, given)
        self._fits: list[EstimateStatus] = []
        self._news: list[String] = []
        self.create_subscription(EstimateStatus, "mfioc/status", self._fits.append, LATCHED)
        self.create_subscription(String, "exciter/status", self._news.append, LATCHED)
        self._start = self.create_client(Trigger, "exciter/start")
        steps = self._steps()
        self.every(0.1, lambda: setattr(self, "done", next(steps, True)))

    def _steps(self) -> Iterator[bool]:
        """Yields False whenever it has to wait."""
        while not (estimate := self._newest()) or not _can_plan(estimate):
            yield False
        for stage in ("Without dither", "After the first stage"):
            plan = plan_dither(estimate, self._options)
            self._report(stage, estimate, plan.message)
            yield from self._play(plan)
            self._fits.clear()
            while len(self._fits) < 3 or not (estimate := self._newest()):  # one begun since
                yield False
        self._report("After the planned dither", estimate, f"\n{summarise(estimate)}")

    def _newest(self) -> EstimateRecord | None:
        text = self._fits[-1].json if self._fits else ""
        return EstimateRecord.from_dict(json.loads(text)) if text else None

    def _play(self, plan: Plan) -> Iterator[bool]:
        plan.save(self._path)
        while not (self._news and self._start.service_is_ready()):
            yield False
        self._news.clear()
        answer = self._start.call_async(Trigger.Request())
        while not self._news or self._news[-1].data.startswith("playing"):
            if answer.done() and not answer.result().success:
                raise InputError(answer.result().message)
            yield False
        if not self._news[-1].data.startswith("finished"):
            raise InputError(f"the exciter {self._news[-1].data}")

    def _report(self, stage: str, estimate: EstimateRecord, outlook: str) -> None:
        weights = "unknown" if estimate.Q is None else np.diag(estimate.Q).round(2).tolist()
        source = estimate.dynamics_source
        self.get_logger().info(f"{stage} the plant is {source}, and Q is {weights}. {outlook}")


def _can_plan(estimate: EstimateRecord) -> bool:
    return "closed_loop" in estimate.trusted and estimate.window["samples"] >= _LEAST_SAMPLES
