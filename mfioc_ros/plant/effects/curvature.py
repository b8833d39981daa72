"""A plant that is not quite linear over its motion."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri

from mfioc_ros.plant.evidence import Evidence, Signals
from mfioc_ros.plant.explanation import Design, Effect, Explanation
from mfioc_ros.plant.step_fit import FALSE_ALARM, StepFit
from mfioc_ros.stats.instruments import mean
from mfioc_ros.stats.regression import rms, whiten
from mfioc_ros.support.arrays import Array

Product = tuple[int, ...]  # the signals that are multiplied

_MOST_TERMS, _ROWS_EACH = 48, 30
_MOST_ENTRIES = 4_000_000  # of all the candidates together: 32 MB
_DISTINCT = 1e-6  # the share of a candidate that the terms before it must leave


@dataclass(frozen=True, eq=False)
class Curvature(Effect):
    """A few products of two or three states and commands, measured from the operating point.

    They and their slopes vanish there, so the rest of the fit is the linearisation.
    """

    products: tuple[Product, ...]
    centre: Array
    settled: bool = False
    stage = 4

    def apply(self, evidence: Evidence, design: Design) -> Design:
        """Add the products."""
        return design.adding(
            self, lambda each: _multiply(_away(evidence, each, self.centre), self.products)
        )

    def refined(self, fit: StepFit) -> Effect:
        """Once: the linear fit misplaced the point of rest."""
        return self if self.settled else replace(self, centre=_operating_point(fit), settled=True)

    @property
    def key(self) -> Hashable:
        """Another effect may uncover other products."""
        return self.products


def propose(fit: StepFit) -> Iterator[Explanation]:
    """Where the residual carries on, or goes with the size of the motion."""
    evidence = fit.evidence
    if len(fit.residual) < 2 * _ROWS_EACH:
        return
    centre = _operating_point(fit)
    away = _away(evidence, fit.design.foreseen, centre)
    squares = away * away
    distance = squares @ np.ones((away.shape[1], 1))
    suspects = np.hstack([away * squares, away * distance, distance])
    if not (fit.carries_on or fit.hints_at(suspects)):
        return
    if products := _choose(fit, _away(evidence, fit.design.seen, centre)):
        yield fit.explanation.plus(Curvature(products, centre))


def _operating_point(fit: StepFit) -> Array:
    """The state and command of rest, or their means if the run keeps away from there."""
    evidence, rest = fit.evidence, fit.loop.rest
    x, u = evidence.seen.x, evidence.seen.u
    if evidence.memory.rows or (np.abs(rest - mean(x)) > x.std(axis=0)).any():
        return np.append(mean(x), mean(u))
    return np.append(rest, evidence.law.resting_intercept - evidence.K @ rest)


def _away(evidence: Evidence, signals: Signals, centre: Array) -> Array:
    law = evidence.law
    scale = np.append(law.state_scale[evidence.memory.own], law.command_scale)
    return np.asarray((np.hstack([signals.x, signals.u]) - centre) / scale)


def _multiply(signals: Array, products: tuple[Product, ...]) -> Array:
    factors = np.vstack([signals.T, np.ones(len(signals))])
    first, second, third = np.array([(*each, -1)[:3] for each in products]).T
    return np.asarray((factors[first] * factors[second] * factors[third]).T)


def _candidates(signals: int, rows: int) -> tuple[Product, ...]:
    """As many as there is room for, the simplest first."""
    pairs, triples = (combinations_with_replacement(range(signals), size) for size in (2, 3))
    ordered = sorted([*pairs, *triples], key=lambda each: (len(set(each)), len(each)))
    return tuple(ordered[: max(_MOST_ENTRIES // rows, 2 * signals)])


def _choose(fit: StepFit, signals: Array) -> tuple[Product, ...]:
    products = _candidates(*signals.shape[::-1])
    candidates, chosen = _multiply(signals, products), set()
    linear = fit.regressors.shape[1] - len(fit.slope_of(Curvature))
    for group in fit.groups:
        basis = whiten(group.regressors[:, :linear])[0]
        moves = group.regressors @ group.fit.slope + group.fit.residual
        floor = fit.score.floor[group.states]
        chosen |= _forward_selection(group.as_fitted(candidates), moves, basis, floor)
    return tuple(products[place] for place in sorted(chosen))


def _forward_selection(candidates: Array, targets: Array, basis: Array, floor: Array) -> set[int]:
    """One at a time, the column that explains most of what `basis` and the others leave."""
    count, size = len(targets), rms(candidates) ** 2 * len(targets)
    targets, inside = targets - basis @ (basis.T @ targets), basis.T @ candidates
    left, overlap = size - (inside**2).sum(axis=0), candidates.T @ targets
    energy = (rms(targets) ** 2 + floor**2) * count
    least, chosen = ndtri(FALSE_ALARM / overlap.size) ** 2 / count, set()
    for _ in range(min(_MOST_TERMS, count // _ROWS_EACH)):
        usable = left > _DISTINCT * size
        shares = overlap**2 / np.where(usable, left, np.inf)[:, None] / energy
        best = int(shares.max(axis=1).argmax())
        if shares[best].max() < least:
            break
        new = (candidates[:, best] - basis @ inside[:, best]) / np.sqrt(left[best])
        along, explained = new @ candidates, new @ targets
        basis, inside = np.column_stack([basis, new]), np.vstack([inside, along])
        left, overlap = left - along**2, overlap - np.outer(along, explained)
        energy = np.maximum(energy - explained**2, floor**2 * count)
        chosen.add(best)
    return chosen
