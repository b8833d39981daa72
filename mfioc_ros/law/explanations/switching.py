"""The command has a term in a sign: friction or dead-band compensation, or a sliding mode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form, Term
from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_FEWEST_CROSSINGS = 10  # a sign that changes less often is a step in time
_TWO_LEVELS = 0.2  # what may be left of a residual that has two levels; of a Gaussian, 0.36 is
_NO_LEVELS = 0.33  # what is left after a few rounds when there is nothing to find
_MOST_MISPLACED = 0.15  # the share of rows that may lie on the wrong side of a surface
_ROUNDS = 12


@dataclass(frozen=True)
class SignOfStates(Term):
    """The sign of each of these states."""

    states: tuple[int, ...]

    def columns(self, samples: Samples) -> Array:
        return np.asarray(np.sign(samples.x[:, self.states]))


@dataclass(frozen=True, eq=False)
class SignOfSurface(Term):
    """`sign(normal · (x - r, r) + offset)`."""

    logged: int  # states; a law may have added derived ones after them
    normal: Array
    offset: float

    def columns(self, samples: Samples) -> Array:
        return np.asarray(
            np.sign(_signals(samples, self.logged) @ self.normal + self.offset)[:, None]
        )


def _signals(samples: Samples, logged: int) -> Array:
    """The errors of the logged states, and their references."""
    both = [samples.error, samples.reference]
    return np.hstack([each[:, :logged] for each in both if each is not None])


class Switching(Explanation):
    """Such a term is fitted beside K. Left out, it would pass for a larger gain and dither."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        kinds = {type(term) for term in law.form.terms}
        if law.exact and not law.outliers.any():
            return
        if SignOfStates not in kinds and (states := _signed_states(law, len(case.noise))):
            yield replace(law.form, terms=(*law.form.terms, SignOfStates(states)))
        if SignOfSurface not in kinds and (surfaces := tuple(_surfaces(law, case))):
            yield replace(law.form, terms=(*law.form.terms, *surfaces), start=None)

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(SignOfStates, SignOfSurface)


def _signed_states(law: Law, logged: int) -> tuple[int, ...]:
    rows, signs = spread_of(law.used), np.sign(law.samples.x[:, :logged])
    shares = Screen(law.samples.error[rows], law.left[rows]).shares(signs[rows])
    crosses = (signs[1:] != signs[:-1]).sum(axis=0) >= _FEWEST_CROSSINGS
    return tuple(np.flatnonzero((shares > MATERIAL).any(axis=1) & crosses).tolist())


def _surfaces(law: Law, case: Case) -> Iterator[Term]:
    """For each command that lies on two parallel planes, the surface that tells which."""
    samples = case.samples(law.lag)
    rows = spread_of(law.used)
    error, u = samples.error[rows], samples.feedback[rows]
    screen = Screen(error, u)
    signals = _signals(samples, error.shape[1])[rows]
    halves = np.sign(samples.x[rows] - np.median(samples.x[rows], axis=0))
    likeliest = halves[:, screen.shares(halves).argmax(axis=0)]
    starts = np.sign([u - np.median(u, axis=0), screen.residual, likeliest])
    sides, left = zip(*(_two_levels(screen, start) for start in starts), strict=True)
    for command in np.flatnonzero(np.min(left, axis=0) < _TWO_LEVELS):
        side = sides[np.argmin(left, axis=0)[command]][:, command]
        if (np.diff(side) != 0).sum() < _FEWEST_CROSSINGS:
            continue
        design = np.column_stack([error, side, np.ones(len(side))])
        own = np.linalg.lstsq(design, u[:, command], rcond=None)[0][:-2]
        own = np.pad(own, (0, signals.shape[1] - len(own)))
        cuts = [_cut(signals, side, normal) for normal in (own, -own, _separate(signals, side))]
        misplaced, normal, offset = min(cuts, key=lambda cut: cut[0])
        if misplaced < _MOST_MISPLACED * min((side > 0).sum(), (side < 0).sum()) * 2:
            yield SignOfSurface(error.shape[1], normal, offset)


def _two_levels(screen: Screen, side: Array) -> tuple[Array, Array]:
    """Each row's level, by turns of fitting and sorting, and the share of residual then left."""
    for done in range(_ROUNDS):
        new = screen.beyond(side)
        size = (new * screen.residual).sum(axis=0) / ((new**2).sum(axis=0) + 1e-9)
        left = screen.residual - size * new
        earlier, side = side, np.where(size * (left + size * side) >= 0, 1.0, -1.0)
        share = np.einsum("ij,ij->j", left, left) / screen.energy
        if (earlier == side).all() or (done >= _ROUNDS // 4 and (share > _NO_LEVELS).all()):
            break
    return side, share


def _separate(error: Array, side: Array) -> Array:
    """The normal of the plane between the two sides, by logistic regression."""
    scale = np.where(np.ptp(error, axis=0) > 0, error.std(axis=0), np.inf)
    design = np.column_stack([(error - error.mean(axis=0)) / scale, np.ones(len(error))])
    weights, ridge = np.zeros(design.shape[1]), 1e-6 * np.eye(design.shape[1])
    for _ in range(_ROUNDS):
        chance = expit(design @ weights)
        curvature = (design.T * (chance * (1 - chance))) @ design + ridge
        weights += np.linalg.solve(curvature, design.T @ ((side > 0) - chance))
    normal: Array = weights[:-1] / scale
    return normal


def _cut(error: Array, side: Array, normal: Array) -> tuple[int, Array, float]:
    """The fewest rows that a surface with this normal misplaces, and its normal and offset."""
    along = error @ normal
    order = np.argsort(along)
    misplaced = (side < 0).sum() + np.cumsum(side[order])[:-1]
    best = int(misplaced.argmin())
    return int(misplaced[best]), normal, -float(along[order[best : best + 2]].mean())
