"""The cost of one live update, and how a fit grows with samples and states."""

import tracemalloc

import numpy as np

from benchmarks import robots
from benchmarks.measure import duration, ratio, table, timed
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse
from mfioc_ros.ros.parameters import EstimatorOptions


def run(quick: bool) -> str:
    period = EstimatorOptions().period
    return f"""## Live updates and growth

One update is the node's whole work on its window: 12 states, 4 inputs, 5,000 samples with process
noise, logging noise and stamps that jitter. The window then moves on by 50 samples, and the next
update starts warm. The median of {4 if quick else 20} updates, beside the default
period of {period:g} s.

{_updates(4 if quick else 20, period)}

Growth of one fit of the same kind with logged dither. Memory is the peak that the fit allocates.
At 48 states nearly all the time goes to the weights and their errors, whatever the length.

{_growth(quick)}
"""


def _record(rng, n, m, count, dither):
    robot = robots.random_robot(rng, n, m)
    added = rng.normal(size=(count, m)) * dither
    t, x, u = robots.run(robot, rng, count, x0=np.zeros(n), process=0.01, added=added)
    t, t_command = t + 2e-4 * rng.random((2, count)) + [[0], [3e-4]]
    x = robots.noisy(rng, x, 0.002)
    return robots.recording(t, x, u, t_command, feedforward=added if dither else None)


def _updates(count, period):
    rows = []
    for name, dither in (("policy only", 0), ("logged dither, diagonal weights", 1)):
        whole = _record(np.random.default_rng(0), 12, 4, 5000 + 50 * count, dither)
        options, previous, times = Options(structure="diagonal" if dither else "full"), None, []
        for update in range(count):
            rows_now = slice(50 * update, 50 * update + 5000)
            window = [whole.take(rows_now, rows_now)]
            seconds, previous = timed(
                lambda w=window, o=options, p=previous: analyse(w, o, latest=True, previous=p), 0.1
            )
            times.append(seconds)
        estimate, median = previous.estimate, np.median(times)
        verdict = f"`{estimate.status}`, {estimate.dynamics_source}"
        rows.append([name, verdict, duration(median), f"{median / period:.1%}"])
    return table(["window", "verdict", "update", "of the period"], rows)


def _growth(quick):
    sizes = [(12, 4, 5000), (12, 4, 50_000), (24, 6, 5000), (48, 12, 5000), (48, 12, 50_000)]
    rows, first = [], None
    for n, m, count in sizes[: 2 if quick else None]:
        window = [_record(np.random.default_rng(0), n, m, count, dither=1)]
        seconds, analysis = timed(lambda w=window: analyse(w, Options(structure="diagonal")))
        tracemalloc.start()
        analyse(window, Options(structure="diagonal"))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        first = first or seconds
        verdict = f"`{analysis.estimate.status}`, {analysis.estimate.dynamics_source}"
        rows.append([
            n, m, f"{count:,}", verdict, duration(seconds), ratio(seconds / first),
            f"{peak / 1e6:.0f} MB",
        ])  # fmt: skip
    return table(["states", "inputs", "samples", "verdict", "time", "÷ first row", "memory"], rows)
