"""A loop's answer to a unit step of one reference, without limits or friction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfioc_ros.controller.law import StateSpace
from mfioc_ros.motion.simulation import ClosedLoop
from mfioc_ros.support.arrays import Array

_POINTS = 8  # doublings: 256 steps, and then 128 points in each octave of time
_OCTAVES = 15
_GONE = 1e-9  # of any start: what is left of it at the end
_SETTLED = 0.02  # of the final value
_RISE = 0.1, 0.9


class StepResponse(NamedTuple):
    """The state and the commands at times t, the last of which is as good as infinite."""

    t: Array
    y: Array
    u: Array


class StepFigures(NamedTuple):
    """As python-control's `step_info` defines them, in seconds and per cent."""

    rise_time: float
    overshoot: float
    settling_time: float
    final_value: float
    peak_command: float


def step_response(loop: ClosedLoop, law: StateSpace, state: int) -> StepResponse:
    """From rest, with the reference of `state` going from 0 to 1."""
    column, n = len(loop.C) + state, len(loop.F)
    F = np.eye(n + 1)
    F[:n, :n], F[:n, n] = loop.F, loop.G @ law.D[:, column]
    F[n - len(law.A) : n, n] += law.B[:, column]
    steps, states = np.zeros(1), np.eye(n + 1)[-1:]
    kept_steps, kept = [steps], [states]
    for doubling in range(_POINTS + _OCTAVES):
        kept_steps.append(steps + 2**doubling)
        kept.append(states @ F.T)
        thin = slice(None, None, 1 if doubling < _POINTS - 1 else 2)
        steps = np.concatenate([steps, kept_steps[-1]])[thin]
        states, F = np.concatenate([states, kept[-1]])[thin], F @ F
        if np.abs(F[:n, :n]).max() < _GONE:
            break
    e = np.concatenate(kept)[:, :n]
    t = law.dt * np.concatenate(kept_steps)
    return StepResponse(t, e @ loop.C[state], e @ loop.U.T + law.D[:, column])


def step_figures(response: StepResponse) -> StepFigures:
    """Rise from 10 to 90%, overshoot, and settling to within 2%, all of the final value."""
    t, final = response.t, float(response.y[-1])
    y = response.y / final
    if not np.isfinite(y).all():
        return StepFigures(*[np.nan] * 5)
    low, high = (_crossing(t, y - level, int(np.argmax(y >= level)) - 1) for level in _RISE)
    outside = np.abs(y - 1) - _SETTLED
    settled = _crossing(t, outside, int(np.flatnonzero(outside > 0)[-1]))
    return StepFigures(high - low, 100 * (y.max() - 1), settled, final, np.abs(response.u).max())


def _crossing(t: Array, curve: Array, before: int) -> float:
    share = curve[before] / (curve[before] - curve[before + 1])
    return float(t[before] + share * (t[before + 1] - t[before]))
