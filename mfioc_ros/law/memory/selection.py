"""Which terms a command needs: a local search over subsets, on their Gram matrix alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.memory.thresholds import NEARLY, NOISE_MARGIN, TINY
from mfioc_ros.support.arrays import Array

_FLOOR = 1e-11  # the share of a column's energy below which a Gram matrix holds only rounding
_RIDGE = _FLOOR / 100  # keeps a Gram matrix clear of singular
_MOST_RIVALS = 4
_MOST_MOVES = 200


@dataclass(frozen=True)
class SubsetSearch:
    """Scores `rows * log(residual energy) + costs` for any subset of some regressors."""

    gram: Array  # of the regressors and, last, the target; each of unit length
    costs: Array
    rows: float  # how many count as independent
    norms: Array  # the lengths that they had

    @classmethod
    def of(cls, gram: Array, costs: Array, rows: float) -> SubsetSearch:
        """From a Gram matrix in any units."""
        norms = np.sqrt(gram.diagonal()) + 1e-150
        return cls(gram / norms / norms[:, None], costs, rows, norms)

    def search(self, start: Iterable[int], allowed: Array) -> list[int]:
        """Add, drop or swap one regressor at a time, for as long as that helps."""
        chosen = self._thinned(start)
        for _ in range(_MOST_MOVES):
            change = self._changes(chosen, allowed)
            out, into = np.unravel_index(change.argmin(), change.shape)
            if change[out, into] > -1e-3:
                break
            chosen = [each for place, each in enumerate(chosen) if place != out]
            chosen += [int(into)] * bool(into < len(allowed))
        return chosen

    def score(self, chosen: list[int]) -> float:
        """`rows log(residual energy) + costs` of a subset."""
        return float(self.rows * np.log(self.share_left(chosen)) + self.costs[chosen].sum())

    def share_left(self, chosen: list[int]) -> float:
        """The share of the target's energy that a subset leaves."""
        return float(max(self._left(chosen)[0][-1, -1], _FLOOR))

    def without_smoothers(
        self, chosen: list[int], held: Array, doubtful: Array, noise: Array, sources: Array
    ) -> list[int]:
        """Without the doubtful regressors that gain no more than the logging noise they spare.

        A velocity's integral is a quieter position, and least squares would prefer it. `noise` is
        the most in each of `held` (`chosen` and the logged states), and comes from `sources`.
        """
        noise = noise @ noise.T * (sources[:, None] == sources)
        noise /= np.outer(self.norms[held], self.norms[held])

        def energies(subset: list[int]) -> Array:
            """Of the residual, and then of the noise that the subset passes on from each source."""
            left, slopes, _ = self._left(subset)
            weights = np.zeros(len(held))
            weights[np.searchsorted(held, subset)] = slopes[:, -1]
            return np.append(
                max(left[-1, -1], _FLOOR), np.bincount(sources, weights * (noise @ weights))
            )

        kept = held.tolist()
        while candidates := [index for index in kept if doubtful[index]]:
            now = energies(kept)
            if now[0] <= _FLOOR:
                break
            more = np.array([energies([i for i in kept if i != out]) for out in candidates]) - now
            noise_bound = NOISE_MARGIN * np.minimum(now[0] / (now[1:] + 1e-200), 1.0)
            fair = np.maximum(more[:, 0] - np.maximum(more[:, 1:], 0) @ noise_bound, 0)
            gains = self.rows * np.log1p(fair / now[0]) - self.costs[candidates]
            if gains.min() > 0:
                break
            kept.remove(candidates[int(gains.argmin())])
        return chosen if len(kept) == len(held) else self._thinned(kept)

    def rivals(self, chosen: list[int], among: Array) -> list[tuple[int, int]]:
        """The best few swaps (out, in) within `among`, of those that fit nearly as well."""
        changes = self._changes(chosen, among)[:-1, :-1]
        changes[~among[chosen]] = np.inf
        near = np.argwhere(changes < self.rows * np.log(NEARLY) + self.costs.max())
        best = near[np.argsort(changes[tuple(near.T)])[:_MOST_RIVALS]]
        return [(chosen[out], into) for out, into in best]

    def _thinned(self, start: Iterable[int]) -> list[int]:
        """Without those that earlier ones make redundant, and then those not worth their cost."""
        order = [*start, len(self.costs)]
        table, places = self.gram[np.ix_(order, order)], []
        for place in range(len(order) - 1):
            if table[place, place] > _FLOOR:
                table = _swept(table, place)
                places.append(place)
        costs = self.costs[order[:-1]]
        while places:
            now = max(table[-1, -1], _FLOOR)
            without = table[-1, -1] + table[places, -1] ** 2 / np.abs(table[places, places])
            change = self.rows * np.log(np.maximum(without, _FLOOR) / now) - costs[places]
            if change.min() >= 0:
                break
            table = _swept(table, places.pop(int(change.argmin())))
        return [order[place] for place in places]

    def _left(self, chosen: list[int]) -> tuple[Array, Array, Array]:
        """The Gram matrix less what `chosen` explain, their coefficients, and their variances."""
        block = self.gram[np.ix_(chosen, chosen)] + _RIDGE * np.eye(len(chosen))
        solved = np.linalg.solve(block, np.hstack([self.gram[chosen], np.eye(len(chosen))]))
        slopes, inverse = np.split(solved, [len(self.gram)], axis=1)
        return self.gram - self.gram[:, chosen] @ slopes, slopes, inverse.diagonal()

    def _changes(self, chosen: list[int], allowed: Array) -> Array:
        """In the score, for each regressor out (or, last, none) and each one in (or none)."""
        left, slopes, variances = self._left(chosen)
        back = np.vstack([slopes / np.sqrt(np.abs(variances))[:, None], np.zeros(len(left))])
        own = left.diagonal() + back**2
        shared = left[-1] + back * back[:, -1:]
        new = np.append(allowed, False) & ~np.isin(np.arange(len(left)), chosen) & (own > _FLOOR)
        energy = own[:, -1:] - np.where(new, shared**2 / np.maximum(own, _FLOOR), 0)
        now = max(left[-1, -1], _FLOOR)
        change = self.rows * np.log(np.maximum(energy, _FLOOR) / now)
        change += np.append(self.costs, 0) - np.append(self.costs[chosen], 0)[:, None]
        new[:, -1] = True
        return np.where(new, change, np.inf)


def project(rows: Array, y: Array) -> tuple[Array, Array]:
    """Least squares on regressors in `rows`, some of them redundant: coefficients and residual."""
    coefficients = np.linalg.solve(ridged(rows), rows @ y)
    return coefficients, y - rows.T @ coefficients


def energies_left(rows: Array, columns: Array, y: Array) -> Array:
    """Of a column y, by the regressors in `rows` and each one of `columns` in turn."""
    left = project(rows, np.hstack([columns, y]))[1]
    X, y = left[:, :-1], left[:, -1]
    energies = y @ y - (y @ X) ** 2 / ((X**2).sum(axis=0) + 1e-200)
    return np.asarray(np.maximum(energies, _FLOOR * y @ y) + TINY)


def ridged(rows: Array) -> Array:
    """Their Gram matrix, kept just clear of singular."""
    gram: Array = rows @ rows.T
    gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + _RIDGE) + 1e-200
    return gram


def _swept(table: Array, place: int) -> Array:
    """The sweep operator: it takes a regressor into the regression or, up to signs, out again."""
    row = table[place] / table[place, place]
    swept: Array = table - np.outer(table[place], row)
    swept[place] = swept[:, place] = row
    swept[place, place] = -1 / table[place, place]
    return swept
