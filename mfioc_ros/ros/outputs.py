"""The estimator's own topics."""

from __future__ import annotations

from std_msgs.msg import Float64MultiArray, Header

from mfioc_ros.msg import EstimateStatus, LqrEstimate, ReproducedTrajectory
from mfioc_ros.ros import messages
from mfioc_ros.ros.node import LATCHED, BaseNode
from mfioc_ros.ros.tracker import Tracker
from mfioc_ros.verdict.analysis import Analysis


class Outputs:
    """All are latched."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._estimate = node.create_publisher(LqrEstimate, "~/estimate", LATCHED)
        self._gain = node.create_publisher(Float64MultiArray, "~/gain", LATCHED)
        self._status = node.create_publisher(EstimateStatus, "~/status", LATCHED)
        self._trajectory = node.create_publisher(
            ReproducedTrajectory, "~/reproduced_trajectory", LATCHED
        )

    def estimate(self, analysis: Analysis) -> None:
        estimate, header = analysis.estimate, self._header()
        self._estimate.publish(messages.estimate_message(estimate, header))
        self._gain.publish(messages.gain_message(estimate.K))
        for trace in analysis.traces:
            self._trajectory.publish(messages.trajectory_message(trace, estimate, header))

    def status(self, tracker: Tracker) -> None:
        valid = tracker.doubt is None
        status = EstimateStatus(header=self._header(), valid=valid, message=tracker.message)
        if tracker.latest:
            status.status = tracker.latest.estimate.status
            status.json = messages.as_json(tracker.latest.estimate)
        self._status.publish(status)

    def _header(self) -> Header:
        return Header(stamp=self._node.get_clock().now().to_msg())
