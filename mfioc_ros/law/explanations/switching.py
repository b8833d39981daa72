"""The command follows the sign of a sum of states: dead-band compensation, or a sliding mode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from mfioc_ros.controller.terms.sign import FEWEST_CROSSINGS
from mfioc_ros.controller.terms.surface import Surface, coordinates
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.stats.screening import SCREENED_ROWS, Screen, spread_of
from mfioc_ros.support.arrays import Array

_TWO_LEVELS = 0.2  # what may be left of a residual that has two levels; of a Gaussian, 0.36 is
_NO_LEVELS = 0.33  # what is left after a few rounds when there is nothing to find
_MOST_MISPLACED = 0.15  # the share of rows that may lie on the wrong side of a surface
_SHARP = 1e-3  # of the switching term, within which a row shows its side for certain
_ROUNDS = 12


class Switching(Explanation):
    """Such a term is fitted beside K. Left out, it would pass for a larger gain and dither."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        has_one = law.form.without(Surface) or law.limits.band  # the side of a band is such a sign
        if has_one or (law.exact and not law.outliers.any()):
            return
        if surfaces := tuple(_surfaces(law, case)):
            yield replace(law.form, terms=(*law.form.terms, *surfaces), start=None)

    def retract(self, form: Form, plain: Form) -> Form | None:
        return form.without(Surface)


def _surfaces(law: Law, case: Case) -> Iterator[Term]:
    """For each command that lies on two parallel planes, the surface that tells which."""
    samples = case.samples(law.lag)
    rows = spread_of(law.used)
    error, u = samples.error[rows], samples.feedback[rows]
    screen = Screen(error, u)
    signals = coordinates(samples, error.shape[1])[rows]
    halves = np.sign(samples.x[rows] - np.median(samples.x[rows], axis=0))
    likeliest = halves[:, screen.shares(halves).argmax(axis=0)]
    starts = np.sign([u - np.median(u, axis=0), screen.residual, likeliest])
    sides, left = zip(*(_two_levels(screen, start) for start in starts), strict=True)
    for command in np.flatnonzero(np.min(left, axis=0) < _TWO_LEVELS):
        side = sides[np.argmin(left, axis=0)[command]][:, command]
        if (np.diff(side) != 0).sum() < FEWEST_CROSSINGS:
            continue
        design = np.column_stack([error, side, np.ones(len(side))])
        fitted = np.linalg.lstsq(design, u[:, command], rcond=None)[0]
        own = np.pad(fitted[:-2], (0, signals.shape[1] - error.shape[1]))
        cuts = [_cut(signals, side, normal) for normal in (own, -own, _separate(signals, side))]
        misplaced, normal, offset = min(cuts, key=lambda cut: cut[0])
        if misplaced < _MOST_MISPLACED * min((side > 0).sum(), (side < 0).sum()) * 2:
            levels = samples.feedback[:, command] - samples.error @ fitted[:-2] - fitted[-1]
            sharp = np.isclose(abs(levels), abs(fitted[-2]), rtol=_SHARP)
            everywhere = coordinates(samples, error.shape[1])[sharp]
            plane = _exact_plane(everywhere, np.sign(levels * fitted[-2])[sharp], normal, offset)
            yield Surface(error.shape[1], tuple(plane[:-1].tolist()), float(plane[-1]))


def _exact_plane(points: Array, side: Array, normal: Array, offset: float) -> Array:
    """(normal, offset) of the plane with the widest margin, if one misplaces fewer than this."""
    plane = np.append(normal, offset)
    signed = side[:, None] * np.column_stack([points, np.ones(len(points))])
    if len(points) < _ROUNDS * len(plane) or (signed @ plane > 0).all():
        return plane
    scale = np.where(signed.any(axis=0), np.abs(signed).mean(axis=0), np.inf)
    nearest = signed[np.argsort(signed @ plane)[:SCREENED_ROWS]] / scale
    bounds = [(-1.0, 1.0)] * len(plane) + [(0.0, 1.0)]
    constraints = np.column_stack([-nearest, np.ones(len(nearest))])
    widest = linprog(-np.eye(len(bounds))[-1], constraints, np.zeros(len(nearest)), bounds=bounds)
    other = widest.x[:-1] / scale if widest.success else plane
    return other if (signed @ other <= 0).sum() < (signed @ plane <= 0).sum() else plane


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
