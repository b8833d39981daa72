"""The limits of the commands: `u = clip(law, low, high)`, or idle in a dead band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.options import Bounds
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.thresholds import TIE
from mfioc_ros.support.arrays import Array

NOISE_REACH = 2.5  # deviations by which noise may carry a command to its limit, or back from it


@dataclass(frozen=True, eq=False)
class Band:
    """Each command stays at `idle` (NaN: never) while its law is within `reach` of that."""

    idle: Array
    reach: Array

    def excuse(self, u: Array, residual: Array) -> Array:
        """The residual, less what the band accounts for."""
        return np.where(
            u == self.idle, residual - np.clip(residual, -self.reach, self.reach), residual
        )


@dataclass(frozen=True, eq=False)
class Limits:
    """Commands at or beyond these are saturated, and those in a dead band show no more."""

    low: Array
    high: Array
    band: Band | None = None

    @classmethod
    def given(cls, limit: tuple[float | Bounds, ...], m: int) -> Limits:
        """The user's limits: none, one for all commands, or one for each."""
        ends = [(b.low, b.high) if isinstance(b, Bounds) else (-b, b) for b in limit or (np.inf,)]
        low, high = np.broadcast_to(ends, (m, 2)).T
        slack = TIE * np.nan_to_num(np.abs([low, high]), posinf=0).max(axis=0)
        return cls(low + slack, high - slack)

    def hit(self, u: Array) -> Array:
        """The entries that are saturated or idle."""
        beyond = np.asarray((u <= self.low) | (u >= self.high))
        return beyond if self.band is None else beyond | (u == self.band.idle)

    def reached(self, u: Array) -> Array:
        """The rows in which any command is saturated."""
        if not self.any and self.band is None:
            return np.zeros(len(u), dtype=bool)
        return np.asarray(self.hit(u).any(axis=1))

    def clip(self, u: Array) -> Array:
        """The commands within the limits."""
        return np.asarray(np.clip(u, self.low, self.high)) if self.any else u

    def miss(self, u: Array, residual: Array) -> Array:
        """`clip(u) - clip(law)`, from the residual `u - law`."""
        left = self.clip(u) - self.clip(u - residual) if self.any else residual
        return left if self.band is None else self.band.excuse(u, left)

    def error(self, u: Array, residual: Array, reach: Array) -> Array:
        """The prediction error `u - clip(law)`, where noise within `reach` may have saturated u."""
        if self.any:
            luck = np.where(u >= self.high, reach, 0) - np.where(u <= self.low, reach, 0)
            residual = u - self.levels(u).clip(u - residual + luck)
        return residual if self.band is None else self.band.excuse(u, residual)

    def levels(self, u: Array) -> Limits:
        """Where the saturated commands lie: a plateau that is not flat begins short of that."""
        low, high = self.low.copy(), self.high.copy()
        for column, values in enumerate(u.T):
            for ends, beyond in ((low, values <= low[column]), (high, values >= high[column])):
                if beyond.any():
                    ends[column] = np.median(values[beyond])
        return Limits(low, high)

    def are_flat(self, u: Array, given: Limits) -> bool:
        """Whether commands at a found limit differ by noise alone, as those on a crest do not."""
        noise = column_medians(np.abs(np.diff(u, 3, axis=0))) / 3 + TIE * np.ptp(u, axis=0)
        low, high = self.low != given.low, self.high != given.high
        for beyond in ((u <= self.low) & low, (u >= self.high) & high):
            for column, rows, limit in zip(u.T, beyond.T, 2.5 * noise, strict=True):
                if rows.any() and (rows.sum() < 2 or column[rows].std() > limit):
                    return False
        return True

    @property
    def any(self) -> bool:
        """Whether there is a limit at all."""
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())
