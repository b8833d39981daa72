"""The feed-forward is the next cycle's, as the trajectory controller sends it on Jazzy."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.terms.lead import Lead
from mfioc_ros.controller.terms.term import term_columns
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.explanations.terms import MOST, strides_of
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.explanation import obvious_law, with_memory
from mfioc_ros.signals.derived import changes
from mfioc_ros.stats.screening import Screen


class StepAhead(Explanation):
    """Along a smooth trajectory, differences of the references would mimic it almost exactly."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if not (law.exact and not law.outliers.any()) and (form := _ahead(law.form, case)):
            yield form
            yield from with_memory(form, case)

    def shortcut(self, plain: Form, case: Case) -> Law | None:
        form = _ahead(plain, case) if case.options.law == "auto" else None
        return obvious_law(form, case) if form else None

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(Lead)


def _ahead(form: Form, case: Case) -> Form | None:
    """With the lead of each input, if those explain most of what a PID would leave."""
    samples = case.samples(form.lag)
    if not samples.is_driven or form.without(Lead):
        return None
    leads = tuple(Lead.candidates(samples, len(case.noise)))
    if not leads or not (leads[0].is_plain or case.options.law == "auto"):
        return None
    x, error = samples.x, samples.error
    fitted = np.hstack([np.cumsum(error, axis=0), error, x, changes(x), case.design(form).terms])
    if (strides := strides_of(samples, form.limits.reached(samples.u), fitted.shape[1])) is None:
        return None
    screen = Screen(strides(fitted), strides(samples.feedback))
    left = (screen.left_by(strides(term_columns(leads, samples))) ** 2).sum(axis=0)
    explains = (left < (1 - MOST) * screen.energy).any()
    return replace(form, terms=(*form.terms, *leads), start=None) if explains else None
