"""The command has a term that is not in the log, and that is smooth or steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.changes import steadiest_lag
from mfioc_ros.law.differences import fit_differenced, term_follows_state
from mfioc_ros.law.form import Estimator, Form
from mfioc_ros.law.law import USABLE_GAIN, Law
from mfioc_ros.law.memory.unlogged import DifferencedPid
from mfioc_ros.law.plateaus import confirmed_limits, suspected_limits
from mfioc_ros.stats.thresholds import FEW_ROWS

_ARM = 4  # commands


class Unlogged(Explanation):
    """K comes from differences. The term hides the delay and the limits from the levels too."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        pairing = case.pairing
        if not pairing.derived:
            yield from self._at_lags(fit_differenced, law, case)
        if pairing.derived or case.options.law == "auto":
            yield from self._at_lags(DifferencedPid(pairing.derived, pairing.angles), law, case)

    def shortcut(self, plain: Form, case: Case) -> Law | None:
        """An arm's gravity compensation mixes its joints, so no search among terms can state it."""
        if case.pairing.u.shape[1] < _ARM or case.pairing.derived or case.options.terms:
            return None
        design = case.design(plain)
        if not design.samples.is_driven or not term_follows_state(design):
            return None
        law = case.fit(replace(plain, estimator=fit_differenced))
        obeyed = isinstance(law, Law) and law.outliers.mean() < FEW_ROWS
        return law if isinstance(law, Law) and obeyed and law.uncertainty <= USABLE_GAIN else None

    def _at_lags(self, estimator: Estimator, law: Law, case: Case) -> Iterator[Form]:
        for lag in _lags(law, case):
            form = replace(law.form, lag=lag, estimator=estimator)
            found = case.fit(form)
            if isinstance(found, Law) and found.uncertainty <= USABLE_GAIN:
                u, known, misses = found.samples.u, form.limits, ~found.used[:, None]
                limits = confirmed_limits(u, suspected_limits(u, known), known, misses)
                same = (limits.hit(u) == known.hit(u)).all()
                yield form if same else replace(form, limits=limits)
                return


def _lags(law: Law, case: Case) -> Iterator[float]:
    """The law's own, and then the one that second differences favour, unless that is a lead."""
    yield law.lag
    if case.options.delay is None:
        lag = steadiest_lag(case.pairing, round(law.lag), order=2)
        yield from [lag] * (0 <= lag != law.lag)
