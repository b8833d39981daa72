"""The robot's motion, fitted apart from the gain so that the gain never waits. No ROS here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from mfioc_ros.pipeline import with_motion
from mfioc_ros.running.retuning import same_gain
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.schema import GROUPS
from mfioc_ros.verdict.analysis import Analysis

_REST = 4.0  # times a fit's duration before the next, so that it takes a fifth of the time at most
_OF_THE_WINDOW = {"state_offset", "command_offset", *GROUPS}


class MotionTracker:
    """`offer` each published analysis, run `next_fit` elsewhere, and `conclude` with its result."""

    def __init__(self) -> None:
        self._waiting: Analysis | None = None
        self._given: EstimateRecord | None = None
        self._found: EstimateRecord | None = None
        self._keys: dict[str, Any] = {}
        self._due = 0.0

    def offer(self, analysis: Analysis) -> None:
        self._waiting = analysis

    def next_fit(self, now: float) -> Callable[[], Analysis] | None:
        """The work to do, if there is a newer analysis and the last fit is long enough ago."""
        if self._waiting is None or now < self._due:
            return None
        analysis, self._waiting = self._waiting, None
        self._given = analysis.estimate
        return partial(with_motion, analysis)

    def conclude(self, analysis: Analysis | None, now: float, seconds: float) -> None:
        """Take the outcome of `next_fit`, None if it failed, and how long it took."""
        self._due = now + _REST * seconds
        if analysis is None or (given := self._given) is None:
            return
        self._found = found = analysis.estimate
        keys = {each.name: getattr(found, each.name) for each in fields(EstimateRecord)}
        new = {name for name in keys if keys[name] is not getattr(given, name)}
        self._keys = {name: keys[name] for name in new - _OF_THE_WINDOW}
        if set(found.trusted) - {"motion"} == set(given.trusted) and "A" not in self._keys:
            self._keys.pop("trusted", None)

    def completed(self, estimate: EstimateRecord) -> EstimateRecord:
        """With what the last fit of the motion added or corrected, if it was of the same law."""
        found = self._found
        if found is None or found.status != estimate.status or not same_gain(estimate, found, -1):
            return estimate
        trusted = [*estimate.trusted, *(["motion"] if "motion" in found.trusted else [])]
        return replace(replace(estimate, trusted=trusted), **self._keys)
