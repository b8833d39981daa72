"""The law that an estimate holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from mfioc_ros.controller.law import ControlLaw
from mfioc_ros.controller.output_feedback import OutputFeedback
from mfioc_ros.controller.predictive import PredictiveFeedback
from mfioc_ros.controller.schedule import ScheduledFeedback
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.errors import InputError

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord

# Each further kind of law, by the key of the estimate that it fills.
KINDS: dict[str, Callable[[EstimateRecord], ControlLaw]] = {
    "observer": OutputFeedback.of,
    "schedule": ScheduledFeedback.of,
    "horizon": PredictiveFeedback.of,
}


def control_law(estimate: EstimateRecord) -> ControlLaw:
    """Raises InputError if there is none, or it is damaged."""
    if estimate.K is None:
        raise InputError(f"this estimate has no gain to run: {estimate.message}")
    key = next((key for key in KINDS if getattr(estimate, key)), None)
    try:
        return KINDS[key](estimate) if key else StateFeedback.of(estimate)
    except (AttributeError, KeyError, TypeError, ValueError) as cause:
        raise InputError(
            f"this estimate has no whole {key or 'law'} to run ({cause}). Fit it again."
        ) from cause
