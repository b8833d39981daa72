"""Why an estimate's model cannot be driven, and what would let it."""

from __future__ import annotations

from mfioc_ros.signals.derived import from_memory
from mfioc_ros.support.record import EstimateRecord


def no_response(estimate: EstimateRecord) -> str:
    """For a reference or a feed-forward given to a model whose B is not the robot's."""
    cause = "Fit a run in which they move, or give `dynamics`."
    if any(each.kind == "diff" for each in from_memory(estimate.memory)):
        cause = (
            "A difference in its law only stands in for the rate that moves the robot, so that "
            "takes a run in which they move every command, and account for nearly all the motion. "
            "K and `memory` hold the whole law, to run on a model of your own."
        )
    elif any(estimate.inputs.values()):
        cause = "They moved in the run, yet its plant is only a representative. Give `dynamics`."
    return (
        "this estimate does not hold the robot's response to a command, so it cannot answer a "
        f"reference or a feed-forward. {cause}"
    )
