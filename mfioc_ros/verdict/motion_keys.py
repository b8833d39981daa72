"""What an estimate's `motion` and `loops` say, from the estimate alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mfioc_ros.support.record import EstimateRecord

LEAST_FIT = 70.0  # per cent, of the state that a loop's free run follows best


def follows_recording(estimate: EstimateRecord) -> bool:
    """Whether it has a motion that was fitted to the free run, and follows some state."""
    motion = estimate.motion
    if not motion or motion["method"] != "output error":
        return False
    return any(fit is not None and fit >= LEAST_FIT for fit in motion["fit"])


def motion_standing(estimate: EstimateRecord) -> dict[str, bool]:
    """Whether the motion is trusted: as a whole, or in some loops and not in the others."""
    name = "prediction" if estimate.predicted else "motion"
    sides: dict[bool, list[str]] = {}
    for loop in estimate.loops or () if estimate.motion else ():
        sides.setdefault("motion" in loop["trusted"], []).extend(loop["commands"])
    return {
        f"{name} for {' and '.join(commands)}" if len(sides) > 1 else name: trusted
        for trusted, commands in sides.items()
    }


def recorded(estimate: EstimateRecord) -> EstimateRecord:
    """The estimate of the run that a prediction rests on, without its motion."""
    before = (estimate.motion or {}).get("recorded")
    return EstimateRecord.from_dict(before) if before else replace(estimate, motion=None)


def recorded_loop(estimate: EstimateRecord, entry: Mapping[str, Any]) -> dict[str, Any] | None:
    """For a loop of a prediction, the recorded one that has the same commands."""
    old = recorded(estimate)
    commands = [old.command_names[estimate.command_names.index(e)] for e in entry["commands"]]
    return next((loop for loop in old.loops or () if loop["commands"] == commands), None)
