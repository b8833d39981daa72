"""A command that stays idle until its law asks for more than some threshold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.output import OutputStage
from mfioc_ros.controller.terms.surface import Surface
from mfioc_ros.controller.terms.term import Term, term_columns
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Band
from mfioc_ros.law.samples import Samples
from mfioc_ros.support.arrays import Array

_LEAST_IDLE = 0.02  # the share of rows; fewer are outliers like any other
_FEWEST_SPELLS = 5  # one long spell is a controller that was switched off
_SHARP = 0.2  # the share of active rows that may lie well within the band


@dataclass(frozen=True, eq=False)
class Side(Term):
    """Which side of its idle value each command is on, for a command that starts from the edge."""

    idle: Array

    def columns(self, signals: Signals) -> Array:
        assert isinstance(signals, Samples)  # only a log has commands
        return np.asarray(np.sign(signals.u - self.idle)[:, np.isfinite(self.idle)])


class DeadBand(Explanation):
    """K is the slope outside the band, whether the command leaps at its edge or not."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.limits.band is not None:
            return
        idle = np.array([_idle_value(u) for u in law.samples.u.T])
        if np.isnan(idle).all():
            return
        limits = replace(law.limits, band=Band(idle, np.full(len(idle), np.inf)))
        others = (law.form.without(Surface) or law.form).terms  # one may stand in for the side
        form = replace(law.form, limits=limits, terms=(*others, Side(idle)), start=None)
        if isinstance(outside := case.fit(form), Law) and (band := _band(outside, idle)):
            yield replace(form, limits=replace(limits, band=band))

    def retract(self, form: Form, plain: Form) -> Form | None:
        without = form.without(Side)
        return without and replace(without, limits=replace(form.limits, band=None))


def with_dead_band(output: OutputStage, law: Law) -> OutputStage:
    """With the law's band, if it has one."""
    if law.limits.band is None:
        return output
    idle = law.limits.band.idle
    _, width, shift = _measure(law, idle)
    return replace(output, dead_band=width, idle=np.nan_to_num(idle), shift=shift)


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
    asked, width, _ = _measure(outside, idle)
    resting, within = outside.samples.u == idle, asked < width / 2
    moves_within = (within & ~resting).sum(axis=0) > _SHARP * within.sum(axis=0)
    # A command at a limit rests too, but however much the law asks.
    rests_beyond = (resting & (asked > width)).sum(axis=0) > resting.sum(axis=0) / 2
    return (
        None if (moves_within | rests_beyond).any() else Band(idle, width + 3 * outside.deviation)
    )


def _measure(law: Law, idle: Array) -> tuple[Array, Array, Array]:
    """|v - idle| in each row, the band's half width, and the command's shift beyond it.

    The edge is where it best tells the idle commands from the others.
    """
    samples, banded = law.samples, np.flatnonzero(np.isfinite(idle))
    place = next(i for i, term in enumerate(law.form.terms) if isinstance(term, Side))
    first = term_columns(law.form.terms[:place], samples).shape[1]
    weights = law.fit.weights[first : first + len(banded)]
    asked = np.abs(samples.u - law.left - Side(idle).columns(samples) @ weights - idle)
    width, shift = np.zeros((2, len(idle)))
    shift[banded] = weights[:, banded].diagonal()
    for command in banded:
        order = np.argsort(asked[:, command])
        resting = samples.u[order, command] == idle[command]
        edge = int(np.cumsum(np.where(resting, 1, -1))[:-1].argmax())
        inside, outside = asked[order[edge : edge + 2], command]
        is_continuous = -shift[command] >= max(inside - law.deviation[command], 0.0)
        width[command] = -shift[command] if is_continuous else (inside + outside) / 2
    return asked, width, shift
