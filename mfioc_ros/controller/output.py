"""From what a law asks for to the command that it sends."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.support.arrays import Array, filled

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord


@dataclass(frozen=True, eq=False)
class OutputStage:
    """A dead band, saturation and a rate limit, in that order. Arrays have an entry per command.

    With v what the law asks for:

        v ← idle  if |v - idle| < dead_band,  else  v + shift sign(v - idle)
        u[k] = clip(clip(v, low, high), u[k-1] ± rate_limit dt)

    `shift` is 0 if the command leaps at the band's edge, and `-dead_band` if it is continuous.
    """

    low: Array
    high: Array
    dead_band: Array  # half its width; 0 for none
    idle: Array
    shift: Array
    rate_limit: Array  # per second; infinite for none
    from_zero: bool = False  # the rate limit starts from a command of 0, not from the first v

    @classmethod
    def saturating(cls, low: Array, high: Array) -> OutputStage:
        """With no dead band and no rate limit."""
        zero = np.zeros(len(low))
        return cls(low, high, zero, zero, zero, zero + np.inf)

    @classmethod
    def of(cls, estimate: EstimateRecord) -> OutputStage:
        """The inverse of `to_dict`."""
        m, details = len(estimate.command_names), estimate.output_stage or {}
        limits = filled(estimate.command_limits, [-np.inf, np.inf], m, 2)
        band = (estimate.dead_band, details.get("idle"), details.get("shift"))
        width, idle, shift = (filled(each, 0.0, m) for each in band)
        rate = filled(estimate.rate_limit, np.inf, m)
        return cls(
            limits[:, 0], limits[:, 1], width, idle, shift, rate, bool(details.get("from_zero"))
        )

    def to_dict(self) -> dict[str, Any]:
        """The estimate's keys."""
        limits = np.column_stack([self.low, self.high])
        details = {"idle": self.idle.tolist(), "shift": self.shift.tolist()} if self.banded else {}
        rates = np.where(np.isfinite(self.rate_limit), self.rate_limit, np.nan)
        return {
            "command_limits": limits if np.isfinite(limits).any() else None,
            "dead_band": np.where(self.dead_band, self.dead_band, np.nan) if self.banded else None,
            "rate_limit": rates if self.slews else None,
            "output_stage": details | ({"from_zero": self.from_zero} if self.slews else {}) or None,
        }

    @property
    def banded(self) -> bool:
        """Whether any command has a dead band."""
        return bool(self.dead_band.any())

    @property
    def slews(self) -> bool:
        """Whether any command has a rate limit."""
        return bool(np.isfinite(self.rate_limit).any())

    def within(self, limits: Array) -> OutputStage:
        """With the narrower of its own limits and these (m × 2)."""
        low, high = np.maximum(self.low, limits[:, 0]), np.minimum(self.high, limits[:, 1])
        return replace(self, low=low, high=high)

    def past_band(self, wanted: Array) -> Array:
        """v after the dead band."""
        if not self.banded:
            return wanted
        away = wanted - self.idle
        return np.where(abs(away) < self.dead_band, self.idle, wanted + self.shift * np.sign(away))

    def __call__(self, wanted: Array, previous: Array | None = None, dt: Any = 0.0) -> Array:
        """The command, `dt` seconds after the `previous` one. All may have a row for each step."""
        u: Array = np.minimum(np.maximum(self.past_band(wanted), self.low), self.high)
        if self.slews and (previous is not None or self.from_zero):
            previous = np.zeros_like(u) if previous is None else previous
            reach = self.rate_limit * np.maximum(dt, np.finfo(float).tiny)
            u = np.clip(np.clip(u, previous - reach, previous + reach), self.low, self.high)
        return u
