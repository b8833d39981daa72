"""A command that stays idle until its law asks for more than some threshold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form, Term
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Band
from mfioc_ros.law.samples import Samples
from mfioc_ros.support.arrays import Array

_LEAST_IDLE = 0.02  # the share of rows; fewer are outliers like any other
_FEWEST_SPELLS = 5  # one long spell is a controller that was switched off
_EDGE = 0.95  # the quantile of what the law asks while the command is idle
_SHARP = 0.2  # the share of active rows that may lie well within the band


@dataclass(frozen=True, eq=False)
class Side(Term):
    """Which side of its idle value each command is on, for a command that starts from the edge."""

    idle: Array

    def columns(self, samples: Samples) -> Array:
        return np.asarray(np.sign(samples.u - self.idle)[:, np.isfinite(self.idle)])


class DeadBand(Explanation):
    """K is the slope outside the band, whether the command leaps at its edge or not."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.limits.band is not None:
            return
        idle = np.array([_idle_value(u) for u in law.samples.u.T])
        if np.isnan(idle).all():
            return
        limits = replace(law.limits, band=Band(idle, np.full(len(idle), np.inf)))
        form = replace(law.form, limits=limits, terms=(*law.form.terms, Side(idle)), start=None)
        if isinstance(outside := case.fit(form), Law) and (band := _band(outside, idle)):
            yield replace(form, limits=replace(limits, band=band))

    def retract(self, form: Form, plain: Form) -> Form | None:
        without = form.without(Side)
        return without and replace(without, limits=replace(form.limits, band=None))


def _idle_value(u: Array) -> float:
    """The value within its range at which a command rests again and again; NaN if there is none."""
    values, counts = np.unique(u, return_counts=True)
    below = np.cumsum(counts) - counts
    counts[np.minimum(below, len(u) - below - counts) < _LEAST_IDLE * len(u)] = 0
    # In a command that is rounded to counts, other values come nearly as often.
    if len(values) < 3 or counts.max() < max(_LEAST_IDLE * len(u), 3 * np.sort(counts)[-2]):
        return np.nan
    idle = u == values[counts.argmax()]
    return float(u[idle][0]) if (idle[1:] & ~idle[:-1]).sum() >= _FEWEST_SPELLS else np.nan


def _band(outside: Law, idle: Array) -> Band | None:
    """The band, if the command is idle when the law asks for little, and only then."""
    samples = outside.samples
    sides = Side(idle).columns(samples)
    asked = np.abs(samples.u - outside.left - sides @ outside.fit.weights[-sides.shape[1] :] - idle)
    reach = np.zeros(len(idle))
    for command in np.flatnonzero(np.isfinite(idle)):
        resting = samples.u[:, command] == idle[command]
        reach[command] = np.quantile(asked[resting, command], _EDGE)
        within = asked[:, command] < reach[command] / 2
        if (within & ~resting).sum() > _SHARP * within.sum():
            return None
    return Band(idle, reach / _EDGE + 3 * outside.deviation)
