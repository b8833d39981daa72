"""Schedules, time-varying LQR and MPC: the weights' errors, false alarms and speed."""

from __future__ import annotations

import time

import numpy as np

import mfioc_ros
from benchmarks import designs
from benchmarks.measure import duration, ratio, table, timed
from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.descent import WeightsFit
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.stacked import stationary_residual
from mfioc_ros.support.arrays import Array

FIRST_SEED = 7000
NOISE = 0.01
WRONG = 0.1  # of a weight, and four standard errors

KINDS = {
    "schedule, 3 states, 2 commands": (designs.scheduled, {}, 100),
    "table of five gains": (designs.scheduled, {"table": True}, 100),
    "time-varying, 3 states, 1 command, 4 runs": (designs.tracking, {}, 100),
    "MPC over 4 to 20 steps, 4 states, 2 commands": (designs.predictive, {"count": 600}, 100),
}


def run(quick: bool) -> str:
    rows = [_coverage(name, *kind, quick) for name, kind in KINDS.items()]
    header = ["design", "loops", "weights trusted", "and wrong", "95% intervals cover"]
    return "\n\n".join(
        [
            "## One cost behind many gains",
            f"Random loops with the model given, diagonal weights, and {NOISE:.0%} noise on the "
            f"logged command. Wrong is a weight off by over {WRONG:.0%} and four standard errors.",
            table([*header, "worst weight's error, median", "time, median"], rows),
            _false_alarms(2 if quick else 200, 1 if quick else 200),
            _speed(),
        ]
    )


def _draw(make, seed: int, **sizes) -> designs.Log:
    rng = np.random.default_rng(FIRST_SEED + seed)
    return make(rng, **sizes).with_noise(rng, NOISE)


def _fit(log: designs.Log) -> mfioc_ros.Estimate:
    return mfioc_ros.fit(log.t, log.x, log.u, **log.options)


def _coverage(name: str, make, sizes: dict, count: int, quick: bool) -> list[object]:
    count, trusted, wrong, covered, errors, times = 1 if quick else count, 0, 0, [], [], []
    for seed in range(count):
        log, started = _draw(make, seed, **sizes), time.process_time()
        estimate = _fit(log)
        times.append(time.process_time() - started)
        if estimate.Q_std is None:
            continue
        true = np.append(log.Q, log.R)
        gap = np.abs(np.append(estimate.Q.diagonal(), estimate.R.diagonal()) - true)
        std = np.append(estimate.Q_std.diagonal(), estimate.R_std.diagonal())
        free = slice(None, -1)  # tr R is fixed
        covered += list(gap[free] < 1.96 * std[free])
        errors.append((gap / true).max())
        if "weights" in estimate.trusted:
            trusted += 1
            wrong += bool((gap > np.maximum(WRONG * true, 4 * std)).any())
    figures = f"{np.mean(covered):.0%}", f"{np.median(errors):.1%}", duration(np.median(times))
    return [name, count, trusted, wrong, *figures]


def _false_alarms(constant: int, clipped: int) -> str:
    schedules = horizons = 0
    for seed in range(constant):
        log = _draw(designs.scheduled, seed, varies=0.0)
        schedules += bool(
            mfioc_ros.fit(log.t, log.x, log.u, schedule=log.options["schedule"]).schedule
        )
    for seed in range(clipped):
        horizons += bool(
            _fit(_draw(designs.predictive, seed, count=600, terminal="clipped")).horizon
        )
    return (
        f"With a constant gain, `schedule` added one to {schedules} of {constant} loops, and "
        f"`horizon: auto` added one to {horizons} of {clipped} whose LQR command was clipped."
    )


def _speed() -> str:
    log = _draw(designs.scheduled, 0, n=5, count=3000)
    schedule = timed(lambda: _fit(log))[0]
    plan = _draw(designs.predictive, 0, n=5, count=3000, steps=15)
    mpc = timed(lambda: _fit(plan))[0]
    model = log.options["dynamics"]
    points = list(zip(model["A"], model["B"], log.truth["gain"](model["points"]), strict=True))
    (ours, found), (theirs, peer) = (
        timed(lambda: _stacked(points)),
        timed(lambda: _with_cvxpy(points)),
    )
    errors = [np.abs(each / np.append(log.Q, log.R) - 1).max() for each in (found, peer)]
    return (
        f"With 5 states and 3,000 samples, the whole fit takes {duration(schedule)} for a schedule "
        f"and {duration(mpc)} for an MPC. The stacked conditions of five exact gains take "
        f"{duration(ours)} to set up and solve, and CVXPY {ratio(theirs / ours)} as long; the "
        f"weights are off by {errors[0]:.0e} and {errors[1]:.0e}."
    )


def _stacked(points: list[tuple[Array, Array, Array]]) -> Array:
    m, n = points[0][2].shape
    problems = [
        ScaledProblem(CostProblem(K, A - B @ K, True, np.ones(n), np.ones(m), B, diagonal=True))
        for A, B, K in points
    ]
    residual, start = (
        stationary_residual(problems, lambda gaps: 1e6 * gaps, True),
        problems[0].prior,
    )
    weights = (
        WeightsFit(problems[0], start, *residual(start)).step(np.ones((1, n + m), bool)).solve([])
    )
    return weights * m / weights[n:].sum()


def _with_cvxpy(points: list[tuple[Array, Array, Array]]) -> Array:
    import cvxpy as cp

    m, n = points[0][2].shape
    q, r, misfits = cp.Variable(n, nonneg=True), cp.Variable(m, nonneg=True), []
    constraints = [cp.sum(r) == m]
    for A, B, K in points:
        P, F = cp.Variable((n, n), symmetric=True), A - B @ K
        constraints.append(F.T @ P @ F - P + cp.diag(q) + K.T @ cp.diag(r) @ K == 0)
        misfits.append(cp.sum_squares(B.T @ P @ F - cp.diag(r) @ K))
    cp.Problem(cp.Minimize(sum(misfits)), constraints).solve(solver="CLARABEL")
    return np.append(q.value, r.value)
