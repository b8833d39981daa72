"""The sparsest linear relation between one channel and the others.

    Δy[k] = a Δy[k-1] + Σ_j (b_j0 Δx_j[k] + b_j1 Δx_j[k-1] + b_j2 Δx_j[k-2] + c_j x_j[k]) + d

covers state feedback, a PID with a filtered derivative, a first-order filter and a sum.
Differences keep smooth signals from explaining each other. Channels are chosen by orthogonal least
squares, then pruned; all but the trimming of outliers works on the Gram matrix.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mfioc_ros.discovery.design import LEVEL, WIDTH, Gram, Regressors
from mfioc_ros.discovery.signals import FEWEST_ROWS, Signal
from mfioc_ros.support.arrays import Array

# Only b_j0; all but a; all.
Order = Literal["static", "memory", "filter"]

EXACT = 1e-5  # a residual this small, as a share, is the rounding of the Gram matrix
_MOST_INPUTS = 26  # twelve states with their references, and dither
_CHANCE = 16.0  # the χ² that a column must gain
_WORTH = 0.04  # and the share of the residual's energy
_SLIGHT = 0.03  # a channel with a smaller part in Δy must halve the residual's energy
_OUTLIER = 6.0  # times the residual's 80th percentile


@dataclass(frozen=True)
class Relation:
    """The equation above for one target, in the channels' own units."""

    target: Signal
    weights: dict[Signal, Array]  # b_j0, b_j1, b_j2 and c_j
    pole: float
    drift: float  # d
    residual: float  # RMS, as a share of that of Δy
    surprise: float  # the same, as a share of what y's own past leaves
    outliers: float = 0.0  # the share of the rows that were trimmed

    def gain(self, signal: Signal) -> float:
        """The proportional gain on an input."""
        return float(self.weights[signal][:LEVEL].sum() / (1 - self.pole))

    def integral(self, signal: Signal) -> float:
        """The integral gain on an input, for each sample."""
        return float(self.weights[signal][LEVEL] / (1 - self.pole))

    def proportional(self, t: Array) -> Array:
        """The sum of the proportional terms at these times."""
        return np.asarray(sum(self.gain(each) * each.at(t) for each in self.weights))

    def misses(self) -> Array:
        """For each of the target's samples, how much more it should have changed than it did."""
        moves = np.diff(self.target.values, prepend=self.target.values[0])
        asked = self.drift + self.pole * np.roll(moves, 1)
        for signal, weights in self.weights.items():
            x = signal.at(self.target.t)
            asked += np.convolve(np.diff(x, prepend=x[0]), weights[:LEVEL])[: len(x)]
            asked += weights[LEVEL] * x
        return np.asarray(asked - moves)

    def is_plain(self, signal: Signal) -> bool:
        """Whether an input acts through one gain, at once or after a delay."""
        weights = self.weights[signal]
        return not (self.pole or weights[LEVEL] or np.count_nonzero(weights) > 1)

    @property
    def static(self) -> bool:
        return all(map(self.is_plain, self.weights))

    @property
    def exact(self) -> bool:
        """Whether it leaves no more than a log's rounding does."""
        return self.residual < 1e-3

    @property
    def close(self) -> bool:
        """Whether it leaves as little as software does, read from slightly different samples."""
        return self.residual < 0.15 and self.related

    @property
    def related(self) -> bool:
        """Whether it says much more than that the target is smooth."""
        return self.surprise < 0.5


def closest(
    design: Regressors,
    target: Signal,
    banned: Collection[Signal],
    *,
    static: bool = False,
    most: int = _MOST_INPUTS,
) -> Relation | None:
    """The relation of the lowest order, unless one of a higher order is clearly closer."""
    best = None
    orders: tuple[Order, ...] = ("static",) if static else ("static", "memory", "filter")
    for order in orders:
        if best and best.residual < 10 * EXACT:
            break
        found = explain(design, target, banned, order, most=most)
        # A pole at 1 is an integral again, and one below 0 only whitens the log's own noise.
        if found and 0 <= found.pole < 0.999:
            fewer = len(best.weights) - len(found.weights) if best else 0
            if best is None or found.residual < (0.6 if fewer < 1 else 1.2) * best.residual:
                best = found
    return best


def explain(
    design: Regressors,
    target: Signal,
    banned: Collection[Signal],
    order: Order,
    *,
    most: int = _MOST_INPUTS,
    trim: int = 3,
) -> Relation | None:
    """The target's relation to at most `most` signals, with outliers trimmed `trim` times."""
    static = order == "static"
    own = WIDTH * design.index[target]
    allowed = np.repeat([each is not target and each not in banned for each in design.signals], 4)
    if static:
        allowed &= np.arange(len(allowed)) % WIDTH == 0
    rows = design.active(target, 2 if static else 3)
    if not trim and rows.mean() > 0.98:
        rows[:] = True  # so that the products are shared among the targets
    offered = rows.sum()
    for attempt in range(trim + 1):
        if rows.sum() < FEWEST_ROWS:
            return None
        gram = design.gram(rows)
        if gram.diagonal[own] < 1e-12:
            return None
        first = [own + 1] if order == "filter" else []
        chosen = _prune(gram, own, _select(gram, own, allowed, first, most))
        if not set(chosen) - {own + 1}:
            return None
        X = (gram.columns[chosen] - gram.means[chosen, None]).T
        y = gram.columns[own] - gram.means[own]
        weights = np.linalg.lstsq(X, y, rcond=None)[0]
        left = y - X @ weights
        off = np.abs(left - np.median(left))
        wild = off > _OUTLIER * max(np.quantile(off, 0.8), EXACT * y.std())
        if attempt == trim or (left[wild] ** 2).sum() < 0.3 * (left @ left) or not wild.any():
            break
        rows[np.flatnonzero(rows)[wild]] = False
    found = _relation(design, gram, target, dict(zip(chosen, weights, strict=True)), left @ left)
    return found and replace(found, outliers=1 - rows.sum() / offered)


def _select(gram: Gram, own: int, allowed: Array, first: list[int], most: int) -> list[int]:
    """Add the channel with the best column, and all of its columns, while that gains enough."""
    energy, products = gram.diagonal.copy(), gram[own].copy()
    factors = np.empty((WIDTH * _MOST_INPUTS + 1, len(energy)))  # a partial Cholesky factor
    floor, chosen = 1e-11 * gram.diagonal + 1e-14, list[int]()
    adding, idle = first, 0
    for _ in range(most + 1):
        for column in adding:
            if energy[column] > floor[column]:
                done = factors[: len(chosen)]
                factor = (gram[column] - done[:, column] @ done) / np.sqrt(energy[column])
                factors[len(chosen)] = factor
                energy -= factor**2
                products -= factor * factor[own]
                chosen.append(column)
        open_ = allowed & (energy > floor)
        gains = np.where(open_, products**2 / np.maximum(energy, floor), 0.0)
        best = int(np.argmax(gains > (1 - 1e-7) * gains.max()))  # of copies, the first
        share = gains[best] / max(energy[own], 1e-300)
        idle = idle + 1 if share < _WORTH else 0
        exact = energy[own] < EXACT**2 * gram.diagonal[own]
        if exact or idle > 1 or share < _CHANCE / gram.count or 3 * len(chosen) > gram.count:
            break
        start = best - best % WIDTH
        adding = [best, *(c for c in range(start, start + WIDTH) if allowed[c] and c != best)]
    return chosen


def _prune(gram: Gram, own: int, chosen: list[int]) -> list[int]:
    """Drop whole channels and then single columns, while the residual hardly grows."""
    columns = np.array(chosen, dtype=int)
    products = np.array([gram[column][[*chosen, own]] for column in [*chosen, own]])
    scale = np.sqrt(np.diag(products))
    products, kept = products / np.outer(scale, scale), np.arange(len(chosen))
    for size in (WIDTH, 1):
        while len(kept):
            inverse = np.linalg.inv(products[np.ix_(kept, kept)] + 1e-13 * np.eye(len(kept)))
            weights = inverse @ products[kept, -1]
            left = max(1 - weights @ products[kept, -1], 0.0)
            groups, costs = columns[kept] // size, weights**2 / inverse.diagonal()
            if size > 1:  # with the inverse's blocks: β' V⁻¹ β for each channel
                together = groups[:, None] == groups
                costs = together @ (weights * np.linalg.solve(inverse * together, weights))
            cheapest = len(costs) - 1 - int(costs[::-1].argmin())
            allowance = left * max(_WORTH, _CHANCE / gram.count) + EXACT**2
            if costs[cheapest] > max(allowance, min(left, _SLIGHT**2) if size > 1 else 0):
                break
            kept = kept[groups != groups[cheapest]]
    return [int(column) for column in columns[kept]]


def _relation(
    design: Regressors, gram: Gram, target: Signal, scaled: dict[int, float], left: float
) -> Relation | None:
    own = WIDTH * design.index[target]
    means = design.means + gram.means * design.scales
    plain = {c: weight * design.scales[own] / design.scales[c] for c, weight in scaled.items()}
    drift = means[own] - sum(weight * means[column] for column, weight in plain.items())
    pole = plain.pop(own + 1, 0.0)
    weights: dict[Signal, Array] = {}
    for column in sorted(plain):
        signal = design.signals[column // WIDTH]
        weights.setdefault(signal, np.zeros(WIDTH))[column % WIDTH] = plain[column]
    past = list(range(own + 1, own + LEVEL))
    known = np.array([gram[column][past] for column in past])
    foreseen = gram[own][past] @ np.linalg.lstsq(known, gram[own][past], rcond=None)[0]
    total = gram.diagonal[own]
    shares = np.sqrt(left / np.array([total, max(total - foreseen, 1e-14 * total)]))
    return None if pole == 1 else Relation(target, weights, pole, drift, *map(float, shares))
