"""Finding the loops of other people's recordings, and none in logs that have no controller."""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.measure import table
from benchmarks.public import COUNTS_PER_DEGREE, OVEN_GAINS, data_folder
from benchmarks.uncontrolled import uncontrolled
from mfioc_ros.discovery.budget import Budget
from mfioc_ros.discovery.result import Discovery, FoundLoop
from mfioc_ros.discovery.search import find_loops
from mfioc_ros.options import Options, build
from mfioc_ros.readers.whole import WholeLog, matching, read_whole
from mfioc_ros.signals.series import Series

HEADING = "## Finding the loops"
TOLERANCE = 0.05

# For each command, and its copies after a bar, the size of its largest gain on a logged state.
Truth = Mapping[str, float]
_ROVER = {"/vel_pid_status.out": 0.5}
_ROTARY = {"meas_ctrl.signals.values": 83.188}
_TRACKER = {f"/dji_sdk/flight_control_setpoint_generic.axes[{i}]": 0.5266 for i in (0, 1)}
_CASCADE = {
    "yawO2": 0.6,
    "pitchO2": 0.6,
    "rollO2": 0.2,
    "yawO1": 0.8,
    "pitchO1": 0.8,
    "rollO1": 0.8,
}
RECOVERABLE: dict[str, Truth] = {
    "acrobot/trajectory.csv": {"tau_con2": 261.285},
    "carla_steering/steer_pid_data.txt": {"column10": 0.25},
    "cascade/pid_log.csv": _CASCADE,
    "helicopter/lqr.mat": {"data[3]": 2.18733, "data[4]": 1},
    "helicopter/lqr_stiff.mat": {"data[3]": 10, "data[4]": 22.3607},
    "helicopter/lqr_ringing.mat": {"data[3]": 10, "data[4]": 1},
    "helicopter/lqi.mat": {"data[3]": 11.5214, "data[4]": 7.5787},
    "motor/step.csv": {"PWM": 0.1},
    **{f"oven/run{n}.csv": {"output": COUNTS_PER_DEGREE * g[0]} for n, g in OVEN_GAINS.items()},
    "px4/sample_log_small.ulg": {
        f"actuator_controls_0.control[{axis}]": P for axis, P in enumerate((0.15, 0.15, 0.3))
    },
    "racecar/kp4": {"/steering.data": 4},
    "rotary/sim_9_setpoint.mat": _ROTARY,
    "rotary/sim_11_ALL.mat": _ROTARY,
    "rover/12-37-56.bag": _ROVER | {"/pos_pid_status.out|/vel_pid_status.target": 3},
    **{f"rover/14-{n}.bag": _ROVER for n in ("15-24", "20-55", "25-58", "29-48")},
    "tracker/pad_off.bag": _TRACKER,
}
# These mislead, or need a condition, a model or a second file: no loop is a right answer.
OTHERS: dict[str, Truth] = {
    "acromonk/run.csv": {},
    "drivetrain/run.csv": {},
    "gazebo_cartpole/case2.csv": {"Control Force": 183.085},
    "qube/lqr_holddata.csv": {"actions[0]": 34.33},
    "tracker/weak_gain.bag": _TRACKER,
}
STEPS = {"carla_steering": 1.0, "oven": 1.0, "qube": 0.004}
QUICK = ("oven/run28.csv", "rover/14-20-55.bag")


def run(quick: bool) -> str:
    count = 2 if quick else 100
    false = [sum(map(bool, searches)) for searches in zip(*_uncontrolled(count), strict=True)]
    return f"""{HEADING}

{_public(quick)}

Of {count} simulated logs with no controller, {false[0]} list a loop, and {false[1]} with their
columns numbered. They hold open-loop plants whose inputs are named like commands, sensors, and
copies, filters and sums of all those (`benchmarks/uncontrolled.py`). The search was developed on
such logs too, and [a few in a hundred can pass](discover.md#limits).

{_wide(*((20, 2000) if quick else (500, 100_000)))}
"""


def _public(quick: bool) -> str:
    folder = data_folder()
    if folder is None:
        return "`MFIOC_TEST_DATA` does not name the public recordings, so they were not searched."
    rows, first, false = [], [0, 0], [0, 0]
    for file, truth in (RECOVERABLE | OTHERS).items():
        if quick and file not in QUICK:
            continue
        cells = []
        for numbered in (False, True):
            started = time.process_time()
            verdicts = judge(folder / "recordings" / file, truth, numbered)
            first[numbered] += file in RECOVERABLE and verdicts[:1] == [True]
            false[numbered] += verdicts.count(False)
            wrong = f", and {verdicts.count(False)} false" if False in verdicts else ""
            cells += [f"{sum(verdicts)}{wrong}", f"{time.process_time() - started:.1f}"]
        rows.append((file + " †" * (file in OTHERS), len(truth) or "", *cells))
        print(rows[-1], file=sys.stderr)
    sets = sum("†" not in row[0] for row in rows)
    header = ("recording", "loops in it", "found", "CPU s", "found, numbered", "CPU s")
    return f"""Public recordings with nothing named, but `--dt` where there is no time; then
with every channel's name replaced by a number. A loop is true if its command is a real one and its
largest gain is within {TOLERANCE:.0%} of the source's.
The search was developed on these recordings.

A true loop comes first in {first[0]} of the {sets} whose law a fit can recover, and in {first[1]}
when numbered. In all, {false[0]} false loops are listed, and {false[1]} when numbered. Those marked
† mislead or need more than a search gives, so no loop is a right answer there.

{table(header, rows)}"""


def judge(path: Path, truth: Truth, numbered: bool) -> list[bool]:
    """For each command of each loop that is listed, whether it is true."""
    reading = {"dt": STEPS[path.parent.name]} if path.parent.name in STEPS else {}
    log = read_whole(path, build(Options, reading), matching(()), progress=False)
    names = [name for series in log.series for name in series.signals]
    real = dict(zip((f"c{i}" for i in range(len(names))), names, strict=True)) if numbered else {}
    found = find_loops(_numbered(log) if numbered else log, reading, (), Budget(np.inf))
    gains = {name: gain for copies, gain in truth.items() for name in copies.split("|")}
    return [
        bool(abs(size / gains.get(real.get(command, command), np.inf) - 1) < TOLERANCE)
        for loop in found
        for command, size in _largest_gains(loop)
    ]


def _largest_gains(loop: FoundLoop) -> Iterator[tuple[str, float]]:
    logged = np.abs(loop.estimate.K[:, : len(loop.options["state"])])
    return zip(loop.options["command"], logged.max(axis=1), strict=True)


def _numbered(log: WholeLog) -> WholeLog:
    numbers = iter(range(sum(len(each.signals) for each in log.series)))
    series = [replace(s, signals=tuple(f"c{next(numbers)}" for _ in s.signals)) for s in log.series]
    return WholeLog(log.source, series)


def _uncontrolled(count: int) -> Iterator[tuple[Discovery, ...]]:
    for seed in range(count):
        columns = uncontrolled(seed)
        t = columns.pop("time")
        log = WholeLog("", [Series(t, np.column_stack(list(columns.values())), tuple(columns))])
        yield tuple(find_loops(each, {}, (), Budget(np.inf)) for each in (log, _numbered(log)))


def _wide(channels: int, rows: int) -> str:
    """One loop among drifting sensors and their filters, searched by a process of its own."""
    rng = np.random.default_rng(0)
    values = np.empty((rows, channels + 1), dtype=np.float32)
    for column in range(channels):
        source = values[:, column] if column % 10 == 9 else rng.normal(size=rows)
        values[:, column + 1] = lfilter([0.1], [1, -rng.uniform(0.8, 0.999)], source)
    x = v = 0.0
    for k, r in enumerate(np.repeat(rng.uniform(-1, 1, rows // 200), 200)):
        values[k, [0, 3, 6, 12, 15]] = 0.01 * k, x, v, r, (u := 8 * (r - x) - 1.5 * v)
        x, v = x + 0.01 * v, v + 0.01 * (3 * u - v) + 0.02 * rng.normal()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wide.csv")
        header = ",".join(["time", *(f"c{i}" for i in range(1, channels + 1))])
        np.savetxt(path, values, "%.6g", ",", header=header, comments="")
        del values
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        words = [sys.executable, "-m", "mfioc_ros", "discover", str(path), "--budget", "3600"]
        printed = subprocess.run(words, capture_output=True, text=True, check=False).stdout
        after, size = resource.getrusage(resource.RUSAGE_CHILDREN), path.stat().st_size
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    right = ": 1 loop " in printed and "--state c3,c6 --reference c12,0 --command c15" in printed
    return (
        f"A table of {channels} numbered channels and {rows:,} rows ({size / 1e6:.0f} MB of CSV) "
        f"takes {seconds:.0f} s of CPU and {after.ru_maxrss / 1e3:.0f} MB, and its one loop is "
        f"{'found' if right else 'missed'}."
    )
