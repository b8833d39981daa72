"""What a law may look like, and what an estimator makes of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfioc_ros.controller.terms.term import Term, term_columns
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.decay import Decay
from mfioc_ros.stats.regression import Regression
from mfioc_ros.stats.structure import mixed_part, structured_part
from mfioc_ros.stats.validation import block_covariance, held_out
from mfioc_ros.support.arrays import Array


class Excuse:
    """A reason for which a command is not what the law asks at its own row, yet follows it."""

    def covers(self, samples: Samples, residual: Array, tolerance: Array) -> Array:
        """The entries of the commands that it accounts for, given what the law leaves."""
        raise NotImplementedError

    def hides(self, samples: Samples) -> Array:
        """The entries that are known beforehand to show nothing of the gain."""
        return np.zeros(samples.u.shape, dtype=bool)


Estimator = Callable[["Design"], "Fit | None"]  # None: it does not apply, or rows are too few


@dataclass(frozen=True, eq=False)
class Form:
    """`u = clip(u0 + ff - K (x(t - delay) - r) + terms) + noise`, before any number is fitted."""

    lag: float  # in state steps
    limits: Limits
    estimator: Estimator  # which says what the noise is like
    terms: tuple[Term, ...] = ()
    excuse: Excuse | None = None
    clamped_later: bool = False  # the log has the command before its limit
    start: Array | None = None  # labels of the rows from which to look for the majority's law

    @property
    def extras(self) -> int:
        """How much it has beside K, the lag and the limits."""
        return len(self.terms) + (self.excuse is not None)

    @property
    def curves(self) -> int:
        """How many of its terms are functions of the state."""
        return sum(term.of_the_state for term in self.terms)

    def without(self, *kinds: type[Term]) -> Form | None:
        """The form with no term of these kinds; None if it has none."""
        others = tuple(term for term in self.terms if not isinstance(term, kinds))
        return None if len(others) == len(self.terms) else replace(self, terms=others)


@dataclass(frozen=True)
class Design:
    """A form laid out on its samples."""

    form: Form
    samples: Samples

    @cached_property
    def terms(self) -> Array:
        """The columns of all terms."""
        return term_columns(self.form.terms, self.samples)

    @cached_property
    def regressors(self) -> Array:
        """The errors of the states, then the terms."""
        error = self.samples.error
        return np.hstack([error, self.terms]) if self.form.terms else error

    @cached_property
    def unsaturated(self) -> Array:
        """The rows whose commands the law should give."""
        form, rows = self.form, np.ones(len(self.samples), dtype=bool)
        if form.excuse is not None:
            rows &= ~form.excuse.hides(self.samples).any(axis=1)
        return rows if form.clamped_later else rows & ~form.limits.reached(self.samples.u)


@dataclass(frozen=True)
class Fit:
    """`u - ff = intercept - K (x - r) + G r + terms @ weights`, with the evidence for it."""

    samples: Samples  # an estimator may add derived states to those that it was given
    used: Array  # the rows that it rests on
    K: Array
    intercept: Array
    covariance: Array  # of K.ravel()
    errors: Array  # each row's, from a fit without its block; NaN where none can be foretold
    regressors: Array  # as they were regressed, the states first
    structure: Array  # for each command, the RMS of what is left that is not noise
    exact: bool = False
    weights: Array = field(default_factory=lambda: np.zeros((0, 0)))
    weights_std: Array = field(default_factory=lambda: np.zeros((0, 0)))
    G: Array | None = None
    G_std: Array | None = None
    passed: Array | None = None  # variance of logging noise in `errors`, unless K alone passes it
    mixed: Array | float = 0.0  # the RMS of a residual that falls on two laws in turn
    truncation: float = 0.0  # the share of the command that an approximate regressor may leave
    buried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # directions lost in noise
    decay: Decay | None = None
    held_for: float | None = None  # rows for which an unlogged term keeps its value
    extend: Callable[[Samples], Samples] | None = None  # adds the derived states to other samples


def fit_of(
    design: Design,
    regression: Regression,
    regressors: Array,
    rows: Array,
    errors: Array | None = None,
) -> Fit:
    """From a regression on the design's regressors on these rows.

    With `errors`, which are then the fit's own, `regressors` may be a filtered form of those.
    """
    n = design.samples.x.shape[1]
    size, m = regression.slope.shape
    if errors is None:
        errors = design.samples.feedback - regression.predict(design.regressors)
        errors[rows] = held_out(regression, regressors)
    structure, covariance = structured_part(regression), regression.covariance()
    if structure.any():
        between_blocks = block_covariance(regression)
        covariance = covariance + between_blocks
    gains = (np.arange(m)[:, None] * size + np.arange(n)).ravel()
    return Fit(
        samples=design.samples,
        used=rows,
        K=-regression.slope[:n].T,
        intercept=regression.intercept,
        covariance=covariance[np.ix_(gains, gains)],
        errors=errors,
        regressors=regressors,
        structure=structure,
        exact=regression.exact,
        weights=regression.slope[n:],
        weights_std=np.sqrt(np.diag(covariance)).reshape(m, size).T[n:],
        mixed=0.0 if regression.exact else mixed_part(regression),
        buried=regression.weak[:, :n],
    )
