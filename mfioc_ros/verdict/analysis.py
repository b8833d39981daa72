"""An estimate with the evidence behind it, which reports and the node show but do not store."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING

from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord

if TYPE_CHECKING:
    from mfioc_ros.inverse.cost import CostSolution
    from mfioc_ros.law.observer.descent import LqgFit
    from mfioc_ros.verdict.motion import Grounds


class Use(IntEnum):
    """What became of a sample in the fit of the gain."""

    USED = 0
    SATURATED = 1
    OUTLIER = 2
    OTHER_STRETCH = 3


@dataclass(frozen=True)
class Trace:
    """One recording's observed samples beside the model's free run, all at the times `t`."""

    source: str
    t: Array
    x: Array
    u: Array
    use: Array  # a Use for each sample
    x_model: Array  # NaN where the model was not run
    u_model: Array
    measured: Array | None = None  # the outputs, when x is rebuilt from them
    reference: Array | None = None
    u_law: Array | None = None  # what the law asks for on the logged states; NaN in other stretches


@dataclass(frozen=True)
class Analysis:
    """What one fit found."""

    estimate: EstimateRecord
    traces: list[Trace] = field(default_factory=list)
    spectrum: Array | None = None  # RMS of each principal state direction, the strongest as 1
    cost: CostSolution | None = None  # the solver's history, and the next window's warm start
    changed_at: float | None = None  # samples before this time belong to an earlier controller
    observer: LqgFit | None = None  # under `measured`, where the next window's search starts
    grounds: Grounds | None = None  # until the motion has been fitted
