"""Designs with more than one gain behind one cost. A new kind is a file here and a line below."""

from __future__ import annotations

from mfioc_ros.designs import predictive, scheduled
from mfioc_ros.designs.design import DesignFindings
from mfioc_ros.law.law import Law
from mfioc_ros.segments.choice import Choice
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task

_KINDS = (predictive.find, scheduled.find)


def find_design(task: Task, pairing: Pairing, choice: Choice) -> DesignFindings:
    """The first kind that applies, or else a stationary gain, which needs nothing more."""
    if isinstance(choice.stretch.law, Law) and not choice.stretch.fell:
        for kind in _KINDS:
            if design := kind(task, pairing, choice):
                return design
    return DesignFindings(task, choice)
