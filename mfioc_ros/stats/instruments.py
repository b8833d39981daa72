"""Instruments: signals that move with a regressor but do not share its noise."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mfioc_ros.support.arrays import Array

PAST = ((1, 1), (2, 4), (5, 20))  # the spans of earlier rows whose means serve as instruments


class Instruments:
    """Columns that many fits project on, each over its own rows, from one Gram matrix."""

    def __init__(self, columns: Array) -> None:
        """Takes `columns` over, and centres them in place."""
        columns -= columns.mean(axis=0)
        self.columns, self.width = columns, columns.shape[1]

    def with_more(self, *more: Array) -> Instruments:
        """These instruments and further columns."""
        return Instruments(np.hstack([self.columns, *more])) if more else self

    @cached_property
    def _gram(self) -> Array:
        gram: Array = self.columns.T @ self.columns
        return gram

    def over(self, rows: Array) -> Span:
        """The instruments on a mask of rows, which may leave out the last."""
        rows = np.append(rows, np.zeros(len(self.columns) - len(rows), dtype=bool))
        gram = None
        if rows.mean() > 0.7:
            others = self.columns[~rows]
            gram, total = self._gram - others.T @ others, -others.sum(axis=0)
        if gram is None or (np.diag(gram) < 0.01 * np.diag(self._gram)).any():
            chosen = self.columns[rows]
            chosen -= chosen.mean(axis=0)
            gram, total = chosen.T @ chosen, np.zeros(self.width)
        gram -= np.outer(total, total) / rows.sum()
        norms = np.sqrt(np.maximum(np.diag(gram), 1e-24 * np.diag(self._gram)) + 1e-300)
        energy, directions = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = energy > max(1e-13 * energy[-1], 1e-13)
        return Span(
            self.columns, rows, directions[:, kept] / np.sqrt(energy[kept]) / norms[:, None]
        )


class Span:
    """An orthonormal basis of centred instruments on some rows, without its being stored."""

    def __init__(self, columns: Array, rows: Array, to_basis: Array) -> None:
        self._columns, self._rows, self._to_basis = columns, np.flatnonzero(rows), to_basis
        self.size = to_basis.shape[1]

    def coordinates(self, centred: Array) -> Array:
        """`Qᵀ v` for the basis Q, where v is centred and has a row for each chosen row."""
        padded = np.zeros((len(self._columns), centred.shape[1]))
        padded[self._rows] = centred
        coordinates: Array = self._to_basis.T @ (self._columns.T @ padded)
        return coordinates

    def values(self, coordinates: Array) -> Array:
        """`Q c`, for the coordinates c."""
        values: Array = np.take(self._columns @ (self._to_basis @ coordinates), self._rows, axis=0)
        values -= values.mean(axis=0)
        return values

    def project(self, values: Array) -> Array:
        """The projection of `values` on a constant and the instruments."""
        centre = values.mean(axis=0)
        explained: Array = self.values(self.coordinates(values - centre)) + centre
        return explained


def past_means(values: Array, spans: tuple[tuple[int, int], ...] = PAST) -> Array:
    """For each row the means of `values` over spans of earlier rows; zero where there are none."""
    count, width = values.shape
    reach = spans[-1][1]
    totals = np.zeros((reach + count + 1, width))
    np.cumsum(values, axis=0, out=totals[reach + 1 :])
    means = np.empty((count, width * len(spans)))
    for place, (near, far) in enumerate(spans):
        mean = means[:, place * width : (place + 1) * width]
        newer, older = reach - near + 1, reach - far
        np.subtract(totals[newer : newer + count], totals[older : older + count], out=mean)
        mean /= far - near + 1
    return means


def history(signals: Array, trusted: Array) -> Array:
    """Instruments for each row: what the signals did before it, which today's noise cannot touch.

    Rows that are not trusted stand in as the last trusted one. Few rows get few instruments.
    """
    if not trusted.all():
        rows = np.where(trusted, np.arange(len(signals)), trusted.argmax())
        signals = signals[np.maximum.accumulate(rows)]
    spans = int(np.clip(trusted.sum() // (12 * signals.shape[1]), 1, len(PAST)))
    return past_means(signals - signals[0], PAST[:spans])
