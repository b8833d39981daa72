"""Commands at their limit, which show the plant but not the gain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law, NoLaw
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.plateaus import confirmed_limits, find_limits, piles_up
from mfioc_ros.stats.outliers import runs
from mfioc_ros.stats.thresholds import FEW_ROWS, OUTLIER, TIE
from mfioc_ros.stats.validation import MATERIAL, Comparison
from mfioc_ros.support.arrays import Array

_BEYOND = 0.1  # of the command's range
_LASTING = 5  # rows


class Saturation(Explanation):
    """A level at which the command stops following the law that holds inside it."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        u, given, form = law.samples.u, case.given_limits, law.form
        if not form.clamped_later and _is_exceeded(given, u):
            yield replace(form, limits=given, clamped_later=True)
        if form.clamped_later:
            return
        inner, within = case.inner_range(law.lag), ~law.limits.reached(u)
        repeated = _at_an_extreme_twice(u)
        evident = (law.outliers & inner.reached(u)).any() or (
            repeated[within].any() and not law.exact
        )
        if not (evident or piles_up(u[within], inner)):
            return
        inside: Law | NoLaw = law
        if evident or not law.white:  # the plateau may have bent the law
            inside = case.fit(
                replace(form, limits=replace(inner, band=form.limits.band), start=None)
            )
        if isinstance(inside, Law):
            calm = ~inside.samples.spikes | repeated
            found = find_limits(u[calm], (u - inside.left)[calm], inner, given)
            limits = replace(found, band=form.limits.band)
            if (limits.hit(u) != form.limits.hit(u)).any() and _is_a_limit(found, u, given):
                yield replace(form, limits=limits, start=inside.samples.row[inside.used])
                return
        if evident and repeated[within].any():
            yield from _at_flat_ends(law, case)

    def retract(self, form: Form, plain: Form) -> Form | None:
        if np.array_equal(
            [form.limits.low, form.limits.high], [plain.limits.low, plain.limits.high]
        ):
            return None
        return replace(form, limits=replace(plain.limits, band=form.limits.band))

    def is_worthwhile(self, comparison: Comparison) -> bool:
        # A plateau is seen, not inferred: it need only not mislead.
        return comparison.gain > 0 and comparison.share > -MATERIAL


def _at_flat_ends(law: Law, case: Case) -> Iterator[Form]:
    """Limits at the largest size, for when too few rows lie in the inner range or on a plateau."""
    u, known = law.samples.u, law.limits
    edge = (1 - TIE) * np.abs(u).max(axis=0)
    suspected = Limits(np.maximum(-edge, known.low), np.minimum(edge, known.high), known.band)
    inside = case.fit(replace(law.form, limits=suspected, start=None))
    if isinstance(inside, Law):
        asks_more = np.where(u >= suspected.high, -1, 1) * inside.left > OUTLIER * inside.deviation
        limits = confirmed_limits(u, suspected, known, asks_more)
        if (limits.hit(u) != known.hit(u)).any():
            yield replace(inside.form, limits=limits)


def _is_a_limit(found: Limits, u: Array, given: Limits) -> bool:
    """A few commands on a crest are no plateau, and one that many commands pass is no limit."""
    at_limit, levels = found.reached(u), found.levels(u)
    margin = _BEYOND * np.ptp(levels.clip(u), axis=0)
    beyond = ((u > levels.high + margin) | (u < levels.low - margin)).any(axis=1)
    lasting = runs(beyond, _LASTING).sum()  # stray commands pass it too, but one at a time
    return bool(lasting < FEW_ROWS * len(u)) and (
        at_limit.mean() > FEW_ROWS or found.are_flat(u[~beyond], given)
    )


def _is_exceeded(limits: Limits, u: Array) -> bool:
    """Whether commands go beyond the limits, as they do in a log taken before the clamp."""
    return limits.any and not np.allclose(limits.clip(u), u, rtol=1e-6, atol=0)


def _at_an_extreme_twice(u: Array) -> Array:
    """The rows whose command has the largest size, if that comes more than once."""
    size = np.abs(u)
    largest = size >= (1 - TIE) * size.max(axis=0)
    return np.asarray((largest & (largest.sum(axis=0) > 1)).any(axis=1))
