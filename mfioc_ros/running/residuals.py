"""An estimate's law beside the commands that were logged, over many samples at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mfioc_ros.controller.output_feedback import OutputFeedback
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.controller.stored import control_law
from mfioc_ros.estimate import Estimate
from mfioc_ros.law.samples import Samples, samples_at
from mfioc_ros.running.observed import observed_commands
from mfioc_ros.signals.derived import SETTLING, Derived, Steps, from_memory, rebuild
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array

_AT_LIMIT = 1e-6  # of a command's size, for a limit that was rounded on its way to the log
_AT_RATE = 0.85  # of a rate limit, as the steps' lengths differ
_AT_CLAMP = 0.02  # of an integral's size: its level is only known through the noisy command


@dataclass(frozen=True)
class Residuals:
    """One row for each command that has a state."""

    t: Array  # of the state
    t_command: Array
    error: Array  # the logged states less their references
    u: Array  # the logged command
    feedback: Array  # the same less its feed-forward
    wanted: Array  # what the law asks for before its limits, integrals aside
    residual: Array  # the logged command less the law's; NaN where that cannot be known
    saturated: Array  # for each command, whether it was logged at a limit, or in its dead band

    def __len__(self) -> int:
        return len(self.t)

    def rows(self, which: Array | slice) -> Residuals:
        return Residuals(*(values[which] for values in vars(self).values()))

    def since(self, time: float) -> Residuals:
        return self.rows(self.t_command >= time)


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
    # An observer's reference need not have the outputs' columns.
    paired = replace(
        pairing, derived=(), reference=None if estimate.observer else pairing.reference
    )
    samples = samples_at(paired, lag)
    if samples.between is not None:
        samples = replace(samples, x=samples.x + samples.between, between=None)
    law = control_law(estimate)
    law = law if limits is None else law.within(limits)
    output, steps = law.output, Steps.of(samples.t, samples.tick)
    u = np.clip(samples.u, output.low, output.high)
    previous, dt = np.vstack([u[:1], u[:-1]]), np.maximum(steps.measured, steps.nominal)[:, None]
    saturated = (u - output.low <= _AT_LIMIT * abs(u)) | (output.high - u <= _AT_LIMIT * abs(u))
    limited = saturated | ((u == output.idle) & (output.dead_band > 0))
    limited |= abs(u - previous) >= _AT_RATE * output.rate_limit * steps.nominal[:, None]
    if not len(samples):
        wanted = whole = u
    elif isinstance(law, OutputFeedback):
        reference = None if pairing.reference is None else pairing.reference[samples.row]
        wanted = whole = observed_commands(law, samples, reference, steps.lost)
    else:
        assert isinstance(law, StateFeedback)
        wanted, whole = _commands(law, replace(samples, u=u), steps, limited, span)
    residual = u - output(whole, previous, dt)
    wanted = np.where(np.isnan(wanted), u, wanted)
    times = samples.t, pairing.t_command[samples.row]
    return Residuals(*times, samples.error, samples.u, samples.feedback, wanted, residual, limited)


def _commands(
    law: StateFeedback, samples: Samples, steps: Steps, saturated: Array, span: int
) -> tuple[Array, Array]:
    """What the law asks for without its integrals, and with them; NaN where that is unknown."""
    z, r = rebuild(law.derived, steps, samples.x, samples.reference)

    def wanted() -> Array:
        return law.wanted(law.inputs(samples.t, z, r, samples.feedforward, samples.extra))

    whole = wanted()
    if filters := [each.tau for each in law.derived if each.kind != "integral"]:
        whole[steps.lost | (steps.age < SETTLING * sum(filters))] = np.nan
    integrals = [each for each in law.derived if each.kind == "integral"]
    if not integrals:
        return whole, whole
    columns = [each.column for each in integrals]
    z[:, columns], gains = 0.0, law.policy.K[:, columns]
    without = wanted()
    shown = samples.u - law.output.shift * np.sign(samples.u - law.output.idle)
    halted = saturated | _clamped(integrals, gains, shown - without) | np.isnan(whole)
    for j in np.flatnonzero(gains.any(axis=1)):
        whole[:, j] += _levels(shown[:, j] - whole[:, j], halted[:, j], steps.lost, 2 * span)
    return without, whole


def _clamped(integrals: list[Derived], gains: Array, share: Array) -> Array:
    """For each command, whether an integral that has this share in it stands at its clamp."""
    levels = -share @ np.linalg.pinv(gains).T
    at_clamp = np.zeros(levels.shape, dtype=bool)
    for each, level, column in zip(integrals, levels.T, at_clamp.T, strict=True):
        for clamp in filter(np.isfinite, (each.low, each.high)):
            column |= np.isclose(level, each.scale * clamp + each.offset, rtol=_AT_CLAMP)
    return np.asarray(at_clamp @ (gains != 0).T)


def _levels(residual: Array, halted: Array, lost: Array, longest: int) -> Array:
    """The median of each run of rows; NaN for those that are halted."""
    levels = np.where(halted, np.nan, residual)
    breaks = np.flatnonzero(lost | np.diff(halted, prepend=False))
    borders = np.union1d([0, *breaks], np.arange(len(levels), 0, -longest)).astype(int)
    for start, stop in pairwise(borders):
        levels[start:stop] = np.median(levels[start:stop])
    return levels
