"""An estimate's law beside the commands that were logged, over many samples at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.law.samples import samples_at
from mfioc_ros.running.controller import Controller
from mfioc_ros.signals.derived import SETTLING, Derived, Steps, from_memory, rebuild
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array

_AT_LIMIT = 1e-6  # of a command's size, for a limit that was rounded on its way to the log
_AT_CLAMP = 0.02  # of an integral's size: its level is only known through the noisy command


@dataclass(frozen=True)
class Residuals:
    """One row for each command that has a state."""

    t: Array  # of the state
    error: Array  # the logged states less their references
    u: Array  # the logged command
    feedback: Array  # the same less its feed-forward
    wanted: Array  # what the law asks for before its limits, integrals aside
    residual: Array  # the logged command less the law's; NaN where that cannot be known
    saturated: Array  # for each command, whether it was logged at a limit

    def __len__(self) -> int:
        return len(self.t)

    def rows(self, which: Array | slice) -> Residuals:
        return Residuals(*(values[which] for values in vars(self).values()))


def settling(estimate: Estimate) -> float:
    """Seconds of samples that the law needs before its commands can be known."""
    return SETTLING * sum(each.tau for each in from_memory(estimate.memory))


def residuals(
    estimate: Estimate, pairing: Pairing, lag: float, span: int, limits: Array | None = None
) -> Residuals:
    """What the law leaves of the commands, if each answers the state `lag` steps before its own.

    An integral's level is not logged. It is taken from the commands, anew after each gap or
    saturation, and at least every two `span`s of rows, since it gathers the log's noise.
    `limits` (m × 2) narrows the estimate's own.
    """
    samples = samples_at(replace(pairing, derived=()), lag)
    t, reference, ff = samples.t, samples.reference, samples.feedforward
    x = samples.x if samples.between is None else samples.x + samples.between
    steps, law = Steps.of(t, samples.tick), Controller(estimate, limits)
    u = np.clip(samples.u, law.low, law.high)
    saturated = (u - law.low <= _AT_LIMIT * abs(u)) | (law.high - u <= _AT_LIMIT * abs(u))

    z, r = rebuild(law.derived, steps, x, reference) if len(t) else (x, reference)
    integrals = [each for each in law.derived if each.kind == "integral"]
    columns, without = [each.column for each in integrals], z.copy()
    without[:, columns] = 0.0
    wanted = law.wanted(without, r, ff)
    if integrals:
        gains = np.asarray(estimate.K)[:, columns]
        halted = saturated | _clamped(integrals, gains, u - wanted)
        residual = u - law.wanted(z, r, ff)
        for command in np.flatnonzero(gains.any(axis=1)):
            _centre(residual[:, command], halted[:, command], steps.lost, 2 * span)
    else:
        residual = u - np.clip(wanted, law.low, law.high)
    if any(each.kind != "integral" for each in law.derived):
        residual[steps.lost | (steps.age < settling(estimate))] = np.nan

    error = x if reference is None else x - reference
    return Residuals(t, error, samples.u, samples.feedback, wanted, residual, saturated)


def _clamped(integrals: list[Derived], gains: Array, share: Array) -> Array:
    """For each command, whether an integral that has this share in it stands at its clamp."""
    levels = -share @ np.linalg.pinv(gains).T
    at_clamp = np.zeros(levels.shape, dtype=bool)
    for each, level, column in zip(integrals, levels.T, at_clamp.T, strict=True):
        for clamp in filter(np.isfinite, (each.low, each.high)):
            column |= np.isclose(level, each.scale * clamp + each.offset, rtol=_AT_CLAMP)
    return np.asarray(at_clamp @ (gains != 0).T)


def _centre(residual: Array, halted: Array, lost: Array, longest: int) -> None:
    """Take its own median from each run of rows, in place. Halted rows cannot be known."""
    residual[halted] = np.nan
    breaks = np.flatnonzero(lost | np.diff(halted, prepend=False))
    borders = np.union1d([0, *breaks], np.arange(len(residual), 0, -longest)).astype(int)
    for start, stop in pairwise(borders):
        residual[start:stop] -= np.median(residual[start:stop])
