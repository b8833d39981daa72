"""The command has a periodic term that is not logged: dither, or a reference."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.options import Options
from mfioc_ros.stats.screening import Screen
from mfioc_ros.stats.validation import Comparison
from mfioc_ros.support.arrays import Array

_MOST_SINES = 8
_FEWEST_CYCLES = 2.0  # anything slow is a part of a sine
_LEAST_PEAK = 0.15  # the share of what is left that a further sine must explain
_PERIODIC = 0.8  # the share of the residual that all must explain: coloured noise has peaks too
_LONGEST = 8192  # rows
_ROUNDING = 1e-8  # the share of the residual's energy that needs no further sine
_NEWTON_STEPS = 3
_PADDING = 16  # so fine a spectrum that its peak needs only a parabola


@dataclass(frozen=True)
class Sines(Term):
    """A sine and a cosine of time at each of these frequencies, in hertz."""

    frequencies: tuple[float, ...]

    @property
    def of_the_state(self) -> bool:
        return False

    def columns(self, signals: Signals) -> Array:
        return _waves(signals.t, self.frequencies)


class Periodic(Explanation):
    """The robot follows such a term, so it passes for feedback unless other motion is there too."""

    flaw = Flaw.PERIODIC

    def is_stated(self, options: Options) -> bool:
        return False

    def is_worthwhile(self, comparison: Comparison) -> bool:
        return comparison.significant and comparison.share > _PERIODIC

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        samples = law.samples
        rows = np.flatnonzero(law.used & (samples.run == samples.run[-1]))[-_LONGEST:]
        if law.white or len(rows) < 4 * (law.K.shape[1] + 2 * _MOST_SINES):
            return
        t, screen = samples.t[rows], Screen(samples.error[rows], law.left[rows] / law.deviation)
        left, found = screen.residual, list[float]()
        command = (samples.feedback[rows] - samples.feedback[rows].mean(axis=0)) / law.command_scale
        while len(found) < _MOST_SINES and np.vdot(left, left) > _ROUNDING * screen.energy.sum():
            # A sine that the robot follows hides in K, and then shows only in the command.
            peaks = filter(None, [_peak(t, left), None if found else _peak(t, command)])
            trials = [_sharpened(t, screen, [*found, peak]) for peak in peaks]
            rests = [screen.left_by(_waves(t, trial)) for trial in trials]
            sizes = [np.vdot(rest, rest) for rest in rests]
            if min(sizes, default=np.inf) > (1 - _LEAST_PEAK) * np.vdot(left, left):
                break
            left, found = rests[np.argmin(sizes)], trials[np.argmin(sizes)]
        if found and ((left**2).sum(axis=0) < (1 - _PERIODIC) * screen.energy).any():
            yield replace(law.form, terms=(*law.form.terms, Sines(tuple(found))))


def _waves(t: Array, frequencies: list[float] | tuple[float, ...]) -> Array:
    angles = 2 * np.pi * np.outer(t, frequencies)
    return np.hstack([np.sin(angles), np.cos(angles)])


def _sharpened(t: Array, screen: Screen, frequencies: list[float]) -> list[float]:
    """Gauss-Newton steps on the frequencies, each by less than a line's width."""
    found, elapsed = np.array(frequencies), (t - t.mean())[:, None]
    for _ in range(_NEWTON_STEPS):
        waves = _waves(t, found.tolist())
        beyond = screen.beyond(waves)
        sizes = np.linalg.lstsq(beyond, screen.residual, rcond=None)[0]
        (sines, cosines), (a, b) = np.hsplit(waves * elapsed, 2), np.vsplit(sizes, 2)
        slopes = 2 * np.pi * (cosines[:, None] * a.T - sines[:, None] * b.T)
        flat = screen.beyond(slopes.reshape(len(t), -1))
        flat -= beyond @ np.linalg.lstsq(beyond, flat, rcond=None)[0]
        left = (screen.residual - beyond @ sizes).ravel()
        step = np.linalg.lstsq(flat.reshape(-1, len(found)), left, rcond=None)[0]
        found += np.clip(step, -0.25 / np.ptp(t), 0.25 / np.ptp(t))
    return list(found.tolist())


def _peak(t: Array, residual: Array) -> float | None:
    """The frequency with the most power."""
    duration, count = t[-1] - t[0], len(t)
    if not duration > 0:
        return None
    even = np.linspace(t[0], t[-1], count)
    tapered = [np.interp(even, t, column) * np.hanning(count) for column in residual.T]
    size = _PADDING * 2 ** int(np.log2(count))
    power = np.log((np.abs(np.fft.rfft(tapered, size)) ** 2).sum(axis=0) + 1e-300)
    top = int(power[1:-1].argmax()) + 1
    before, here, after = power[top - 1 : top + 2]
    cycles = (
        (top + (after - before) / (2 * (2 * here - before - after) + 1e-300)) * (count - 1) / size
    )
    return float(cycles / duration) if cycles >= _FEWEST_CYCLES else None
