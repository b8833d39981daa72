"""Where K(s) needs its knots: a spline refined where it misses, or a table with free corners."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mfioc_ros.controller.schedule import Knots
from mfioc_ros.law.schedule.term import products
from mfioc_ros.stats.thresholds import NEGLIGIBLE
from mfioc_ros.support.arrays import Array

# Of χ², for each coefficient. Near Akaike's 2, since knots that are too few bias K(s) unseen.
PENALTY = 2.5
_RIDGE = 1e-11
_MOST_CORNERS = 10
_CORNER_PRICE = 15.0  # of χ², for a position that was searched for
_TRIED_CORNERS = 20
_CORNER_STEPS = 5


@dataclass(frozen=True)
class VaryingData:
    """`target ≈ (φ(s) ⊗ factors) Θ + fixed Γ`, with targets in units of their deviations."""

    s: Array
    factors: Array
    fixed: Array
    target: Array

    def fit(self, knots: Knots | None) -> KnotFit:
        """By least squares. With no knots, nothing varies."""
        varying = self.factors if knots is None else products(knots.shares(self.s), self.factors)
        return KnotFit(self, knots, np.hstack([varying, self.fixed]))

    @cached_property
    def levels(self) -> Array:
        """The values that s takes."""
        return np.unique(self.s)


class KnotFit:
    """One choice of knots, with its residual and its score: the lower, the better."""

    def __init__(self, data: VaryingData, knots: Knots | None, columns: Array) -> None:
        self.data, self.knots, self.columns = data, knots, columns
        gram = columns.T @ columns
        self._factor = cho_factor(gram + np.diag(_RIDGE * gram.diagonal() + 1e-300))
        self.slope: Array = cho_solve(self._factor, columns.T @ data.target)
        self.residual: Array = data.target - columns @ self.slope
        count, size = columns.shape
        self.variance: Array = (self.residual**2).mean(axis=0) + NEGLIGIBLE**2
        price = PENALTY * size * count / max(count - size - 1, 1)
        self.score = float((count * np.log(self.variance) + price).sum())

    def beyond(self, columns: Array) -> Array:
        """What its regressors leave of other columns."""
        return np.asarray(
            columns - self.columns @ cho_solve(self._factor, self.columns.T @ columns)
        )

    @property
    def values(self) -> Array:
        """Θ at each knot (knots × factors × targets)."""
        count, width = len(self.knots or [0]), self.data.factors.shape[1]
        return self.slope[: count * width].reshape(count, width, -1)

    @property
    def is_complete(self) -> bool:
        """Whether what it leaves is negligible."""
        return bool((self.variance < 2 * NEGLIGIBLE**2).all())


def best_knots(data: VaryingData, most: int, tables: bool) -> KnotFit:
    """Of at most so many. s must take two values at least."""
    line = data.fit(Knots(data.levels[[0, -1]]))
    if len(data.levels) <= min(most, _MOST_CORNERS):  # modes, and not a continuum
        return min(line, data.fit(Knots(data.levels)), key=lambda fit: fit.score)
    spline = _refined_spline(line, most)
    if not tables or spline is line:
        return spline
    table = _table(line, min(most, _MOST_CORNERS + 2, len(spline.knots or ()) + 1))
    return table if _priced(table) < spline.score else spline


def _refined_spline(best: KnotFit, most: int) -> KnotFit:
    latest, failures = best, 0
    while failures < 2 and not best.is_complete and (knots := _bisected(latest, most)):
        latest = best.data.fit(knots)
        best, failures = (latest, 0) if latest.score < best.score else (best, failures + 1)
    return best


def _bisected(fit: KnotFit, most: int) -> Knots | None:
    """With a further knot in the half of the intervals that hold most of the residual."""
    data, points = fit.data, np.asarray(fit.knots and fit.knots.points)
    interval = np.clip(np.searchsorted(points, data.s) - 1, 0, len(points) - 2)
    energy = np.bincount(interval, fit.residual**2 @ (1 / fit.variance), len(points) - 1)
    added: list[float] = []
    for k in np.argsort(-energy):
        inside = np.sort(data.s[(data.s > points[k]) & (data.s < points[k + 1])])
        room = len(added) < min((len(points) + 1) // 2, most - len(points))
        if room and len(inside) >= 2 * data.factors.shape[1]:
            middle = (inside[len(inside) // 2] + points[k : k + 2].mean()) / 2
            added.append(inside[np.abs(inside - middle).argmin()])
    return Knots(np.union1d(points, added), cubic=True) if added else None


def _priced(table: KnotFit) -> float:
    return table.score + _CORNER_PRICE * (len(table.values) - 2)


def _table(best: KnotFit, most: int) -> KnotFit:
    """Add corners while they pay, and then drop those that others have made needless."""
    while len(best.values) < most and not best.is_complete:
        richer = _moved_corners(_with_corner(best))
        if _priced(richer) >= _priced(best):
            break
        best = richer
    for corner in _points(best)[1:-1]:
        simpler = best.data.fit(Knots(np.setdiff1d(_points(best), corner)))
        best = simpler if _priced(simpler) < _priced(best) else best
    return best


def _points(fit: KnotFit) -> Array:
    return np.asarray(fit.knots and fit.knots.points)


def _with_corner(fit: KnotFit) -> KnotFit:
    data = fit.data
    places = np.quantile(data.s, (np.arange(_TRIED_CORNERS) + 0.5) / _TRIED_CORNERS)
    hinges = fit.beyond(products(np.abs(data.s[:, None] - places), data.factors))
    blocks = hinges.T.reshape(len(places), -1, len(data.s))
    pulls = blocks @ (fit.residual / np.sqrt(fit.variance))
    gains = pulls * (np.linalg.pinv(blocks @ blocks.swapaxes(1, 2), 1e-10) @ pulls)
    return data.fit(Knots(np.union1d(_points(fit), places[gains.sum(axis=(1, 2)).argmax()])))


def _moved_corners(fit: KnotFit) -> KnotFit:
    """Gauss-Newton on their positions: moving one shifts all beyond it by the change of slope."""
    data = fit.data
    for _ in range(_CORNER_STEPS if len(fit.values) > 2 else 0):
        points, units = _points(fit), np.sqrt(fit.variance)
        bends = np.diff(np.diff(fit.values, axis=0) / np.diff(points)[:, None, None], axis=0)
        beyond = data.s > points[1:-1, None]
        slopes = -(data.factors @ bends / units * beyond[..., None]).transpose(1, 2, 0)
        jacobian = fit.beyond(slopes.reshape(len(data.s), -1)).reshape(-1, len(bends))
        moves = np.linalg.lstsq(jacobian, (fit.residual / units).ravel(), rcond=None)[0]
        room = 0.45 * np.diff(points)
        moved = data.fit(Knots(points + np.pad(np.clip(moves, -room[:-1], room[1:]), 1)))
        if moved.score > fit.score - 1:
            return min(fit, moved, key=lambda each: each.score)
        fit = moved
    return fit
