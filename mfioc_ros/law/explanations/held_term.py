"""`u = -K e + g + noise`, where g is not logged and is constant over blocks of rows.

K comes from the deviations within each block, by instrumental variables. Unlike plain differences
that bears noise in the log.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Design, Fit, Form, fit_of
from mfioc_ros.law.law import Law
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.differences import correlation_time, slope_drifts
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.outliers import fit_majority
from mfioc_ros.stats.regression import Regression, instrumental, least_squares, rms
from mfioc_ros.stats.validation import held_out
from mfioc_ros.support.arrays import Array

_LONGEST_PERIOD = 64  # samples
_MOST_SINGLE = 0.6  # the share of blocks that may be one row long
_LEAST_HELD = 0.7  # what may be left within blocks, as a share of the term


class HeldTerm(Explanation):
    """Proposes the estimator below."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if not law.derived:
            yield replace(law.form, estimator=WithinBlocks(law))


@dataclass(frozen=True, eq=False)
class WithinBlocks:
    """The estimator, which finds the blocks in what an earlier fit left."""

    earlier: Law

    def __call__(self, design: Design) -> Fit | None:
        samples, used = design.samples, self.earlier.used
        x, u = design.regressors[used], samples.feedback[used]
        tools = samples.instruments.columns[used]
        period = max(1.0, median(np.diff(samples.tick)))
        ticks = np.rint((samples.tick[used] - samples.tick[0]) / period).astype(np.int64)
        labels = _periodic_blocks(ticks, np.diff(self.earlier.left[used], axis=0))
        if labels is None:
            labels = _blocks_between_jumps(x, u, tools)
        ending = np.append(np.diff(labels) != 0, True)
        last, inner = np.flatnonzero(ending), np.flatnonzero(~ending)
        single = (np.diff(last) == 1).sum()  # a term that changes on row after row is not held
        if (
            len(last) < 2
            or len(inner) < 5 * tools.shape[1]
            or single > _MOST_SINGLE * len(last) + 2
        ):
            return None
        ends = last[np.searchsorted(last, inner)]
        dx, du = (_forward_deviations(values, inner, ends) for values in (x, u))
        # The past foresees motion within a block only once it has seen the block's own term.
        tools = tools[inner] * np.sqrt(ends - inner)[:, None]
        begun = np.append(False, ~ending[:-1])[inner, None]
        regression, kept = _fit_changes(dx, du, np.hstack([tools * begun, tools]))
        term = u - x @ regression.slope
        if (rms(regression.residual) > _LEAST_HELD * term.std(axis=0)).all():
            return None
        if not regression.exact and slope_drifts(dx, du, samples.x[used][inner], kept):
            return None
        errors, within = np.full_like(samples.u, np.nan), du - regression.predict(dx)
        within[kept] = held_out(regression, dx[kept])
        errors[np.flatnonzero(used)[inner]] = within
        errors[self.earlier.outliers] = self.earlier.left[self.earlier.outliers]
        fit = fit_of(design, regression, dx[kept], used, errors)
        held_for = max(correlation_time(term), len(term) / len(last))
        return replace(fit, intercept=term.mean(axis=0), exact=False, mixed=0.0, held_for=held_for)


def _fit_changes(dx: Array, du: Array, tools: Array) -> tuple[Regression, Array]:
    everything = np.ones(len(dx), dtype=bool)
    kept = fit_majority(lambda r: least_squares(dx[r], du[r]), dx, du, everything, everything)[1]
    size, past = rms(du), Instruments(tools.copy())
    return fit_majority(
        lambda r: instrumental(dx[r], du[r], past.over(r), size), dx, du, everything, kept
    )


def _forward_deviations(values: Array, rows: Array, ends: Array) -> Array:
    """Each row less the mean of the rest of its block: white noise stays white (Arellano-Bover)."""
    centred = values - values.mean(axis=0)
    totals = np.cumsum(centred, axis=0)
    later = (ends - rows)[:, None]
    deviations: Array = centred[rows] - (totals[ends] - totals[rows]) / later
    deviations *= np.sqrt(later / (later + 1))
    return deviations


def _periodic_blocks(ticks: Array, changes: Array) -> Array | None:
    """Block labels, if the residual jumps on every p-th tick."""
    adjacent = np.diff(ticks) == 1
    size = (np.abs(changes) / np.maximum(rms(changes), 1e-300)).sum(axis=1)[adjacent]
    size = np.minimum(size, np.quantile(size, 0.99)) if len(size) else size
    when = ticks[1:][adjacent]
    best, labels = 8.0, None  # in standard errors, which chance does not reach
    for period in range(2, min(_LONGEST_PERIOD, len(size) // 10) + 1):
        counts = np.maximum(np.bincount(when % period, minlength=period), 1)
        excess = np.bincount(when % period, size - size.mean(), period)
        scores = excess / np.sqrt(counts * (1 - 1 / period)) / max(size.std(), 1e-300)
        if scores.max() > best:
            best, labels = scores.max(), (ticks - scores.argmax()) // period
    return labels


def _blocks_between_jumps(x: Array, u: Array, tools: Array) -> Array:
    steady = _fit_changes(np.diff(x, axis=0), np.diff(u, axis=0), tools[:-1])[1]
    return np.concatenate([[0], np.cumsum(~steady)])
