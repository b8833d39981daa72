"""How well the designer's weights come back from noisy data, and that noise alone gives none."""

import numpy as np

import mfioc_ros
from benchmarks import robots
from benchmarks.measure import table
from benchmarks.regulators import relative_error


def run(quick: bool) -> str:
    runs = 10 if quick else 100
    return f"""## The designer's weights

{runs} random plants with 4 states and 2 inputs in each row: 6,000 samples at 50 Hz, logged white
dither of deviation 2, process noise of 0.002 a step, `structure` diagonal. Coverage counts the
diagonal entries of Q, and counts a run without standard errors as a miss.

{_dithered(runs)}

{_undithered(runs)}
"""


def _dithered(runs):
    rows = []
    for time_base, noise in (("continuous", 0), ("discrete", 0), ("continuous", 0.002)):
        rng, results = np.random.default_rng(0), []
        for _ in range(runs):
            robot = robots.random_robot(rng, discrete=time_base == "discrete")
            dither = 2 * rng.normal(size=(6000, 2))
            t, x, u = robots.run(robot, rng, 6000, added=dither, process=0.002)
            estimate = mfioc_ros.fit(
                t,
                robots.noisy(rng, x, noise),
                u,
                feedforward=dither,
                structure="diagonal",
                time_base=time_base,
            )
            error, covered = np.inf, 0.0
            if estimate.Q is not None:
                error = relative_error(estimate.Q, robot.Q)
            if estimate.Q_std is not None:
                covered = np.diag(np.abs(estimate.Q - robot.Q) < 1.96 * estimate.Q_std).mean()
            unique = estimate.status == "ok" and estimate.cost_freedom == 0
            results.append([error, covered, unique])
        errors, covered, unique = np.transpose(results)
        shares = np.median(errors), covered.mean(), unique.mean()
        rows.append([time_base, noise or "none", *(f"{share:.1%}" for share in shares)])
    header = [
        "time base",
        "logging noise",
        "median error of Q",
        "95% intervals cover",
        "`ok`, unique",
    ]
    return table(header, rows)


def _undithered(runs):
    rng, sources = np.random.default_rng(1), []
    for _ in range(runs):
        t, x, u = robots.run(robots.random_robot(rng), rng, 6000, process=0.01)
        on_x, on_u = 10 ** rng.uniform(-3.5, -2, 2)
        estimate = mfioc_ros.fit(t, robots.noisy(rng, x, on_x), robots.noisy(rng, u, on_u))
        sources.append(estimate.dynamics_source)
    return (
        "With process noise of 0.01 and logging noise of 0.0003 to 0.01 on x and u, but no dither, "
        f"{sources.count('representative')} of {runs} runs stay `representative` and "
        f"{sources.count('identified')} claim to have identified the plant."
    )
