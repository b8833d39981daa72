"""Copies, errors and sums of terms among a few channels, from the products of their differences."""

from __future__ import annotations

import numpy as np

from mfioc_ros.discovery.coupling import correlation
from mfioc_ros.discovery.design import LEVEL, WIDTH, Design
from mfioc_ros.discovery.signals import FEWEST_ROWS, Signal
from mfioc_ros.support.arrays import Array

_IDENTICAL = 1e-3  # the RMS difference of two sides of an identity, as a share
_FEW = 20  # channels, among which every sum of four is tried
_DERIVED = 0.8  # the correlation of an integral's differences with what it sums


class Identities:
    """Those that hold wherever the target is clear of its limits."""

    def __init__(self, design: Design, target: Signal) -> None:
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
        excluded = {design.index[each] for each in (self.target, *self.copies(signal), *banned)}
        for pair in np.argwhere(np.triu(fits)):
            if excluded.isdisjoint(pair):
                a, b = design.levels[pair, 0]
                if correlation(a, b) > 0 and (a - b).std() < max(a.std(), b.std()):
                    return design.signals[pair[0]], design.signals[pair[1]]
        return None

    def terms(self) -> tuple[Signal, ...]:
        """Two to four channels that add up to the target, one the integral of another."""
        design, own = self.design, self.design.index[self.target]
        if self._rows.sum() < FEWEST_ROWS:
            return ()
        # Rows of one size, so that a few in which the sum is clipped or reset cannot hide it.
        sizes = np.abs(self._changes)
        sizes = sizes / (
            np.quantile(sizes, 0.8, axis=1, keepdims=True)
            + 1e-3 * sizes.max(axis=1, keepdims=True)
            + 1e-300
        )
        even = self._changes / (1 + sizes.max(axis=0))
        products = even @ even.T
        alone = products.diagonal() - 2 * products[own]
        alone[[design.index[each] for each in self.copies(self.target)]] = np.inf
        # |y - a - b - ...|² for every choice, by adding one axis at a time.
        apart = products[own, own] + alone
        for count in range(2, 5 if len(alone) <= _FEW else 4):
            apart = apart[..., None] + alone
            for axis in range(count - 1):
                shape = [len(alone) if i in (axis, count - 1) else 1 for i in range(count)]
                apart += 2 * products.reshape(shape)
            near = np.argwhere(apart < 0.3 * products[own, own])
            near = near[(np.diff(near) > 0).all(axis=1)]
            for members in near[np.argsort(apart[tuple(near.T)], kind="stable")][:_FEW]:
                if self._add_up(members) and self._are_terms(members):
                    return tuple(design.signals[i] for i in members)
        return ()

    def _add_up(self, members: Array) -> bool:
        parts, whole = self._changes[members], self._changes[self.design.index[self.target]]
        rows = np.vstack([whole - parts.sum(axis=0), whole, parts])
        left, size, *sizes = np.quantile(np.abs(rows), 0.8, axis=1)
        return bool(left < min(10 * _IDENTICAL * size, 0.1 * min(sizes)))

    def _are_terms(self, members: Array) -> bool:
        """By ranks, which an integral's resets do not upset."""
        columns = self.design.columns.reshape(-1, WIDTH, len(self.design.rows))[members]
        ranks = columns.compress(self._rows, axis=2).argsort(axis=2).argsort(axis=2)
        ranks = (ranks - ranks.mean()) / ranks.std()
        alike = np.abs(ranks[:, :2] @ ranks[:, LEVEL].T).max(axis=1) / ranks.shape[2]
        return bool((alike[~np.eye(len(members), dtype=bool)] > _DERIVED).any())
