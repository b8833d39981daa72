"""The regression for a group of states, and how it changes when a block of steps is left out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.explanation import Filter, StepDesign
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.regression import Regression, instrumental, least_squares, rms
from mfioc_ros.stats.structure import foreseeable, persistent
from mfioc_ros.stats.validation import BLOCKS
from mfioc_ros.support.arrays import Array

_SLACK = 2.5  # on Sargan's test, since a step's residual holds the noise of two samples
_FORGETTING = 1e-9  # what the other blocks show less of than this share, they take to be zero


@dataclass(frozen=True)
class Equations:
    """The moves of some states, filtered alike."""

    states: Array
    usable: Array  # the steps that the filter takes in, as a mask
    rows: Array  # those of its output that are fitted, by number
    filter: Filter | None
    regressors: Array  # on those rows, and centred
    moves: Array  # the same
    fit: Regression
    exogenous: bool  # the instruments are the added commands alone

    @cached_property
    def misfit(self) -> Array:
        """For each state, the RMS of the residual that could have biased its slopes.

        A residual that carries on spoils the state's past as an instrument, but not added commands.
        """
        if self.fit.exact:
            return np.zeros(len(self.states))
        energy = foreseeable(self.fit, _SLACK)
        if not self.exogenous:
            energy = np.maximum(energy, persistent(self.fit))
        return np.asarray(np.sqrt(energy / len(self.rows)))

    @cached_property
    def blocks(self) -> Array:
        """The edges of blocks that each tell as much about the slope, however long they last."""
        leverage = np.cumsum(np.einsum("ij,ij->i", self.fit.basis, self.fit.basis))
        inner = np.searchsorted(leverage, np.linspace(0, leverage[-1], BLOCKS + 1)[1:-1])
        return np.unique(
            np.concatenate([[0], inner, inner[np.diff(inner, append=-1) == 0] + 1, [len(leverage)]])
        )

    @cached_property
    def left_out(self) -> Array:
        """For each block, the slope less that of the other blocks."""
        fit, scale = self.fit, np.maximum(rms(self.regressors), 1e-300)
        count, size = self.regressors.shape
        weights = np.column_stack([fit.influence * scale, np.full(count, 1 / count)])
        columns = np.column_stack([self.regressors / scale, np.ones(count), fit.residual])
        pulls = np.array(
            [weights[rows].T @ columns[rows] for rows in map(slice, self.blocks, self.blocks[1:])]
        )
        remaining = (1 + _FORGETTING) * np.eye(size + 1) - pulls[:, :, : size + 1]
        pulls[:, :size, size + 1 :] += _FORGETTING * scale[:, None] * fit.slope
        return np.asarray(
            np.linalg.solve(remaining, pulls[:, :, size + 1 :])[:, :size] / scale[:, None]
        )

    def as_fitted(self, signals: Array) -> Array:
        """Further signals as the regressors are: filtered, on the rows fitted, and centred."""
        signals = np.take(_filtered(signals, self.usable, self.filter), self.rows, axis=0)
        signals -= signals.mean(axis=0)
        return signals

    def explained_by(self, signals: Array) -> Array:
        """For each state, the score statistic (χ²) of further regressors."""
        signals = self.as_fitted(signals)
        size = np.maximum(rms(signals), 1e-300)
        signals -= self.fit.influence @ (self.regressors.T @ signals)
        gram = signals.T @ signals / np.outer(size, size) + 1e-12 * len(signals) * np.eye(len(size))
        overlap = signals.T @ self.fit.residual / size[:, None]
        energy = (overlap * np.linalg.solve(gram, overlap)).sum(axis=0)
        return np.asarray(energy / np.maximum(rms(self.fit.residual) ** 2, 1e-300))


def solve_equations(
    evidence: Transitions, design: StepDesign, regressors: Array
) -> tuple[Equations, ...]:
    """By instrumental variables, so that noise in the logged state does not bias them."""
    plain = np.arange(evidence.moves.shape[1])
    for states, _ in design.filters:
        plain = np.setdiff1d(plain, states)
    groups = [*design.filters, *[(plain, None)] * bool(len(plain))]
    return tuple(_solve(evidence, design, regressors, *group) for group in groups)


def _solve(
    evidence: Transitions,
    design: StepDesign,
    regressors: Array,
    states: Array,
    filter: Filter | None,
) -> Equations:
    chosen = design.rows & (np.arange(len(design.rows)) % design.stride == 0)
    rows = np.flatnonzero(chosen)
    regressors, moves = (
        np.take(_filtered(values, design.rows, filter), rows, axis=0)
        for values in (regressors, evidence.moves[:, states])
    )
    size = evidence.size[states]
    few = len(rows) < 3 * regressors.shape[1] + 12  # too few to tell instruments from chance
    fit = least_squares(regressors, moves, size) if few or evidence.law.exact else None
    if fit is None or not (few or fit.exact):
        fit = instrumental(
            regressors, moves, _instruments(evidence, design, filter).over(chosen), size
        )
    centred = regressors - regressors.mean(axis=0), moves - moves.mean(axis=0)
    return Equations(states, design.rows, rows, filter, *centred, fit, design.exogenous)


def _instruments(evidence: Transitions, design: StepDesign, filter: Filter | None) -> Instruments:
    if not design.exogenous:
        return evidence.instruments.with_more(*design.instruments)
    return Instruments(_filtered(np.hstack(design.instruments), design.rows, filter))


def _filtered(values: Array, usable: Array, filter: Filter | None) -> Array:
    """The equations hold on the usable rows alone, so the filter sees no others."""
    if filter is None:
        return values
    return filter((values - values[usable].mean(axis=0)) * usable[:, None])
