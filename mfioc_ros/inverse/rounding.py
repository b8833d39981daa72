"""How far K and L may be off because the given model is not the designer's to its last digit.

A controller that is never driven fits on any model, so only a miss of optimality shows this, and
the gains can be a hundred times further off than that miss.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.duality import Halves
from mfioc_ros.inverse.optimality import distance_from_optimal
from mfioc_ros.inverse.rivals import SplitCandidate
from mfioc_ros.law.observer.forms import Lqg
from mfioc_ros.law.observer.splits import controller_of, splits
from mfioc_ros.law.observer.starts import gains_of, nearest_first
from mfioc_ros.law.observer.tolerance import magnitudes
from mfioc_ros.support.arrays import Array

_DRAWS = 6
_MARGIN = 2.0  # a few spare equations measure the model's error only roughly


def rounding_deviations(chosen: SplitCandidate) -> list[Array]:
    """What random errors in the model do to the parameters, at the size that explains the miss."""
    fit, (regulator, dual) = chosen.fit, chosen.halves
    size = max(regulator.miss, dual.miss)
    if not size:
        return []

    def distance(halves: Halves) -> float:
        if dual.miss == size:
            return distance_from_optimal(halves.dual())
        return min(map(distance_from_optimal, halves.regulators()))

    model, gains, random = fit.family.model, gains_of(fit), np.random.default_rng(0)
    controller, moves, misses = controller_of(fit.family, gains), [], []
    for _ in range(_DRAWS):
        change = size * magnitudes(model) * random.standard_normal(model.given.shape)
        family = Lqg(model.shifted(change), fit.family.form)
        for moved in nearest_first(fit, splits(family, controller, gains))[:1]:
            moves.append(moved.flat - fit.parameters)
            misses.append(distance(Halves(family, moved, chosen.scales)))
    seen = distance(Halves(fit.family, gains, chosen.scales))
    # The nudges add to the model's own error, whose miss is `seen`.
    added = np.mean([min(abs(miss**2 - seen**2), 1.0) for miss in misses] or [1.0])
    return [_MARGIN * seen / np.sqrt(added * len(moves)) * move for move in moves]
