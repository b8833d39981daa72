"""Where the robot goes from its newest state, and how it went from earlier ones."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from mfioc_ros.controller.output import OutputStage
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.law.samples import samples_at
from mfioc_ros.running.reproduction import free_run
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.derived import Steps, rebuild
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.analysis import Trace, Use

_POINTS = 100
_HORIZON = 2.0  # seconds, where no loop has a settling time
_MOST_STEPS = 5000
_FOLLOWS = 0.25  # of a state's deviation: the most that a reproduction may miss it by


class Outlook(NamedTuple):
    """The logged states and the commands, `elapsed` seconds after the time `start`."""

    start: float
    elapsed: Array
    names: list[str]
    x: Array
    u: Array


def forecast(estimate: EstimateRecord, yardstick: Yardstick, recent: Pairing) -> Outlook | None:
    """For a settling time from the newest state, under the reference and feed-forward of then."""
    law, samples = yardstick.law, samples_at(replace(recent, derived=()), 0)
    if not isinstance(law, StateFeedback) or law.extra_names or not len(samples):
        return None
    z = rebuild(law.derived, Steps.of(samples.t, samples.tick), samples.x, samples.reference)[0][-1]
    integrals = [each.column for each in law.derived if each.kind == "integral"]
    for column, levels in zip(integrals, yardstick.residuals(recent).integrals.T, strict=True):
        if not len(known := levels[np.isfinite(levels)]):
            return None
        z[column] = known[-1]
    settling = [(loop["step"] or {}).get("settling_time") or 0.0 for loop in estimate.loops or ()]
    horizon = min(max(settling, default=0.0) or _HORIZON, _MOST_STEPS * law.dt)
    elapsed = law.dt * np.unique(np.rint(np.linspace(0, horizon / law.dt, _POINTS)))
    reference = np.zeros(len(law.logged)) if samples.reference is None else samples.reference[-1]
    # Dither has no present value that lasts, so a feed-forward is taken at its recent mean.
    added = None if samples.feedforward is None else samples.feedforward[-yardstick.span // 4 :]
    x, u = free_run(estimate, elapsed, z, [reference], None if added is None else [added.mean(0)])
    return Outlook(float(samples.t[-1]), elapsed, law.names, x[:, law.logged], u)


def restarted(trace: Trace, estimate: EstimateRecord) -> Trace:
    """A run that nothing logged drives, begun again from the observed state every so many rows.

    The rows between restarts are the most, by doubling, for which it stays near the samples.
    """
    F, K, x0, dt = estimate.closed_loop, estimate.K, estimate.state_offset, estimate.dt
    driven = estimate.inputs["reference"] or estimate.inputs["feedforward"]
    if driven or F is None or K is None or x0 is None or not dt or estimate.observer:
        return trace
    rows = np.flatnonzero(trace.use != Use.OTHER_STRETCH)
    error = trace.x[rows] - x0
    allowed = _FOLLOWS * error.std(axis=0)
    if len(rows) < 2 or (rms(trace.x_model[rows] - trace.x[rows]) <= allowed).all():
        return trace
    ticks = np.rint((trace.t[rows] - trace.t[rows[0]]) / dt).astype(int)
    powers = np.array([np.eye(len(F)), F if estimate.time_base == "discrete" else expm(F * dt)])
    best = error
    while len(powers) <= len(rows):
        fresh = np.diff(ticks // len(powers), prepend=-1) != 0
        first = np.flatnonzero(fresh)[np.cumsum(fresh) - 1]
        run = np.einsum("kij,kj->ki", powers[ticks - ticks[first]], error[first])
        if best is not error and (rms(run - error) > allowed).any():
            break
        best, powers = run, np.concatenate([powers, powers @ powers[-1] @ powers[1]])
    x, u = trace.x * np.nan, trace.u * np.nan
    x[rows] = x0 + best
    u[rows] = OutputStage.of(estimate)(np.asarray(estimate.command_offset) - best @ K.T)
    return replace(trace, x_model=x, u_model=u)
