"""Accuracy under noise, against the Cramér-Rao bound, least squares and PyDMD's optimized DMD."""

import warnings

import numpy as np
import scipy.linalg as la
from pydmd import BOPDMD

import mfioc_ros
from benchmarks import robots
from benchmarks.measure import duration, ratio, table, timed
from benchmarks.regulators import relative_error
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse


def run(quick: bool) -> str:
    runs = 20 if quick else 500
    return f"""## Noise

**The paper's example** with white noise on x and u, {runs} runs at each level. The trajectory error
is the mean squared error of the reproduced against the true states. The bound is Cramér-Rao's for
(F, K, x₀), with the operating point known.

{_paper(runs)}

**Whole fit against PyDMD alone** (`BOPDMD`, given the rank), on one free decay with noise of
deviation 0.001. The 12-state plant is six lightly damped oscillators, 400 samples.

{_speed(5 if quick else 40)}

**Process noise with independent logging noise**, {runs // 10} random plants with 4 states and
2 inputs, 8,000 samples. The logging noise is set so that least squares is 10% off however long
the run.

{_mixture(runs // 10)}
"""


def _ours(t, x, u):
    analysis = analyse([robots.recording(t, x, u)], Options())
    return analysis.estimate, analysis.traces[0].x_model


def _pydmd(t, x, u):
    n = x.shape[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dmd = BOPDMD(svd_rank=n).fit(np.hstack([x, u]).T, t)
    K = -(dmd.modes[n:] @ la.inv(dmd.modes[:n])).real
    return K, dmd.forecast(t).real.T[:, :n]


def _bounds(robot, start, t):
    """Of the trajectory's mean squared error and of K's summed one, for noise of unit deviation."""
    m, n = robot.K.shape

    def signals(parameters):
        F, K, x0 = np.split(parameters, [n * n, n * n + m * n])
        x = np.array([la.expm(F.reshape(n, n) * time) @ x0 for time in t])
        return np.concatenate([x.ravel(), (-x @ K.reshape(m, n).T).ravel()])

    truth = np.concatenate([robot.closed_loop.ravel(), robot.K.ravel(), start])
    nudges = 1e-5 * np.eye(len(truth))
    slopes = (
        np.array([signals(truth + nudge) - signals(truth - nudge) for nudge in nudges]).T / 2e-5
    )
    spread = la.pinv(slopes)
    states = slopes[: n * len(t)] @ spread
    return (states**2).sum() / (n * len(t)), (spread[n * n : n * n + m * n] ** 2).sum()


def _paper(runs):
    robot, t = robots.paper_robot(), np.arange(81) * 0.1
    x, u = robots.decay(robot, robots.PAPER_START, t)
    trajectory_bound, gain_bound = _bounds(robot, robots.PAPER_START, t)
    rows = []
    for noise in (1e-4, 1e-3, 1e-2):
        rng, results = np.random.default_rng(0), []
        for _ in range(runs):
            seen = robots.noisy(rng, x, noise), robots.noisy(rng, u, noise)
            estimate, states = _ours(t, *seen)
            miss = estimate.K - robot.K
            results.append(
                [
                    np.mean((states - x) ** 2),
                    np.mean((_pydmd(t, *seen)[1] - x) ** 2),
                    np.sum(miss**2),
                    np.mean(np.abs(miss) < 1.96 * estimate.K_std),
                    estimate.status == "ok",
                ]
            )
        ours, theirs, gain, covered, ok = np.mean(results, axis=0)
        bound = trajectory_bound * noise**2
        rows.append(
            [
                f"{noise:g}",
                f"{ours:.3g}",
                f"{ours / bound:.3f}",
                f"{theirs / bound:.3f}",
                f"{gain / gain_bound / noise**2:.2f}",
                f"{covered:.1%}",
                f"{ok:.0%}",
            ]
        )
    header = [
        "noise",
        "trajectory error",
        "÷ bound",
        "PyDMD ÷ bound",
        "K's squared error ÷ bound",
        "95% intervals cover",
        "`ok`",
    ]
    return table(header, rows)


def _oscillators(rng):
    A = la.block_diag(*([[0, w], [-w, -0.05]] for w in np.linspace(1, 8, 6)))
    return robots.design(A, 0.3 * rng.normal(size=(12, 4)), np.eye(12), np.eye(4), 0.05)


def _speed(runs):
    rng, rows = np.random.default_rng(1), []
    cases = (robots.paper_robot(), robots.PAPER_START, 81), (_oscillators(rng), np.ones(12), 400)
    for robot, start, count in cases:
        t = np.arange(count) * robot.dt
        x, u = robots.decay(robot, start, t)
        results = []
        for _ in range(runs):
            seen = robots.noisy(rng, x, 1e-3), robots.noisy(rng, u, 1e-3)
            our_time, (estimate, states) = timed(lambda seen=seen, t=t: _ours(t, *seen), 0.02)
            their_time, (K, theirs) = timed(lambda seen=seen, t=t: _pydmd(t, *seen), 0.02)
            results.append(
                [
                    our_time,
                    their_time,
                    np.mean((states - x) ** 2),
                    np.mean((theirs - x) ** 2),
                    relative_error(estimate.K, robot.K),
                    relative_error(K, robot.K),
                ]
            )
        our_time, their_time, *errors = np.median(results, axis=0)
        rows.append(
            [
                len(start),
                duration(our_time),
                duration(their_time),
                ratio(their_time / our_time),
                f"{errors[0]:.3g} / {errors[1]:.3g}",
                f"{errors[2]:.3%} / {errors[3]:.3%}",
            ]
        )
    header = [
        "states",
        "ours",
        "PyDMD",
        "faster",
        "median trajectory error, ours / PyDMD",
        "median error of K, ours / PyDMD",
    ]
    return table(header, rows)


def _mixture(runs):
    rng, results = np.random.default_rng(2), []
    for _ in range(runs):
        robot = robots.random_robot(rng)
        t, x, u = robots.run(robot, rng, 8000, x0=np.zeros(4), process=0.02)
        spread = np.cov(x.T)
        levels = np.sqrt(la.eigvalsh(spread)[0]) * np.geomspace(0.1, 3, 200)
        limits = [robot.K @ spread @ la.inv(spread + level**2 * np.eye(4)) for level in levels]
        noise = levels[np.argmin([abs(relative_error(K, robot.K) - 0.1) for K in limits])]
        x, u = robots.noisy(rng, x, noise), robots.noisy(rng, u, noise)
        estimate = mfioc_ros.fit(t, x, u)
        results.append(
            [
                relative_error(-la.lstsq(x, u)[0].T, robot.K),
                relative_error(estimate.K, robot.K),
                np.mean(np.abs(estimate.K - robot.K) < 1.96 * estimate.K_std),
                estimate.status == "ok",
            ]
        )
    plain, ours, covered, ok = np.transpose(results)
    header = [
        "error of K: least squares",
        "ours, median",
        "ours, worst",
        "95% intervals cover",
        "`ok`",
    ]
    shares = np.median(plain), np.median(ours), ours.max(), covered.mean(), ok.mean()
    return table(header, [[f"{share:.1%}" for share in shares]])
