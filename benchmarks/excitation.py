"""Planned dither against the strongest white dither that keeps the same limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.signal

import mfioc_ros
from benchmarks.measure import ratio, table
from mfioc_ros.estimate import Estimate
from mfioc_ros.experiment.design import plan_dither
from mfioc_ros.experiment.options import ExciteOptions
from mfioc_ros.experiment.plan import Plan
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.wording import percent

DT, DURATION = 0.02, 60.0
DESIGN = {"structure": "diagonal", "time_base": "continuous", "hold": "sampled"}


@dataclass(frozen=True)
class Rig:
    """A linear plant under its LQR gain for R = I, with noise on its rates, and limits."""

    A: Array
    B: Array
    Q: Array
    noise: float
    state_limit: tuple[float, ...]
    command_limit: tuple[float, ...]

    @property
    def K(self) -> Array:
        R = np.eye(self.B.shape[1])
        gain: Array = self.B.T @ scipy.linalg.solve_continuous_are(self.A, self.B, self.Q, R)
        return gain

    def options(self, **others: float) -> ExciteOptions:
        return ExciteOptions(self.state_limit, self.command_limit, **others)

    def motion(self, dither: Array, seed: int | None) -> tuple[Array, Array]:
        """x and u from rest; without a seed, without noise."""
        (n, m), K = self.B.shape, self.K
        A, B, *_ = scipy.signal.cont2discrete((self.A, self.B, np.eye(n), np.zeros((n, m))), DT)
        pushes = dither @ B.T
        if seed is not None:
            noise = np.random.default_rng(seed).standard_normal(pushes.shape)
            pushes += self.noise * np.where(np.arange(n) < n // 2, DT, 1) * noise
        F, x = A - B @ K, np.zeros_like(pushes)
        for k in range(len(x) - 1):
            x[k + 1] = F @ x[k] + pushes[k]
        return x, dither - x @ K.T

    def shares(self, x: Array, u: Array) -> Array:
        """Each sample as a share of its limit."""
        return np.hstack([x / self.state_limit, u / self.command_limit])

    def fit(self, dither: Array, seed: int) -> tuple[Estimate, float]:
        """The estimate from a run, and the largest share of a limit that the run used."""
        x, u = self.motion(dither, seed)
        logged = {"feedforward": dither} if dither.any() else {}
        estimate = mfioc_ros.fit(None, x, u, dt=DT, **DESIGN, **logged)
        return estimate, float(np.abs(self.shares(x, u)).max())

    def error(self, estimate: Estimate) -> float:
        """Of Q, as a share of it."""
        if estimate.Q is None or estimate.dynamics_source == "representative":
            return np.inf
        return float(np.linalg.norm(estimate.Q - self.Q) / np.linalg.norm(self.Q))


def _built_in(name: str, noise: float, states: tuple[float, ...], command: float) -> Rig:
    plant = PLANTS[name]
    return Rig(plant.A, plant.B, plant.Q, noise, states, (command,))


_SPRINGS = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.1, 0], [1, -1, 0, -0.1]])
RIGS = {
    "two masses": Rig(_SPRINGS, np.eye(4)[:, 2:], np.diag([10, 5, 1, 2]), 0.003, (0.3,), (1,)),
    "cart-pole": _built_in("cartpole", 0.0005, (0.3, 0.1, 0.6, 0.6), 3),
    "arm": _built_in("arm", 0.005, (0.1, 0.1, 0.5, 0.5), 2),
    "quadrotor": _built_in("quadrotor", 0.002, (0.3,) * 3 + (0.15,) * 3 + (0.5,) * 3 + (1,) * 3, 1),
}


def played(plan: Plan) -> Array:
    return plan.dither.at(np.arange(round(plan.duration / DT)) * DT)


def planned_from_nothing(rig: Rig, **options: float) -> tuple[Plan, float]:
    """The plan after a run without dither and a first stage, and that stage's use of the limits."""
    at_rest, _ = rig.fit(np.zeros((round(DURATION / DT), rig.B.shape[1])), seed=1000)
    identified, used = rig.fit(played(plan_dither(at_rest, rig.options())), seed=1001)
    return plan_dither(identified, rig.options(**options)), used


def strongest_white(rig: Rig, count: int, runs: int) -> Array:
    """Random signs, scaled with hindsight so that the worst of these runs just touches a limit."""
    signs = np.random.default_rng([1, 1]).choice([-1.0, 1.0], (count, rig.B.shape[1]))
    own = np.array([rig.shares(*rig.motion(0 * signs, seed)) for seed in range(runs)])
    added = rig.shares(*rig.motion(signs, None))
    with np.errstate(divide="ignore"):
        white: Array = signs * ((1 - own * np.sign(added)) / np.abs(added)).min()
    return white


def run(quick: bool) -> str:
    runs, names = (1, ["two masses"]) if quick else (100, list(RIGS))
    peaks = ("first stage's peak", "planned peak")
    errors = ("error of Q: white", "planned", "ratio", "ratio of `Q_std`", "forecast")
    rows = [(name, *_measure(RIGS[name], runs)) for name in names]
    return f"""## Planned dither

The whole path on linear plants with noise: {DURATION:g} s without dither, the cautious first stage,
a plan from its fit, and {runs} runs of that plan for {DURATION:g} s. Every fit names
`structure`, `time_base` and `hold`. The peer is white dither of
random signs, as long, and scaled with hindsight so that its worst run just touches a limit. Peaks
are the largest share of any limit in any run. Errors are medians, whose ratio scatters by about a
sixth; that of the standard errors hardly does. The forecast is a standard error, which is up to
1.5 times the median error that it implies.

{table(("plant", *peaks, *errors), rows)}
"""


def _measure(rig: Rig, runs: int) -> tuple[str, ...]:
    plan, first_peak = planned_from_nothing(rig, duration=DURATION)
    dither = played(plan)
    planned, planned_std, peak = _errors(rig, dither, runs)
    white, white_std, _ = _errors(rig, strongest_white(rig, len(dither), runs), runs)
    Q_std = plan.forecast and plan.forecast.Q_std
    return (
        *map(percent, (first_peak, peak, white, planned)),
        *map(ratio, (white / planned, white_std / planned_std)),
        "none" if Q_std is None else percent(np.linalg.norm(Q_std) / np.linalg.norm(rig.Q)),
    )


def _errors(rig: Rig, dither: Array, runs: int) -> tuple[float, float, float]:
    """The medians of Q's error and standard error, and the worst peak."""
    estimates, peaks = zip(*(rig.fit(dither, seed) for seed in range(runs)), strict=True)
    stated = [np.inf if each.Q_std is None else np.linalg.norm(each.Q_std) for each in estimates]
    return float(np.median([*map(rig.error, estimates)])), float(np.median(stated)), max(peaks)
