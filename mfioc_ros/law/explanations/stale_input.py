"""A reference or feed-forward that is logged more slowly than the controller reads it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form, Term
from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.validation import Comparison
from mfioc_ros.support.arrays import Array

_FEWEST_UPDATES = 20
_MOSTLY_HELD = 0.7  # the share of rows with a new value, below which an input is slow
_LEAP = 3.0  # times the move that only a tenth exceed
_EVIDENT = 10.0  # χ² on one degree of freedom, which chance passes twice in 1,000


@dataclass(frozen=True)
class Ramps(Term):
    """How far each of these inputs has gone towards its next logged value."""

    inputs: tuple[int, ...]  # the references are counted first, then the feed-forwards
    states: int

    of_the_state = False

    def columns(self, samples: Samples) -> Array:
        signals = _inputs(samples, self.states)
        return np.column_stack([_ramp(signals[:, column], samples.row) for column in self.inputs])


class StaleInput(Explanation):
    """What the held value misses may follow the error, as an integrator's does, and bias K."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        samples, n = case.samples(law.lag), len(case.noise)
        if not samples.is_driven or any(isinstance(term, Ramps) for term in law.form.terms):
            return
        updates = (np.diff(_inputs(samples, n), axis=0) != 0).sum(axis=0)
        slow = np.flatnonzero(
            (updates >= _FEWEST_UPDATES) & (updates < _MOSTLY_HELD * len(samples))
        )
        if not len(slow) or (law.exact and not law.outliers.any()):
            return
        rows = spread_of(law.used)
        screen = Screen(law.samples.error[rows], law.left[rows])
        shares = screen.shares(Ramps(tuple(slow), n).columns(samples)[rows]).max(axis=1)
        if stale := tuple(slow[shares * len(rows) > _EVIDENT].tolist()):
            yield replace(law.form, terms=(*law.form.terms, Ramps(stale, n)))

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(Ramps)

    def is_worthwhile(self, comparison: Comparison) -> bool:
        # Most of the harm hides in K, and little of it shows outside.
        return comparison.gain > comparison.chance


def _inputs(samples: Samples, states: int) -> Array:
    reference = None if samples.reference is None else samples.reference[:, :states]
    return np.hstack([each for each in (reference, samples.feedforward) if each is not None])


def _ramp(signal: Array, row: Array) -> Array:
    fresh = np.append(True, signal[1:] != signal[:-1])
    ramp = np.interp(row, row[fresh], signal[fresh]) - signal
    moves = np.abs(np.diff(signal[fresh], append=signal[-1]))
    glides = moves <= _LEAP * np.quantile(moves, 0.9)  # a reset or a step comes all at once
    return np.asarray(ramp * glides[np.cumsum(fresh) - 1])
