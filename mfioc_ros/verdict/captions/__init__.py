"""What each part's numbers may be taken for, in the words that summary, page and notebook share."""

from __future__ import annotations

from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions import cost, dynamics, law, motion, schedule
from mfioc_ros.verdict.captions.topic import Caption, Matrix

__all__ = ["Caption", "Matrix", "topics"]

_PARTS = (
    law.law,
    law.gain,
    schedule.schedule,
    motion.loops,
    cost.weights,
    schedule.horizon,
    dynamics.observer,
    motion.motion,
    dynamics.closed_loop,
    dynamics.plant,
)


def topics(estimate: EstimateRecord) -> list[Caption]:
    """Every part that was determined, the most wanted first."""
    return [topic for part in _PARTS if (topic := part(estimate))]
