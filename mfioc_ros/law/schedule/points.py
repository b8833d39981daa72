"""K(s) once more, with its knots where the plant is known and the design must have been made."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.schedule import Knots, Variable
from mfioc_ros.law.adequacy import assess
from mfioc_ros.law.case import Case
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.knots import KnotFit
from mfioc_ros.law.schedule.search import varying_data, with_knots
from mfioc_ros.law.schedule.term import variation_of
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.support.arrays import Array

_MOST_POINTS = 9
_ROWS = 4000
_ROWS_EACH = 10  # for each coefficient
_CLEARLY = 20.0  # of χ², by which the law's own knots must be better


def on_points(law: Law, case: Case, variable: Variable, points: Array) -> tuple[Law, Array]:
    """The law on the best of a table on `points`, a spline through them, and its own knots.

    Also where its gains are to be optimal: at the points that the run has come near, or at the
    corners of a table that has others, since lines between optimal gains are not optimal.
    """
    own = variation_of(law.form)
    offset = bool(own and own.offset)
    data = varying_data(law, variable, spread_of(law.used, _ROWS), offset)
    low, high = data.levels[[0, -1]]
    reach = np.diff(points) / 2
    visited = points[(points + np.append(reach, 0) >= low) & (points - np.append(0, reach) <= high)]
    room = len(data.s) // (_ROWS_EACH * data.factors.shape[1])
    most = max(min(_MOST_POINTS, room), 2)
    some = visited[spread_of(np.ones(len(visited), dtype=bool), most)]
    ends = np.min([low, *some]), np.max([high, *some])
    if not len(some) or low == high:
        return law, some[:0]
    spline = np.union1d(some[1:-1], ends)
    if 2 * len(spline) <= room:  # its bias at the points would otherwise rival its errors
        spline = np.union1d(spline, (spline[1:] + spline[:-1]) / 2)
    choices = [Knots(np.union1d(some, ends)), Knots(spline, cubic=True)]
    best = min(map(data.fit, choices), key=_leniently)
    if own and _is_clearly_better(data.fit(own.knots), best):
        corners, inside = own.knots.points[1:-1], (some >= low) & (some <= high)
        if not own.knots.cubic and len(corners):
            return law, corners[(corners >= points[0]) & (corners <= points[-1])]
        if len(own.knots) >= len(some):
            return law, some[inside] if inside.any() else np.array([own.median])
    refitted = case.fit(with_knots(law, case, variable, best.knots or choices[0], offset))
    return (assess(refitted, case), some) if isinstance(refitted, Law) else (law, some[:0])


def _leniently(fit: KnotFit) -> float:
    """A score that leaves the table only when the spline gains more than chance would give it."""
    return float((len(fit.residual) * np.log(fit.variance) + 1.5 * len(fit.slope)).sum())


def _is_clearly_better(own: KnotFit, other: KnotFit) -> bool:
    """Fewer knots are no merit here, and more must pay for themselves."""
    gain = len(own.residual) * np.log(other.variance / own.variance).sum()
    return bool(min(gain, other.score - own.score) > _CLEARLY)
