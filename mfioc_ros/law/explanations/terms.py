"""The command has terms from the library: signs, sines, a reference's rate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.terms import LIBRARY
from mfioc_ros.controller.terms.term import term_columns
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_SEARCHED = [kind for kind in LIBRARY if kind.is_searched()]
_EXPLAINED = 1e-12  # the share of a residual's energy that needs no further term
_ROWS_EACH = 20  # for each term; with fewer, some candidate fits by chance


class LibraryTerms(Explanation):
    """They are fitted beside K. Left out, a sign would pass for a larger gain and dither."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.exact and not law.outliers.any():
            return
        samples, rows, known = law.samples, spread_of(law.used), law.form.terms
        candidates = [
            term
            for kind in _SEARCHED
            for term in kind.candidates(samples, len(case.noise))
            if term not in known and (term.is_plain or case.options.law == "auto")
        ]
        if not candidates:
            return
        fitted = np.hstack([samples.error, term_columns(known, samples)])
        if law.G is not None and samples.reference is not None:
            fitted = np.hstack([fitted, samples.reference])
        screen = Screen(fitted[rows], law.left[rows])
        chosen = _stepwise(screen, screen.beyond(term_columns(candidates, samples)[rows]))
        if chosen:
            yield replace(law.form, terms=(*known, *(candidates[each] for each in chosen)))

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(*_SEARCHED)


def _stepwise(screen: Screen, columns: Array) -> list[int]:
    """Forward selection and then backward elimination: the columns that some command needs."""

    def left(chosen: Sequence[int]) -> Array:
        return screen.left_by(columns[:, chosen]) if chosen else screen.residual

    def energy(chosen: Sequence[int]) -> Array:
        return np.asarray((left(chosen) ** 2).sum(axis=0) + _EXPLAINED * screen.energy)

    chosen: list[int] = []
    shares = screen.shares(columns)
    while shares.max() > MATERIAL and _ROWS_EACH * len(chosen) < len(columns):
        chosen.append(int(shares.max(axis=1).argmax()))
        rest = Screen(columns[:, chosen], screen.residual)
        shares = rest.shares(columns) * (rest.energy > _EXPLAINED * screen.energy)
        shares[chosen] = 0.0
    for column in chosen[:-1]:
        others = [each for each in chosen if each != column]
        if (energy(chosen) > (1 - MATERIAL) * energy(others)).all():
            chosen = others
    return sorted(chosen)
