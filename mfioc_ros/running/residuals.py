"""A law beside the commands that were logged, over many samples at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from mfioc_ros.controller.law import ControlLaw
from mfioc_ros.controller.output_feedback import OutputFeedback
from mfioc_ros.controller.schedule import ScheduledFeedback
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.law.samples import Samples, samples_at
from mfioc_ros.running.observed import observed_commands
from mfioc_ros.signals.derived import SETTLING, Steps, from_memory, rebuild
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord

_AT_LIMIT = 1e-6  # of a command's size, for a limit that was rounded on its way to the log
_AT_RATE = 0.85  # of a rate limit, as the steps' lengths differ
_AT_CLAMP = 0.01  # of an integral's range, beyond its noise: K's own error shows in its level
_GLITCH = 5  # rows, of which a median outlasts two wild ones


@dataclass(frozen=True)
class Residuals:
    """One row for each command that has a state."""

    t: Array  # of the state
    t_command: Array
    error: Array  # the logged states less their references
    u: Array  # the logged command
    feedback: Array  # the same less its feed-forward
    wanted: Array  # what the law asks for before its output stage, integrals aside
    integrals: Array  # a column for each: the level that the logged command implies
    residual: Array  # the logged command less the law's; NaN where that cannot be known
    saturated: Array  # for each command, whether it was logged at a limit

    def __len__(self) -> int:
        return len(self.t)

    def rows(self, which: Array | slice) -> Residuals:
        return Residuals(*(values[which] for values in vars(self).values()))

    def since(self, time: float) -> Residuals:
        return self.rows(self.t_command >= time)


def settling(estimate: EstimateRecord) -> float:
    """Seconds of samples that the law needs before its commands can be known."""
    return SETTLING * sum(each.tau for each in from_memory(estimate.memory))


def residuals(
    law: ControlLaw, pairing: Pairing, lag: float, span: int, unclamped: Array | None = None
) -> Residuals:
    """What the law leaves of the commands, if each answers the state `lag` steps before its own.

    An integral's level is not logged. It is taken from the commands, anew after each gap, limit or
    clamp, and at least every two `span`s of rows, since it gathers the log's noise. Its extreme may
    be a clamp, unless it is within `unclamped` (low and high of each, in rows).
    """
    # An observer's reference need not have the outputs' columns.
    subtracted = None if isinstance(law, OutputFeedback) else pairing.reference
    samples = samples_at(replace(pairing, derived=(), reference=subtracted), lag)
    if samples.between is not None:
        samples = replace(samples, x=samples.x + samples.between, between=None)
    output, steps = law.output, Steps.of(samples.t, samples.tick)
    u = np.clip(samples.u, output.low, output.high)
    change = np.diff(u, axis=0, prepend=u[:1])
    saturated = (u - output.low <= _AT_LIMIT * abs(u)) | (output.high - u <= _AT_LIMIT * abs(u))
    slewing = abs(change) >= _AT_RATE * output.rate_limit * steps.nominal[:, None]
    wanted, whole, integrals = u, u, u[:, :0]
    if len(samples) and isinstance(law, OutputFeedback):
        reference = None if pairing.reference is None else pairing.reference[samples.row]
        wanted = whole = observed_commands(law, samples, reference, steps.lost)
    elif len(samples) and isinstance(law, StateFeedback):
        # A law with a fixed step counts its own, whatever these few stamps average to.
        counted = replace(steps, nominal=steps.nominal * (law.dt or pairing.step) / pairing.step)
        wanted, free = _demands(law, samples, counted)
        shown = u - output.shift * np.sign(u - output.idle)
        hidden = saturated | slewing | ((u == output.idle) & (output.dead_band > 0))
        whole, integrals = _with_integrals(law, shown, wanted, free, hidden, steps, span, unclamped)
    residual = u - replace(output, from_zero=False)(whole)
    residual[slewing & (residual * change < 0)] = np.nan  # it is on its way
    wanted = np.where(np.isnan(wanted), u, wanted)
    logged = samples.t, pairing.t_command[samples.row], samples.error, samples.u, samples.feedback
    return Residuals(*logged, wanted, integrals, residual, saturated)


def _demands(law: StateFeedback, samples: Samples, steps: Steps) -> tuple[Array, Array]:
    """What the law asks for without its integrals, and those, run freely; NaN until it is known."""
    z, r = rebuild(law.derived, steps, samples.x, samples.reference)
    columns = _integrals(law)
    free = z[:, columns]
    if columns:
        z[:, columns] = 0.0
    inputs = law.inputs(samples.t, z, r, samples.feedforward, samples.extra)
    wanted = law.wanted(inputs)
    if isinstance(law, ScheduledFeedback):  # a table claims nothing beyond its ends
        wanted[~law.table.covers(inputs)] = np.nan
    if filters := [each.tau for each in law.derived if each.kind != "integral"]:
        wanted[steps.lost | (steps.age < SETTLING * sum(filters))] = np.nan
    if law.policy.terms:  # they may read the row before, or the next
        wanted[steps.lost | np.append(steps.lost[1:], True)] = np.nan
    return wanted, free


def _with_integrals(
    law: StateFeedback,
    u: Array,
    wanted: Array,
    free: Array,
    hidden: Array,
    steps: Steps,
    span: int,
    unclamped: Array | None,
) -> tuple[Array, Array]:
    """The law's whole demand, and the integrals' levels that the commands imply."""
    gains = law.policy.K[:, _integrals(law)]
    if not gains.size:
        return wanted, free
    hidden = hidden | np.isnan(wanted)
    levels = np.nan_to_num(wanted - u) @ np.linalg.pinv(gains).T
    levels[hidden @ (gains != 0)] = np.nan
    ranges = [None] * free.shape[1] if unclamped is None else unclamped.T
    at_clamp = np.transpose(list(map(_at_clamp, levels.T, free.T, ranges)))
    halted, whole = hidden | at_clamp @ (gains != 0).T, wanted - free @ gains.T
    for j in np.flatnonzero(gains.any(axis=1)):
        whole[:, j] += _medians(u[:, j] - whole[:, j], halted[:, j], steps.lost, 2 * span)
    return whole, levels


def _integrals(law: StateFeedback) -> list[int]:
    return [each.column for each in law.derived if each.kind == "integral"]


def _at_clamp(level: Array, free: Array, unclamped: Array | None) -> Array:
    """The rows in which an integral stands at an extreme that may be its clamp."""
    known = level[np.isfinite(level)]
    if len(known) < _GLITCH:
        return np.zeros(len(level), dtype=bool)
    steady = median_filter(known, _GLITCH)
    low, high = (steady.max(), steady.min()) if unclamped is None else unclamped
    # The median of a white noise's second differences is 1.65 deviations. A late clamp adds a step.
    band = 3 * np.median(abs(np.diff(known, 2))) + np.quantile(abs(np.diff(free)), 0.9)
    band += _AT_CLAMP * max(np.ptp(steady), high - low)
    bottom = (level < steady.min() + band) & (steady.min() < low + band)
    return np.asarray(bottom | ((level > steady.max() - band) & (steady.max() > high - band)))


def _medians(residual: Array, halted: Array, lost: Array, longest: int) -> Array:
    """The median of each run of rows; NaN for those that are halted."""
    levels = np.where(halted, np.nan, residual)
    breaks = np.flatnonzero(lost | np.diff(halted, prepend=False))
    borders = np.union1d([0, *breaks], np.arange(len(levels), 0, -longest)).astype(int)
    for start, stop in pairwise(borders):
        levels[start:stop] = np.median(levels[start:stop])
    return levels
