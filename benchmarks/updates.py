"""The cost of one live update, and how a fit grows with samples and states."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import dlsim

from benchmarks import robots
from benchmarks.measure import duration, ratio, table, timed
from benchmarks.regulators import STEP, relative_error, standing_gain, standing_robot
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse
from mfioc_ros.ros.parameters import EstimatorOptions


def run(quick: bool) -> str:
    period = EstimatorOptions().period
    return f"""## Live updates and growth

One update is the node's whole work on its window: 12 states, 4 inputs, 5,000 samples with process
noise, logging noise and stamps that jitter. The window then moves on by 50 samples, and the next
update starts warm. The median of {2 if quick else 20} updates, beside the default
period of {period:g} s.

{_updates(2 if quick else 20, period)}

Growth of one fit of the same kind with logged dither. Memory is the peak that the fit allocates.
At 48 states most of the time goes to the weights' errors, whatever the length.

{_growth(quick)}

A robot of a humanoid's kind, with its discrete model given: 2,400 samples at 200 Hz with logged
dither, weights on positions alone, and two poles at exactly 1. The peer is SciPy's forward Riccati
solve of the same design. The error is that of SciPy's gain for the weights that were found.

{_standing(4 if quick else 21)}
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
            work = partial(analyse, window, options, latest=True, previous=previous)
            seconds, previous = timed(work, 0.1)
            times.append(seconds)
        median = np.median(times)
        rows.append([name, _verdict(previous.estimate), duration(median), f"{median / period:.1%}"])
    return table(["window", "verdict", "update", "of the period"], rows)


def _growth(quick):
    sizes = [(12, 4, 5000), (12, 4, 50_000), (24, 6, 5000), (48, 12, 5000), (48, 12, 50_000)]
    rows, first = [], None
    for n, m, count in [sizes[0], (12, 4, 10_000)] if quick else sizes:
        window = _record(np.random.default_rng(0), n, m, count, dither=1)
        seconds, memory, estimate = _measure(window, Options(structure="diagonal"))
        first = first or seconds
        times = duration(seconds), ratio(seconds / first)
        rows.append([n, m, f"{count:,}", _verdict(estimate), *times, memory])
    return table(["states", "inputs", "samples", "verdict", "time", "÷ first row", "memory"], rows)


def _standing(joints):
    rows = []
    for structure in ("full", "diagonal"):
        rng = np.random.default_rng(0)
        design, K = standing_robot(rng, joints, base=6, diagonal=structure == "diagonal")
        dither = rng.normal(size=(2400, joints))
        loop = design.A - design.B @ K
        x = dlsim((loop, design.B, np.eye(len(loop)), 0 * design.B, 1), dither)[2]
        window = robots.recording(np.arange(2400) * STEP, x, dither - x @ K.T, feedforward=dither)
        dynamics = {"A": design.A, "B": design.B, "dt": STEP}
        options = Options(dynamics=dynamics, time_base="discrete", structure=structure)
        seconds, memory, estimate = _measure(window, options)
        peer, gain = timed(partial(standing_gain, replace(design, Q=estimate.Q, R=estimate.R)))
        size, error = f"{len(loop)}, {joints}", f"{relative_error(gain, K):.0e}"
        times = duration(seconds), ratio(seconds / peer)
        rows.append([structure, size, _verdict(estimate), *times, memory, error])
    return table(["weights", "n, m", "verdict", "time", "÷ SciPy", "memory", "error of K"], rows)


def _measure(window, options):
    """Seconds, peak memory and the estimate. Tracing slows a fit, so it has a run of its own."""
    seconds, analysis = timed(partial(analyse, [window], options))
    tracemalloc.start()
    analyse([window], options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, f"{peak / 1e6:.0f} MB", analysis.estimate


def _verdict(estimate):
    return f"`{estimate.status}`, {estimate.dynamics_source}"
