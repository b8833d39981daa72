"""What the verdict on one part of the result adds to the estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Fault:
    """A verdict other than `ok`."""

    status: str
    message: str
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """Keys of the estimate, with the sentences about them. A later finding's keys prevail."""

    keys: Mapping[str, Any] = field(default_factory=dict)  # a group's keys as a nested mapping
    trusted: Sequence[str] = ()
    fault: Fault | None = None  # the first one gives the status and the message
    message: str = ""  # with no fault anywhere, these are joined
    warnings: Sequence[str] = ()


DEGENERATE = Fault(
    "poor_fit",
    "A matrix computation inside mfioc_ros failed, so this part of the analysis is missing. That "
    "says nothing about the recording. Please report it, with the data if you can.",
)
EXCITE = "Push the robot, step its reference or add dither, or add runs from other states."
DIVERGES = "The run diverges: the controller does not stabilise this robot, so no cost explains it."
