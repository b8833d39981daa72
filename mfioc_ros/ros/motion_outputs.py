"""Publishes each estimate with the motion that is known by then, its loops and its prediction."""

from __future__ import annotations

import time

from mfioc_ros.ros.diagnostics import Diagnostics
from mfioc_ros.ros.motion_tracker import MotionTracker
from mfioc_ros.ros.outputs import Outputs
from mfioc_ros.ros.tracker import Tracker
from mfioc_ros.ros.worker import Solve
from mfioc_ros.running.prediction import Outlook
from mfioc_ros.verdict.analysis import Analysis


class MotionOutputs:
    """The motion is fitted, and run forwards, in threads of their own."""

    def __init__(self, tracker: Tracker, outputs: Outputs, diagnostics: Diagnostics) -> None:
        self._tracker, self._outputs, self._diagnostics = tracker, outputs, diagnostics
        self._motion = MotionTracker()
        self.completed = self._motion.completed
        self._fit: Solve[Analysis] | None = None
        self._forecast: Solve[Outlook | None] | None = None
        self._origin = 0
        self._refuted: list[str] = []

    def publish(self, analysis: Analysis) -> None:
        """One that has held."""
        self._motion.offer(analysis)
        self._outputs.estimate(self.completed(analysis.estimate), analysis.traces)
        self._tell_loops()

    def tell_validity(self) -> None:
        """Send the loops again if their validity has changed."""
        if self._tracker.refuted != self._refuted:
            self._tell_loops()

    def predict(self, origin: int) -> None:
        """Begin a prediction, if anyone listens and it can be trusted."""
        published = self._tracker.published
        if self._forecast or published is None or not self._outputs.is_prediction_wanted:
            return
        estimate = self.completed(published)
        if "motion" in estimate.trusted and (work := self._tracker.next_forecast(estimate)):
            self._forecast, self._origin = Solve(work), origin

    def poll(self, period: float) -> None:
        """Publish what has been finished, and begin a fit if one is due."""
        if self._forecast and not self._forecast.is_alive():
            outcome, self._forecast = self._forecast.outcome, None
            if isinstance(outcome, Outlook) and self._tracker.doubt is None:
                self._outputs.prediction(outcome, self._origin)
            self._note("prediction", outcome)
        if self._fit and not self._fit.is_alive():
            fit, self._fit = self._fit, None
            found = fit.outcome if isinstance(fit.outcome, Analysis) else None
            self._motion.conclude(found, time.monotonic(), max(fit.seconds, period / 2))
            self._note("fit of the motion", fit.outcome)
            self._republish(found)
        if not self._fit and (work := self._motion.next_fit(time.monotonic())):
            self._fit = Solve(work)

    def finish(self) -> None:
        for thread in (self._fit, self._forecast):
            if thread:
                thread.join(2.0)

    def _republish(self, found: Analysis | None) -> None:
        published = self._tracker.published
        if found and published:
            is_newest = found.estimate.window == published.window
            if is_newest and found.estimate.motion and not self._tracker.is_refuted:
                self._outputs.estimate(found.estimate, found.traces)
            self._tell_loops()

    def _tell_loops(self) -> None:
        self._refuted = self._tracker.refuted
        if published := self._tracker.published:
            self._outputs.loops(self.completed(published), self._refuted)

    def _note(self, what: str, outcome: object) -> None:
        if isinstance(outcome, Exception):
            self._diagnostics.fault(f"The {what} failed: {type(outcome).__name__}: {outcome}")
