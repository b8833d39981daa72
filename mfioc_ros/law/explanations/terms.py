"""The command has terms from the library: signs, sines, a reference's rate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from mfioc_ros.controller.terms import LIBRARY
from mfioc_ros.controller.terms.term import Term, term_columns
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.explanation import with_memory
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.derived import changes
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.thresholds import EVIDENT
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_SEARCHED = [kind for kind in LIBRARY if kind.is_searched()]
_EXPLAINED = 1e-12  # the share of a residual's energy that needs no further term
MOST = 0.9  # of a residual's energy
_STRIDE = 8  # steps: a smooth term outgrows the noise in them, and they seldom span a limit
_ROWS_EACH = 20  # for each term; with fewer, some candidate fits by chance


class LibraryTerms(Explanation):
    """They are fitted beside K. Left out, a sign would pass for a larger gain and dither."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.exact and not law.outliers.any():
            return
        samples, known, n = law.samples, law.form.terms, len(case.noise)
        candidates = [
            term
            for kind in _SEARCHED
            for term in kind.candidates(samples, n)
            if term not in known and (term.is_plain or case.options.law == "auto")
        ]
        if not candidates:
            return
        rows, given = spread_of(law.used), term_columns(known, samples)
        references = [] if samples.reference is None else [samples.reference[:, :n]]
        fitted = np.hstack([samples.error, given, *(references if law.G is not None else [])])
        screen = Screen(fitted[rows], law.left[rows])
        terms, share = _needed(screen, candidates, samples, lambda columns: columns[rows])
        form = replace(law.form, terms=(*known, *terms))
        # Enough smooth terms bend to any misfit, so they must leave next to nothing, or noise.
        if terms and (share > MOST or not any(t.smooth for t in terms) or _is_white(form, case)):
            yield form
        if case.options.law == "auto" and not law.white:
            # Over a few steps an integral is one more regressor, whatever its level.
            signals = np.hstack([samples.error[:, :n], *references])
            fitted = np.hstack([np.cumsum(signals, axis=0), signals, changes(signals), given])
            if strides := strides_of(samples, law.saturated, fitted.shape[1]):
                screen = Screen(strides(fitted), strides(samples.feedback))
                terms, share = _needed(screen, candidates, samples, strides)
                if share > MOST:
                    form = replace(law.form, terms=(*known, *terms), start=None)
                    yield from with_memory(form, case)

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(*_SEARCHED)


def strides_of(samples: Samples, saturated: Array, width: int) -> Callable[[Array], Array] | None:
    """What takes columns to their changes over a few clean steps; None if too few for `width`."""
    unfit = saturated | samples.spikes | ~samples.has_past
    ends = spread_of(~maximum_filter1d(unfit, 2 * _STRIDE + 1))[:-1]  # the last has no next row
    if len(ends) <= _ROWS_EACH * width / 4:
        return None
    return lambda values: np.asarray(values[ends] - values[ends - _STRIDE])


def _is_white(form: Form, case: Case) -> bool:
    return isinstance(law := case.fit(form), Law) and law.white


def _needed(
    screen: Screen, candidates: list[Term], samples: Samples, view: Callable[[Array], Array]
) -> tuple[list[Term], float]:
    """The terms that the screen asks for, and the largest share of a residual that they explain.

    None, if the lookalike of one would do as well, and so leave K open.
    """
    columns = screen.beyond(view(term_columns(candidates, samples)))
    if not (chosen := _stepwise(screen, columns)):
        return [], 0.0
    left = (screen.left_by(columns[:, chosen]) ** 2).sum(axis=0)
    for place, each in enumerate(chosen):
        if (lookalike := candidates[each].lookalike(samples)) is not None:
            others = np.delete(columns[:, chosen], place, axis=1)
            rival = (screen.left_by(np.hstack([others, view(lookalike)])) ** 2).sum(axis=0)
            if (rival < left * (1 + EVIDENT / len(columns))).all():
                return [], 0.0
    return [candidates[each] for each in chosen], float((1 - left / screen.energy).max())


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
