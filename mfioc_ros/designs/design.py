"""What a kind of design adds to the common stages, or puts in their place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.case import Case
from mfioc_ros.law.law import Law
from mfioc_ros.plant.prediction import Prediction
from mfioc_ros.segments.choice import Choice
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.finding import Finding


@dataclass(frozen=True)
class DesignFindings:
    """The stretch with its law, refitted if need be, and the verdicts that only this kind has."""

    task: Task
    choice: Choice
    findings: Sequence[Finding] = ()
    weights: Weights | None = None  # already judged among the findings
    time_invariant: bool = True  # whether one closed loop describes the motion
    prediction: Prediction | None = None  # if not, the free run beside the samples


def case_of(task: Task, pairing: Pairing, law: Law) -> Case:
    """The commands that a law was fitted to, for fitting other forms."""
    return Case(pairing.take(np.isin(pairing.row, law.samples.row)), task.options)


def with_law(choice: Choice, law: Law) -> Choice:
    """The same stretch under another law."""
    return replace(choice, stretch=replace(choice.stretch, law=law))
