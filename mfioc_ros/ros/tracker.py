"""From live samples to estimates that have held, and whether the last still does. No ROS here.

The newest samples are held out of the window for a second. They judge the published estimate as
they come, and each new fit before it is published.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse
from mfioc_ros.ros.parameters import EstimatorOptions
from mfioc_ros.running.residuals import settling
from mfioc_ros.running.validity import Check, check
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.pairing import Pairing, pair
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.signals.window import Window, join, part
from mfioc_ros.verdict import validity as words
from mfioc_ros.verdict.analysis import Analysis

SIGNALS = ("state", "command", "reference", "feedforward")
_HELD_OUT = 1.0  # seconds
_SHORTEST_SPAN = 16  # commands; of fewer, chance could put a third out of line
_SPARE = 4  # commands that are held out beyond a span, for those that find no state
_SPANS_KEPT = 2  # before the newest samples, for an integral's level and a span that straddles


@dataclass(frozen=True)
class Fit:
    """One analysis of the window, with a yardstick if it is ok."""

    analysis: Analysis
    yardstick: Yardstick | None


class Tracker:
    """Call `add` with each piece, run `next_fit` elsewhere, and `conclude` with what it gave."""

    def __init__(self, options: Options, own: EstimatorOptions) -> None:
        self.options, self._period = options, own.period
        self.window = Window(own.window)
        self._published: Yardstick | None = None
        self._refutation: str | None = None  # it stands until another estimate is published
        self._needs_motion = False  # rest would not show that the next fit is of today's law
        self._paused_at: float | None = None
        self.forget()

    @property
    def published(self) -> Estimate | None:
        return self._published.estimate if self._published else None

    @property
    def doubt(self) -> str | None:
        """Why the published estimate is not valid; None if it is."""
        if self._published is None:
            return words.NONE_YET
        return self._refutation or (None if self._paused_at is None else words.UNCHECKED)

    @property
    def message(self) -> str:
        """That, and what the last fit said."""
        sentences = [self.doubt or words.HOLDS]
        if self.latest:
            fitted = self.latest.estimate
            sentences.append(f"The last fit is {fitted.status}: {fitted.message}")
            if fitted.status == "ok" and self.doubt and self._paused_at is None:
                sentences.append(words.AWAITED)
        return " ".join(sentences)

    def forget(self) -> None:
        """Drop every sample. What is published stands, and the next samples judge it."""
        self.window.clear()
        self.latest: Analysis | None = None
        self._recent: Recording | None = None
        self._admitted = self._fitted_until = -np.inf
        self._fitted_revision = self.window.revision
        self._paused_at = None if self._paused_at is None else -np.inf

    def configure(self, options: Options, own: EstimatorOptions) -> None:
        """Fit the samples again under these options. Call `forget` too if they select others."""
        if any(getattr(options, role) != getattr(self.options, role) for role in SIGNALS):
            self.refute(words.OTHER_SIGNALS)
        self.options, self._period, self._fitted_revision = options, own.period, -1
        self.window.capacity = own.window
        self.latest = self.latest and replace(self.latest, cost=None)

    def refute(self, reason: str) -> None:
        """Hold the published estimate to be wrong from now on."""
        if self._published and not self._refutation:
            self._refutation, self._needs_motion = reason, True

    def add(self, piece: Recording) -> None:
        """Take in samples that are later than all before them."""
        before = self._recent
        self._recent = piece if before is None else join([self._tail(before), piece])
        t, span = self._recent.t_command, self._span(self._recent)
        if self._published and not self._refutation:
            earlier = t[: len(t) - len(piece.t_command)][-self._published.span :]
            after = earlier[0] if len(earlier) else -np.inf
            if refutation := self._check(self._published, after).refutation:
                self.refute(refutation)
        if self._paused_at is not None and np.sum(t > self._paused_at) >= span:
            self._paused_at = None
        if len(t):
            self._admit(min(len(t) - span - _SPARE, int(t.searchsorted(t[-1] - _HELD_OUT))))

    def pause(self) -> None:
        """No samples come, so nothing is checked, and those that were held out need not wait."""
        t = np.zeros(0) if self._recent is None else self._recent.t_command
        self._paused_at = float(t.max(initial=-np.inf))
        if self._published and not self._needs_motion:
            self._admit(len(t))

    def next_fit(self) -> Callable[[], Fit] | None:
        """The work to do on a copy of the window, if that has changed."""
        if self._fitted_revision == self.window.revision:
            return None
        self._fitted_revision, self._fitted_until = self.window.revision, self._admitted
        if (recording := self.window.recording()) is None:
            return None
        return partial(_fit, recording, self.options, self.latest, self._span(recording))

    def conclude(self, fit: Fit | None) -> bool:
        """Take the outcome of `next_fit`, None if it failed. Returns whether to publish it."""
        self.latest = fit.analysis if fit else None
        status = fit.analysis.estimate.status if fit else None
        if fit and fit.analysis.changed_at is not None:
            self.window.drop_before(fit.analysis.changed_at)
            self._needs_motion = True
        self.window.judge(self._fitted_until, explained=status in ("ok", "not_excited"))
        # Without a limit, a fall obeys the law all the way. A short fit alone may be wrong of it.
        if status == "unstable" and self._published and self._check(self._published, -np.inf).far:
            self.refute(words.UNSTABLE)
        if fit is None or fit.yardstick is None or not self._has_held(fit.yardstick):
            return False
        self._published, self._refutation, self._needs_motion = fit.yardstick, None, False
        return True

    def _has_held(self, yardstick: Yardstick) -> bool:
        found = self._check(yardstick, self._fitted_until)
        if found.refutation:
            self._needs_motion = True
            return False
        return found.moved if self._needs_motion else found.enough or self._published is not None

    def _check(self, yardstick: Yardstick, after: float) -> Check:
        recent = self._recent
        if recent is None or min(len(recent.t), len(recent.t_command)) < yardstick.span:
            return Check()
        with np.errstate(all="ignore"):  # a diverging robot overflows
            return check(yardstick, _paired(recent, self.options), after)

    def _admit(self, count: int) -> None:
        """Let the first `count` recent commands into the window, cutting between two ticks."""
        if self._recent is None or count < 1:
            return
        t = self._recent.t_command
        cut = (t[count - 1] + t[count]) / 2 if count < len(t) else np.inf
        if t[count - 1] >= self._admitted:
            samples = part(self._recent, self._admitted, cut)
            self.window.add(samples.between(self.options.start, self.options.end))
            last = max(t[-1], self._recent.t.max(initial=0))
            self._admitted = float(min(cut, np.nextafter(last, np.inf)))

    def _span(self, samples: Recording) -> int:
        """The commands in a period, of which a third can refute an estimate."""
        step = typical_step(samples.t_command) or np.inf
        return max(round(min(self._period, _HELD_OUT) / step), _SHORTEST_SPAN)

    def _tail(self, recent: Recording) -> Recording:
        """What is still held out, and the lead-in that judging it needs."""
        t = recent.t_command
        first = int(t.searchsorted(self._admitted)) - _SPANS_KEPT * self._span(recent)
        if first <= 0:
            return recent
        fits = (self.published, self.latest and self.latest.estimate)
        lead_in = max((settling(estimate) for estimate in fits if estimate), default=0.0)
        return part(recent, t[first] - lead_in, np.inf)


def _fit(recording: Recording, options: Options, previous: Analysis | None, span: int) -> Fit:
    analysis = analyse([recording], options, latest=True, previous=previous)
    if analysis.estimate.status != "ok":
        return Fit(analysis, None)
    paired = _paired(recording, options)
    return Fit(analysis, Yardstick.of(analysis.estimate, analysis.traces, paired, span))


def _paired(recording: Recording, options: Options) -> Pairing:
    names = recording.state_names
    return pair([recording], tuple(i for i, name in enumerate(names) if name in options.angle))
