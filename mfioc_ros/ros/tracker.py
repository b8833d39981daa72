"""From live samples to estimates that have held, and whether the last still does. No ROS here.

The newest samples judge the published estimate as they come, and each new fit before it is
published. Only then do they enter the window.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse
from mfioc_ros.ros.parameters import EstimatorOptions
from mfioc_ros.ros.recent import Recent, paired, span_seconds
from mfioc_ros.running.prediction import Outlook, forecast
from mfioc_ros.running.residuals import settling
from mfioc_ros.running.retuning import same_gain
from mfioc_ros.running.validity import Check, check
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.derived import from_memory
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.signals.window import Window
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict import validity as words
from mfioc_ros.verdict.analysis import Analysis

SIGNALS = ("state", "command", "reference", "feedforward", "measured", "terms", "schedule")
_INTEGRAL_SHOWS = 8.0  # seconds of samples; in fewer, an integral may hide or rest at its clamp


@dataclass(frozen=True)
class WindowFit:
    """One analysis of the window, with a yardstick if its gain is trusted."""

    analysis: Analysis
    yardstick: Yardstick | None


class Tracker:
    """Call `add` with each piece, run `next_fit` elsewhere, and `conclude` with what it gave."""

    def __init__(self, options: Options, own: EstimatorOptions) -> None:
        self.options, self._period = options, own.period
        self.window = Window(own.window)
        self._published: Yardstick | None = None
        self._refutation: str | None = None  # it stands until another estimate is published
        self._refuted: set[int] = set()  # the commands that have left that law
        self._needs_motion = False  # rest would not show that the next fit is of today's law
        self._is_comparable = True  # the published estimate is of the signals that come now
        self._paused = False  # until a span of samples has come after `_paused_at`
        self.forget()

    @property
    def published(self) -> EstimateRecord | None:
        return self._published.estimate if self._published else None

    @property
    def doubt(self) -> str | None:
        """Why the published estimate is not valid; None if it is."""
        if self._published is None:
            return words.NONE_YET
        if self._is_down and self._refutation != words.FALLEN:
            return f"{self._refutation} {words.FALLEN}"
        return self._refutation or (words.UNCHECKED if self._paused else None)

    @property
    def is_refuted(self) -> bool:
        """Whether samples have spoken against the published estimate."""
        return self._refutation is not None

    @property
    def refuted(self) -> list[str]:
        """The commands for which the published estimate is not valid."""
        if self._published is None or self.doubt is None:
            return []
        names = self._published.estimate.command_names
        only_some = self._refuted and self._is_comparable and not (self._is_down or self._paused)
        return [names[each] for each in sorted(self._refuted)] if only_some else names

    @property
    def message(self) -> str:
        """That, and what the last fit said."""
        return words.status(self.doubt, self.latest.estimate if self.latest else None)

    def forget(self) -> None:
        """Drop every sample. What is published stands, and the next samples judge it."""
        self.window.clear()
        self.latest: Analysis | None = None
        self._recent = Recent(self.options)
        self._fitted_until = -np.inf
        self._fitted_revision = self.window.revision
        self._paused_at = 0.0
        self._is_down = False
        self._altered_at: float | None = None  # later samples are surely not of the published law

    def configure(self, options: Options, own: EstimatorOptions) -> None:
        """Fit the samples again under these options. Call `forget` too if they select others."""
        if any(getattr(options, role) != getattr(self.options, role) for role in SIGNALS):
            self.refute(words.OTHER_SIGNALS)
            self._is_comparable = False
        self.options, self._period, self._fitted_revision = options, own.period, -1
        self.window.capacity = own.window
        self.latest = self.latest and replace(self.latest, cost=None)

    def refute(self, reason: str | None) -> None:
        """Given a reason, hold the published estimate to be wrong from now on."""
        if reason and self._published:
            self._refutation, self._needs_motion = self._refutation or reason, True
            self._is_down |= reason == words.FALLEN

    def add(self, piece: Recording) -> None:
        """Take in samples that are later than all before them."""
        fits = self.published, self.latest and self.latest.estimate
        lead_in = max((settling(estimate) for estimate in fits if estimate), default=0.0)
        before = self._recent.end
        self._recent.add(piece, lead_in)
        span = span_seconds(self._recent.pairing, self._period)
        if self._published and self._is_comparable and not self._is_down:
            found = self._check(self._published, before - span)
            if found.altered and not self._refutation:
                self._altered_at = self._recent.end
            self.refute(found.refutation)
            self._refuted.update(found.commands)
        if self._paused and self._recent.end - self._paused_at >= span:
            self._paused = False
        self._admit(self._recent.release())

    def pause(self) -> None:
        """No samples come, so nothing is checked, and those that were held out need not wait."""
        self._paused, self._paused_at = True, self._recent.end
        if self._published and not self._needs_motion:
            self._admit(self._recent.release(everything=True))

    def next_fit(self) -> Callable[[], WindowFit] | None:
        """The work to do on a copy of the window, if that has changed."""
        if self._fitted_revision == self.window.revision:
            return None
        self._fitted_revision, self._fitted_until = self.window.revision, self._recent.released
        recording = self.window.recording()
        # A fit across a small change of law is a blend, which the next seconds may not refute.
        if recording is None or not len((recording := recording.between(self._altered_at, None)).u):
            return None
        return partial(_fit, recording, self.options, self.latest, self._period)

    def next_forecast(self, estimate: EstimateRecord) -> Callable[[], Outlook | None] | None:
        """The work of running `estimate`, the published one with its motion, from now on."""
        if self._published is None or self._recent.pairing is None or self.doubt:
            return None
        return partial(forecast, estimate, self._published, self._recent.pairing)

    def conclude(self, fit: WindowFit | None) -> bool:
        """Take the outcome of `next_fit`, None if it failed. Returns whether to publish it."""
        self.latest = fit.analysis if fit else None
        status = fit.analysis.estimate.status if fit else None
        if fit and self._is_part_of_published(fit.analysis.estimate):
            return False
        if fit and fit.analysis.changed_at is not None:
            self.window.drop_before(fit.analysis.changed_at)
            self._needs_motion = True
        explained = status == "not_excited" or bool(fit and fit.yardstick)
        self.window.judge(self._fitted_until, explained=explained)
        # A short fit alone may be wrong that the robot diverges.
        if status == "unstable" and self._is_far():
            self.refute(words.FALLEN)
        if fit is None or fit.yardstick is None or not self._has_held(fit.yardstick):
            return False
        if self._altered_at is not None and not same_gain(fit.analysis.estimate, self.published):
            self.window.drop_before(self._altered_at)
        self._published, self._refutation, self._altered_at = fit.yardstick, None, None
        self._needs_motion = self._is_down = False
        self._is_comparable, self._refuted = True, set()
        return True

    def _is_part_of_published(self, estimate: EstimateRecord) -> bool:
        """Whether it lacks one of that law's integrals, and has yet to show that it is gone."""
        published = self.published if self._is_comparable and self.options.law == "auto" else None
        if published is None or _integrals(published) <= _integrals(estimate):
            return False
        seconds = (estimate.window["samples"] or 0) * (estimate.dt or 0.0)
        return "gain" in estimate.trusted and (not self._refutation or seconds < _INTEGRAL_SHOWS)

    def _has_held(self, yardstick: Yardstick) -> bool:
        found = self._check(yardstick, self._fitted_until)
        if found.refutation:
            self._needs_motion = True
            return False
        # A robot that is falling, or still down, may obey the law: the fit is then no news of it.
        if found.far or (self._is_down and self._is_far()):
            return False
        return found.moved if self._needs_motion else found.enough or self._published is not None

    def _is_far(self) -> bool:
        published = self._published if self._is_comparable else None
        return bool(published and self._check(published, self._fitted_until).far)

    def _check(self, yardstick: Yardstick, after: float) -> Check:
        if self._recent.pairing is None:
            return Check()
        with np.errstate(all="ignore"):  # a diverging robot overflows
            return check(yardstick, self._recent.pairing, after)

    def _admit(self, samples: Recording | None) -> None:
        if samples is not None:
            self.window.add(samples.between(self.options.start, self.options.end))


def _integrals(estimate: EstimateRecord) -> set[int]:
    return {each.source for each in from_memory(estimate.memory) if each.kind == "integral"}


def _fit(
    recording: Recording, options: Options, previous: Analysis | None, period: float
) -> WindowFit:
    analysis = analyse([recording], options, latest=True, previous=previous)
    if not words.has_followable_gain(analysis.estimate):
        return WindowFit(analysis, None)
    pairing = paired(recording, options)
    span = round(span_seconds(pairing, period) / typical_step(pairing.t_command))
    return WindowFit(analysis, Yardstick.of(analysis.estimate, analysis.traces, pairing, span))
