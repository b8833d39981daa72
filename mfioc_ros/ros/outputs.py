"""The estimator's own topics."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import JointTrajectory

from mfioc_ros.msg import ControlLoops, EstimateStatus, LqrEstimate, ReproducedTrajectory
from mfioc_ros.ros import messages
from mfioc_ros.ros.loop_messages import loops_message, prediction_message
from mfioc_ros.ros.node import LATCHED, BaseNode
from mfioc_ros.ros.tracker import Tracker
from mfioc_ros.running.prediction import Outlook, restarted
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Trace


class Outputs:
    """All but the prediction are latched."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._estimate = node.create_publisher(LqrEstimate, "~/estimate", LATCHED)
        self._gain = node.create_publisher(Float64MultiArray, "~/gain", LATCHED)
        self._status = node.create_publisher(EstimateStatus, "~/status", LATCHED)
        self._loops = node.create_publisher(ControlLoops, "~/loops", LATCHED)
        self._prediction = node.create_publisher(JointTrajectory, "~/prediction", 1)
        self._trajectory = node.create_publisher(
            ReproducedTrajectory, "~/reproduced_trajectory", LATCHED
        )

    def estimate(self, estimate: EstimateRecord, traces: Sequence[Trace]) -> None:
        header = self._header()
        self._estimate.publish(messages.estimate_message(estimate, header))
        self._gain.publish(messages.gain_message(estimate.K))
        for trace in traces:
            shown = restarted(trace, estimate)
            self._trajectory.publish(messages.trajectory_message(shown, estimate, header))

    def loops(self, estimate: EstimateRecord, refuted: Collection[str]) -> None:
        self._loops.publish(loops_message(estimate, refuted, self._header()))

    @property
    def is_prediction_wanted(self) -> bool:
        return bool(self._prediction.get_subscription_count())

    def prediction(self, forecast: Outlook, origin: int) -> None:
        self._prediction.publish(prediction_message(forecast, origin))

    def status(self, tracker: Tracker) -> None:
        valid = tracker.doubt is None
        status = EstimateStatus(header=self._header(), valid=valid, message=tracker.message)
        if tracker.latest:
            status.status = tracker.latest.estimate.status
            status.json = messages.as_json(tracker.latest.estimate)
        self._status.publish(status)

    def _header(self) -> Header:
        return Header(stamp=self._node.get_clock().now().to_msg())
