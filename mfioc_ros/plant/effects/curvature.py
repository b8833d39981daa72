"""A plant that is not quite linear over its motion."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice, permutations

import numpy as np
from scipy.special import ndtri

from mfioc_ros.plant.evidence import PlantSignals, Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
from mfioc_ros.plant.step_fit import FALSE_ALARM, StepFit
from mfioc_ros.stats.regression import rms, whiten
from mfioc_ros.support.arrays import Array

Product = tuple[int, ...]  # the factors that are multiplied

_MOST_TERMS, _ROWS_EACH = 32, 30
_MOST_ENTRIES = 2_500_000  # of all the candidates together: 20 MB
_FURTHER = 2  # terms for each that is added to see what they leave
_DISTINCT = 1e-6  # the share of a candidate that the terms before it must leave


@dataclass(frozen=True, eq=False)
class Curvature(Effect):
    """A few products of two or three states and commands, measured from the operating point.

    They and their slopes vanish there, so the rest of the fit is the linearisation. A signal's
    sign may be a term too, for dry friction or a dead band.
    """

    products: tuple[Product, ...]
    runners_up: tuple[Product, ...]
    centre: Array
    beside: Hashable  # the other effects, when the products were chosen
    settled: bool = False
    stage = 4

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """Add the products."""
        return design.adding(
            self, lambda each: _multiply(_factors(evidence, each, self.centre), self.products)
        )

    def refined(self, fit: StepFit) -> Effect:
        """With the products centred anew, once, since the linear fit misplaced the equilibrium."""
        return self if self.settled else replace(self, centre=_operating_point(fit), settled=True)

    def carried_further(self) -> Effect | None:
        """With the next products too, whose effect estimates the truncation error."""
        return replace(self, products=self.products + self.runners_up) if self.runners_up else None

    @property
    def key(self) -> Hashable:
        """Another effect may uncover other products."""
        return Curvature, self.beside


def propose(fit: StepFit) -> Iterator[Effects]:
    """Products, if the residual is autocorrelated or correlated with the motion's size."""
    evidence, beside = fit.evidence, fit.explanation.without(Curvature).key
    present = fit.explanation.find(Curvature)
    if not evidence.departure.whole:  # there is no plant to sharpen
        return
    # Along a few smooth motions some polynomial fits, whatever the linear part is taken to be.
    if (present and present.beside == beside) or not evidence.law.rich:
        return
    centre = _operating_point(fit)
    if fit.carries_on or _grows_with_motion(fit, _away(evidence, fit.design.foreseen, centre)):
        products, runners_up = _choose(fit, _factors(evidence, fit.design.seen, centre))
        if products:
            yield fit.explanation.plus(Curvature(products, runners_up, centre, beside))


def _grows_with_motion(fit: StepFit, away: Array) -> bool:
    """A cubic term shows in its signal's cube, or on average in the squared distance times it."""
    distance = np.einsum("ij,ij->i", away, away)[:, None]
    return fit.hints_at(away * away * away) or fit.hints_at(away * distance)


def _operating_point(fit: StepFit) -> Array:
    """The state and command of rest, or their means if the run keeps away from there."""
    evidence, rest = fit.evidence, fit.loop.rest
    x, u = evidence.seen.x, evidence.seen.u
    if evidence.memory.rows or (np.abs(rest - x.mean(axis=0)) > x.std(axis=0)).any():
        return np.append(x.mean(axis=0), u.mean(axis=0))
    return np.append(rest, evidence.law.resting_intercept - evidence.K @ rest)


def _away(evidence: Transitions, signals: PlantSignals, centre: Array) -> Array:
    law = evidence.law
    scale = np.append(law.state_scale[evidence.memory.own], law.command_scale)
    return np.asarray((np.hstack([signals.x, signals.u]) - centre) / scale)


def _factors(evidence: Transitions, signals: PlantSignals, centre: Array) -> Array:
    """In rows: the signals, their signs, and one."""
    signs = np.sign(np.hstack([signals.x, signals.u]))
    return np.vstack([_away(evidence, signals, centre).T, signs.T, np.ones(len(signs))])


def _multiply(factors: Array, products: tuple[Product, ...]) -> Array:
    first, second, third = np.array([(*each, -1, -1)[:3] for each in products]).T
    return np.asarray((factors[first] * factors[second] * factors[third]).T)


def _candidates(signals: int, rows: int) -> tuple[Product, ...]:
    """As many as there is room for, the simplest first."""
    each = range(signals)
    ordered = chain(
        ((signals + k,) for k in each),
        ((k,) * power for power in (2, 3) for k in each),
        combinations(each, 2),
        ((squared, squared, other) for squared, other in permutations(each, 2)),
        combinations(each, 3),
    )
    return tuple(islice(ordered, max(_MOST_ENTRIES // rows, 3 * signals)))


def _choose(fit: StepFit, factors: Array) -> list[tuple[Product, ...]]:
    """The products that explain more than chance would, and those that come next."""
    products = _candidates(len(factors) // 2, factors.shape[1])
    candidates = _multiply(factors, products)
    linear = fit.regressors.shape[1] - len(fit.slope_of(Curvature))
    most = min(_MOST_TERMS, len(fit.residual) // _ROWS_EACH) // len(fit.groups)
    least = ndtri(FALSE_ALARM / len(products) / fit.residual.shape[1]) ** 2
    chosen: set[int] = set()
    following: set[int] = set()
    for group in fit.groups:
        basis = whiten(group.regressors[:, :linear])[0]
        ranked = _ranked(
            group.as_fitted(candidates), group.moves, basis, fit.score.floor[group.states]
        )
        for count, (place, chi_square) in enumerate(ranked):
            if chi_square < least or count == most:
                following |= {place, *(place for place, _ in islice(ranked, count // _FURTHER))}
                break
            chosen.add(place)
    return [tuple(products[k] for k in sorted(each)) for each in (chosen, following - chosen)]


def _ranked(
    candidates: Array, targets: Array, basis: Array, floor: Array
) -> Iterator[tuple[int, float]]:
    """Forward selection: each time the column that explains most of what is left of a target."""
    count, size = len(targets), rms(candidates) ** 2 * len(targets)
    targets, inside = targets - basis @ (basis.T @ targets), basis.T @ candidates
    left, overlap = size - (inside**2).sum(axis=0), candidates.T @ targets
    variance = rms(targets) ** 2
    while (usable := left > _DISTINCT * size).any():
        gains = overlap**2 / np.where(usable, left, np.inf)[:, None] / (np.abs(variance) + floor**2)
        best = int(gains.max(axis=1).argmax())
        yield best, float(gains[best].max())
        new = (candidates[:, best] - basis @ inside[:, best]) / np.sqrt(left[best])
        along, explained = new @ candidates, new @ targets
        basis, inside = np.column_stack([basis, new]), np.vstack([inside, along])
        left, overlap = left - along**2, overlap - np.outer(along, explained)
        left[best], variance = 0, variance - explained**2 / count
