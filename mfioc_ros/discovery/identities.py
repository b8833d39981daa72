"""Copies, errors and sums of terms among a few channels, from the products of their differences."""

from __future__ import annotations

import numpy as np

from mfioc_ros.discovery.coupling import correlation
from mfioc_ros.discovery.design import LEVEL, WIDTH, Regressors
from mfioc_ros.discovery.signals import FEWEST_ROWS, Signal
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array

_IDENTICAL = 1e-3  # the RMS difference of two sides of an identity, as a share
_FEW = 20  # channels, among which every sum of four is tried
_TRIED = 6  # sums of each size
_LEAPS = 0.3  # the correlation of a command's differences with a set point's
_DERIVED = 0.8  # the correlation of an integral's differences with what it sums


class Identities:
    """Those that hold wherever the target is clear of its limits."""

    def __init__(self, design: Regressors, target: Signal) -> None:
        self.design, self.target = design, target
        self._rows = design.active(target, 2)
        self._changes = design.differences(self._rows)
        self._products = self._changes @ self._changes.T
        self._energy = self._products.diagonal() + 1e-300

    def copies(self, signal: Signal) -> set[Signal]:
        """Itself, and the channels that are a multiple of it, less a constant."""
        own, sizes = self.design.index[signal], np.sqrt(self._energy)
        alike = np.abs(self._products[own]) / sizes / sizes[own] > 1 - _IDENTICAL**2
        return {signal, *(self.design.signals[i] for i in np.flatnonzero(alike))}

    def error(self, signal: Signal, banned: set[Signal]) -> tuple[Signal, Signal] | None:
        """Two channels that move together, of whose difference it is a multiple."""
        design, energy, own = self.design, self._energy, self.design.index[signal]
        shared, sums = self._products[own], energy[:, None] + energy
        gaps = sums - 2 * self._products  # |a - b|² for every a and b
        along = (shared[:, None] - shared) ** 2 / energy[own]
        fits = (along > (1 - _IDENTICAL**2) * gaps) & (gaps > 1e-9 * sums)
        # An error leaps with its set point. What does not is the state, x = r - e.
        leaps = energy * [each.stepwise for each in design.signals]
        fits &= gaps > 0.5 * np.maximum.outer(leaps, leaps)
        excluded = {design.index[each] for each in (self.target, *self.copies(signal), *banned)}
        for pair in np.argwhere(np.triu(fits)):
            if excluded.isdisjoint(pair):
                a, b = design.levels[pair, 0]
                if correlation(a, b) > 0 and (a - b).std() < max(a.std(), b.std()):
                    return design.signals[pair[0]], design.signals[pair[1]]
        return None

    def kinematic(self) -> set[Signal]:
        """The channels that are another's derivative, and those others."""
        levels, step = self.design.levels, typical_step(self.target.t)
        moves, rates = levels[:, 0] - levels[:, -1], LEVEL * step * levels.mean(axis=1)
        sizes = (moves**2).sum(axis=1)[:, None]
        apart = sizes + (rates**2).sum(axis=1) - 2 * moves @ rates.T
        return {self.design.signals[i] for i in np.argwhere(apart < 0.3 * sizes).ravel()}

    def leaping(self) -> set[Signal]:
        """The channels that jump when a set point steps, as commands do and states cannot."""
        signals, sizes = self.design.signals, np.sqrt(self._energy)
        steps = [i for i, each in enumerate(signals) if each.stepwise]
        alike = np.abs(self._products[steps]) / np.outer(sizes[steps], sizes)
        return {signals[i] for i in np.flatnonzero((alike > _LEAPS).any(axis=0)) if i not in steps}

    def terms(self) -> tuple[Signal, ...]:
        """Two to four channels that add up to the target, one the integral of another."""
        if self._rows.sum() < FEWEST_ROWS:
            return ()
        own = self._changes[self.design.index[self.target]]
        # Quiet rows, and then without the worst, so that those in which the sum is clipped
        # or reset cannot hide it.
        sizes = np.abs(self._changes)
        usual = np.quantile(sizes, 0.8, axis=1) + 1e-3 * sizes.max(axis=1) + 1e-300
        wildness = (sizes / usual[:, None]).max(axis=0)
        weights = (wildness <= np.quantile(wildness, 0.6)) / (1 + wildness)
        for _ in range(2):
            sums = self._nearest_sums(self._changes * weights)
            for members in sums:
                if self._add_up(members) and self._are_terms(members):
                    return tuple(self.design.signals[i] for i in members)
            if not sums:
                break
            left = np.abs(own - self._changes[sums[-1]].sum(axis=0))
            weights = weights * (left <= np.quantile(left, 0.8))
        return ()

    def _nearest_sums(self, changes: Array) -> list[Array]:
        """The channels whose sums come closest to the target, fewest first."""
        products, own = changes @ changes.T, self.design.index[self.target]
        alone = products.diagonal() - 2 * products[own]
        alone[[self.design.index[each] for each in self.copies(self.target)]] = np.inf
        # |y - a - b - ...|² for every choice, by adding one axis at a time.
        apart, found = products[own, own] + alone, list[Array]()
        for count in range(2, 5 if len(alone) <= _FEW else 4):
            apart = apart[..., None] + alone
            for axis in range(count - 1):
                shape = [len(alone) if i in (axis, count - 1) else 1 for i in range(count)]
                apart += 2 * products.reshape(shape)
            near = np.argwhere(apart < 0.5 * products[own, own])
            near = near[(np.diff(near) > 0).all(axis=1)]
            found += list(near[np.argsort(apart[tuple(near.T)], kind="stable")][:_TRIED])
        return found

    def _add_up(self, members: Array) -> bool:
        parts, whole = self._changes[members], self._changes[self.design.index[self.target]]
        rows = np.vstack([whole - parts.sum(axis=0), whole, parts])
        left, size, *sizes = np.quantile(np.abs(rows), 0.8, axis=1)
        return bool(left < min(10 * _IDENTICAL * size, 0.1 * min(sizes)))

    def _are_terms(self, members: Array) -> bool:
        """Whether they differ, and one sums another: by ranks, which resets do not upset."""
        sizes = np.sqrt(self._energy[members])
        copies = np.abs(self._products[np.ix_(members, members)]) > 0.99 * np.outer(sizes, sizes)
        if copies.sum() > len(members):
            return False
        columns = self.design.columns.reshape(-1, WIDTH, len(self.design.rows))[members]
        ranks = columns.compress(self._rows, axis=2).argsort(axis=2).argsort(axis=2)
        ranks = (ranks - ranks.mean()) / ranks.std()
        alike = np.abs(ranks[:, :2] @ ranks[:, LEVEL].T).max(axis=1) / ranks.shape[2]
        return bool((alike[~np.eye(len(members), dtype=bool)] > _DERIVED).any())
