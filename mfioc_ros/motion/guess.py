"""Where the fit starts: regressions on filtered derivatives (the state-variable filter method)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mfioc_ros.motion.fit import Experiment, Hypothesis
from mfioc_ros.motion.mechanism import Mechanism
from mfioc_ros.motion.runs import EvenRun
from mfioc_ros.motion.structure import Kinematics, Subsystem
from mfioc_ros.signals.filters import first_order
from mfioc_ros.support.arrays import Array

# As shares of the motion's time scale.
_CUTOFFS = (0.08, 0.25, 0.8)
_LATENCIES = (0.02, 0.1, 0.25, 0.6)


class Order(NamedTuple):
    """Which states have a hidden rate, and whether commands also move those states directly."""

    hidden: tuple[int, ...] = ()
    zeros: bool = False


def blank(
    part: Subsystem, links: Sequence[Kinematics], order: Order
) -> tuple[Mechanism, Mechanism]:
    """A mechanism with only its kinematics filled in, and which of its parameters are free."""
    p, m = len(part.states), len(part.commands)
    k = p + len(order.hidden)
    A, free_A, free_B = np.zeros((k, k)), np.ones((k, k)), np.ones((k, m))
    for (state, position, _), factor, _ in links:
        A[position, state], free_A[position], free_B[position] = factor, 0, 0
        free_A[position, state] = factor != 1
    for rate, state in enumerate(order.hidden, p):
        A[state, rate], free_A[state], free_B[state] = 1, 0, order.zeros
    model = replace(
        Mechanism.ideal(*part, A, np.zeros((k, m)), np.zeros(k)),
        lag=np.zeros(m),
        delay=np.zeros(m),
        smoothing=np.array([link.smoothing or 0.0 for link in links]),
        rates=tuple(link.rate for link in links),
        hidden=order.hidden,
    )
    unknown = np.array([link.smoothing is None for link in links], dtype=float)
    free = replace(model, A=free_A, B=free_B, drift=free_A.min(axis=1), smoothing=unknown)
    return model, replace(free, lag=np.ones(m), delay=np.ones(m))


def guesses(model: Mechanism, free: Mechanism, data: Experiment) -> Iterator[Hypothesis]:
    """One for each cutoff of the filter and each latency of the actuators."""
    rows, k = free.drift > 0, len(free.drift)
    for cutoff in _CUTOFFS:
        pole = np.exp(-data.dt / (cutoff * data.span))
        filtered = [_filtered(run, model, pole, data.stride) for run in data.runs]
        s, change = (np.vstack([each[index] for each in filtered]) for index in (0, 1))
        offsets = block_diag(*(each[3] for each in filtered))
        for latency in data.span * np.array(_LATENCIES):
            late = np.exp(-2 * data.dt / latency)
            u = np.vstack([_lagged(each[2], late, 2)[:: data.stride] for each in filtered])
            causes = np.hstack([s, u, offsets])
            size = np.linalg.norm(causes, axis=0) + 1e-300
            slopes = np.linalg.lstsq(causes / size, change[:, rows], rcond=1e-8)[0].T / size
            A, B = model.A.copy(), model.B.copy()
            A[rows], B[rows] = slopes[:, :k], slopes[:, k : k + u.shape[1]]
            smoothing = np.where(free.smoothing, latency / 4, model.smoothing)
            times = np.full(u.shape[1], latency / 2)
            drift = -(A[:, : len(model.states)] @ data.y.mean(axis=0)) * rows
            guess = replace(
                model, A=A, B=B, drift=drift, lag=times, delay=times, smoothing=smoothing
            )
            yield Hypothesis.of(guess, free, len(data.runs))


def _filtered(run: EvenRun, model: Mechanism, pole: float, stride: int) -> tuple[Array, ...]:
    """s and s' at each stride, u at each step, and what a start away from rest adds."""
    signals = np.column_stack([run.y - run.y[0], run.u - run.u[0], np.ones(len(run.y))])
    smooth, dt = _lagged(signals, pole, 3), run.law.dt
    s, u, step = np.hsplit(smooth, [len(model.states), -1])
    for state, position, _ in model.rates:  # the logged rate may be late
        s[:, state] = np.gradient(s[:, position], dt) / model.A[position, state]
    s = np.hstack([s, np.gradient(s[:, list(model.hidden)], dt, axis=0)])
    u[1:] = (u[1:] + u[:-1]) / 2  # a held command acts half a step late
    offsets = np.hstack([step, np.gradient(step, axis=0)])
    return s[::stride], np.gradient(s, dt, axis=0)[::stride], u, offsets[::stride]


def _lagged(values: Array, pole: float, times: int) -> Array:
    """Through so many first-order low-passes."""
    for _ in range(times):
        values = first_order(pole, (1 - pole) * values)
    return values
