"""Commands at their limit, which show the plant but not the gain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.plateaus import find_plateaus, inner_range, piles_up
from mfioc_ros.stats.validation import Comparison
from mfioc_ros.support.arrays import Array

_SAME = 1e-9  # the relative difference within which two commands are one value


class Saturation(Explanation):
    """A level at which the command stops following the law that holds inside it."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        u, given, form = law.samples.u, case.given_limits, law.form
        if not form.clamped_later and _is_exceeded(given, u):
            yield replace(form, limits=given, clamped_later=True)
        inner = inner_range(u, given)
        unexplained = law.outliers & inner.reached(u)
        if form.clamped_later or not (unexplained.any() or _may_hide_a_limit(law, inner)):
            return
        inside = case.fit(replace(form, limits=replace(inner, band=form.limits.band), start=None))
        if not isinstance(inside, Law):
            return
        calm = ~inside.samples.spikes | _at_an_extreme_twice(u)
        found = find_plateaus(u[calm], (u - inside.left)[calm], inner, given)
        limits = replace(found, band=form.limits.band)
        if (limits.hit(u) != form.limits.hit(u)).any():
            yield replace(form, limits=limits, start=inside.samples.row[inside.used])

    def retract(self, form: Form, plain: Form) -> Form | None:
        if np.array_equal(
            [form.limits.low, form.limits.high], [plain.limits.low, plain.limits.high]
        ):
            return None
        return replace(form, limits=replace(plain.limits, band=form.limits.band))

    def is_worthwhile(self, comparison: Comparison) -> bool:
        return comparison.gain > 0  # a plateau is seen, not inferred: it need only not mislead


def _may_hide_a_limit(law: Law, inner: Limits) -> bool:
    u = law.samples.u
    within = ~law.limits.reached(u)
    return piles_up(u[within], inner) or bool(
        _at_an_extreme_twice(u)[within].any() and not law.exact
    )


def _is_exceeded(limits: Limits, u: Array) -> bool:
    """Whether commands go beyond the limits, as they do in a log taken before the clamp."""
    return limits.any and not np.allclose(limits.clip(u), u, rtol=1e-6, atol=0)


def _at_an_extreme_twice(u: Array) -> Array:
    """The rows whose command has the largest size, if that comes more than once."""
    size = np.abs(u)
    largest = size >= (1 - _SAME) * size.max(axis=0)
    return np.asarray((largest & (largest.sum(axis=0) > 1)).any(axis=1))
