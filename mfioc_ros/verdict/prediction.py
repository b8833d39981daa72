"""The verdict on a law that the robot has not run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.motion.flight import state_feedback
from mfioc_ros.motion.loops import ControlLoop
from mfioc_ros.motion.model import Robot
from mfioc_ros.motion.simulation import restricted
from mfioc_ros.motion.structure import Subsystem
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict import loops as each_loop
from mfioc_ros.verdict.motion_keys import recorded, recorded_loop

_SOFTER, _HARDER = 1 / 3, 2.0  # of the recorded commands, beyond which a robot may be another
UNCHANGED = "Its law is the recorded one, and its model is not trusted."
_UNKNOWN = "The recording does not show this loop's motion."


def no_motion(estimate: EstimateRecord) -> str:
    """Why there is no robot to try another law on."""
    cause = "Fit a run in which a logged reference steps or dither is added, or give `dynamics`."
    if "gain" not in estimate.trusted:
        cause = estimate.message
    elif estimate.observer:
        cause = "With `measured` the plant is given: `to_control()` returns it."
    return f"this estimate has no model of the robot's motion. {cause}"


def judge_prediction(
    estimate: EstimateRecord, law: StateFeedback, robot: Robot, loops: Sequence[Subsystem]
) -> EstimateRecord:
    """With `loops`, a status and a message. The gain is never trusted, so nothing follows it."""
    entries = [
        _entry(estimate, law, *each)
        for each in zip(loops, ControlLoop.each(robot, law, loops), strict=True)
    ]
    unstable = [", ".join(entry["commands"]) for entry in entries if entry["stable"] is False]
    message = "A prediction from the recorded robot's model: no robot has run this law."
    if unstable:
        message += f" It is unstable in the loop of {' and of '.join(unstable)}."
    doubts = [
        f"{', '.join(each['commands'])}: {each['note']}" for each in entries if is_doubted(each)
    ]
    return replace(
        estimate,
        status="unstable" if unstable else "ok",
        message=message,
        warnings=[*estimate.warnings, *doubts],
        loops=entries,
        trusted=["motion"] * all(entry["trusted"] for entry in entries),
    )


def is_doubted(entry: Mapping[str, Any]) -> bool:
    """Whether a loop has been changed in a way that the recording does not vouch for."""
    return entry["note"] not in (None, UNCHANGED)


def _is_unchanged(law: StateFeedback, old: StateFeedback, part: Subsystem) -> bool:
    now, before = (restricted(each.linearise(), *part) for each in (law, old))
    return all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)
        for a, b in zip(now[:4], before[:4], strict=True)
    )


def _entry(
    estimate: EstimateRecord, law: StateFeedback, part: Subsystem, loop: ControlLoop | None
) -> dict[str, Any]:
    entry: dict[str, Any] = each_loop.bare_entry(law, part, _UNKNOWN) | {"trusted": []}
    old = recorded_loop(estimate, entry)
    before = state_feedback(recorded(estimate))
    if old and "motion" not in old["trusted"] and _is_unchanged(law, before, part):
        return entry | {"note": UNCHANGED}
    if loop is None:
        return entry if old else entry | {"note": "It joins loops that were identified apart."}
    entry |= each_loop.response_keys(loop) | {"covers": old and old["covers"]}
    entry["note"] = _doubt(loop, entry, old)
    if entry["note"] is None:
        return entry | {"trusted": ["motion"]}
    return entry | {"stable": None if entry["stable"] else entry["stable"]}


def _doubt(loop: ControlLoop, new: Mapping[str, Any], old: Mapping[str, Any] | None) -> str | None:
    if old is None:
        return "It joins loops that ran apart, so the data does not vouch for it."
    if "motion" not in old["trusted"]:
        return f"The recorded loop's model is not trusted. {old['note']}"
    if new["stable"] is False:
        return "It is unstable on the model."
    doubts = [
        each_loop.beyond_band(loop, old["covers"]["frequency_hz"]),
        _beyond_range(loop, new, old),
        each_loop.roughness(loop),
        None if new["stable"] else "A margin is within its errors of zero: it may be unstable.",
    ]
    return " ".join(filter(None, doubts)) or None


def _beyond_range(loop: ControlLoop, new: Mapping[str, Any], old: Mapping[str, Any]) -> str | None:
    """Whether the same steps would take commands of another size than the recorded ones."""
    if not new["step"] or not old["step"] or not old["step"]["peak_command"]:
        return None
    ratio = new["step"]["peak_command"] / old["step"]["peak_command"]
    output, commands = loop.law.output, list(loop.loop.commands)
    seen = np.array(old["covers"]["command_range"], dtype=float)
    asked = seen.mean(axis=1)[:, None] + ratio * np.ptp(seen, axis=1)[:, None] * [-0.5, 0.5]
    sent = np.clip(asked, output.low[commands, None], output.high[commands, None])
    if ratio < _SOFTER:
        return (
            f"Its commands would be {1 / ratio:.2g} times smaller than those recorded, where "
            "friction and dead bands may rule."
        )
    if (grown := (np.ptp(sent, axis=1) / np.ptp(seen, axis=1)).max()) > _HARDER:
        return (
            f"The same steps would take commands {grown:.2g} times as large as those recorded, "
            "where the robot may saturate."
        )
    return None
