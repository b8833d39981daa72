"""A reference or feed-forward that is logged more slowly than the controller reads it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

from mfioc_ros.controller.terms.ramp import Ramp
from mfioc_ros.controller.terms.term import term_columns
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.validation import Comparison

_EVIDENT = 10.0  # χ² on one degree of freedom, which chance passes twice in 1,000


class StaleInput(Explanation):
    """What the held value misses may follow the error, as an integrator's does, and bias K."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        samples = case.samples(law.lag)
        if law.form.without(Ramp) or (law.exact and not law.outliers.any()):
            return
        if not (slow := list(Ramp.candidates(samples, len(case.noise)))):
            return
        rows = spread_of(law.used)
        screen = Screen(law.samples.error[rows], law.left[rows])
        shares = screen.shares(term_columns(slow, samples)[rows]).max(axis=1)
        if stale := tuple(compress(slow, shares * len(rows) > _EVIDENT)):
            yield replace(law.form, terms=(*law.form.terms, *stale))

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(Ramp)

    def is_worthwhile(self, comparison: Comparison) -> bool:
        # Most of the harm hides in K, and little of it shows outside.
        return comparison.gain > comparison.chance
