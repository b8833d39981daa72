"""Harmless causes of a coloured residual, and fits of the gain that are immune to each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfioc_ros.signals.pairing import Samples
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.outliers import fit_majority
from mfioc_ros.stats.regression import Regression, instrumental, least_squares, rms
from mfioc_ros.support.arrays import Array

_LONGEST_PERIOD = 64  # samples


@dataclass(frozen=True)
class Blocks:
    """A fit in which an unlogged term is constant within each block of rows."""

    fit: Regression
    regressors: Array
    labels: Array  # each usable row's block

    def persistence(self, term: Array) -> float:
        """For how many rows the term keeps its level: longer than a block if it seldom jumps."""
        first = np.flatnonzero(np.append(True, np.diff(self.labels) != 0))
        lengths = np.diff(np.append(first, len(term)))
        levels = np.add.reduceat(term, first) / lengths[:, None]
        jumps = np.maximum((np.diff(levels, axis=0) ** 2).mean(axis=0), 1e-300)
        spread = ((np.repeat(levels, lengths, axis=0) - term.mean(axis=0)) ** 2).mean(axis=0)
        column = (spread / np.maximum(term.var(axis=0), 1e-300)).argmax()
        return float(lengths.mean() * max(1, 2 * spread[column] / jumps[column]))


def friction_terms(x: Array, residual: Array) -> list[int]:
    """The states whose sign explains most of the residual, as friction compensation would."""
    signs = np.sign(x) - np.sign(x).mean(axis=0)
    energy = np.maximum((signs**2).sum(axis=0), 1e-300)
    explained = (signs.T @ residual) ** 2 / energy[:, None]
    crosses_often = (np.diff(np.sign(x), axis=0) != 0).sum(axis=0) >= 10
    found = (explained > 0.2 * (residual**2).sum(axis=0)).any(axis=1) & crosses_often
    return [int(column) for column in np.flatnonzero(found)]


def fit_within_blocks(samples: Samples, usable: Array, K: Array) -> Blocks | None:
    """Fit the gain from changes within the blocks over which an unlogged term is held."""
    rows = np.flatnonzero(usable)
    x, u, tools = samples.error[rows], samples.feedback[rows], samples.instruments.columns[rows]
    period = max(1.0, median(np.diff(samples.tick)))
    ticks = np.rint((samples.tick[rows] - samples.tick[rows[0]]) / period).astype(np.int64)
    labels = _periodic_blocks(ticks, np.diff(u + x @ K.T, axis=0))
    if labels is None:
        labels = _blocks_between_jumps(x, u, tools)
    last = np.flatnonzero(np.append(np.diff(labels) != 0, True))
    inner = np.ones(len(rows), dtype=bool)
    inner[last] = False
    alone = (np.diff(last) == 1).sum()  # a term that changes on row after row is not held
    if len(last) < 2 or inner.sum() < 5 * tools.shape[1] or alone > 0.6 * len(last) + 2:
        return None
    ends = last[np.searchsorted(last, np.flatnonzero(inner))]
    dx, du = (_forward_deviations(values, np.flatnonzero(inner), ends) for values in (x, u))
    # The past foresees motion within a block only once it has seen the block's own term.
    left = np.sqrt(ends - np.flatnonzero(inner))[:, None]
    begun = np.append(False, np.diff(labels) == 0)[inner, None]
    fit, kept = _fit_changes(dx, du, np.hstack([tools[inner] * left * begun, tools[inner] * left]))
    return Blocks(fit, dx[kept], labels)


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


def fit_low_passed(samples: Samples, usable: Array) -> Iterator[tuple[Regression, Array]]:
    """Fits, with their regressors, of ever longer averages over usable rows.

    The law holds for averages as it does for rows, and errors that are quick average out.
    """
    n = samples.x.shape[1]
    signals = np.hstack([samples.error, samples.feedback])
    whole = usable & (np.diff(samples.run, prepend=samples.run[0]) == 0)
    while True:
        signals = (signals[:-3:2] + 3 * signals[1:-2:2] + 3 * signals[2:-1:2] + signals[3::2]) / 8
        whole = whole[:-3:2] & whole[1:-2:2] & whole[2:-1:2] & whole[3::2]
        if whole.sum() < 10 * (n + 2):
            return
        x, u = signals[whole, :n], signals[whole, n:]
        yield least_squares(x, u), x


def rounding_variance(samples: Samples, K: Array) -> Array:
    """What rounding to encoder counts, or to a file's digits, leaves in each command's residual."""
    variance: Array = (K**2 @ _quantum(samples.x) ** 2 + _quantum(samples.u) ** 2) / 12
    return variance


def _quantum(values: Array) -> Array:
    """The step of each column that takes only evenly spaced values; zero for the others."""
    steps = np.zeros(values.shape[1])
    for column, series in enumerate(values.T):
        gaps = np.diff(np.unique(series))
        if len(gaps):
            counts = gaps[gaps < 10.5 * gaps.min()] / gaps.min()
            if (
                len(counts) > min(4, len(gaps) - 1)
                and np.abs(counts - np.rint(counts)).max() < 0.05
            ):
                steps[column] = gaps.min()
    return steps
