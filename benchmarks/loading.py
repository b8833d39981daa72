"""Loading bags against bare rosbags decoding, and time and memory as recordings grow."""

from __future__ import annotations

import multiprocessing
import re
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from benchmarks.measure import duration, table, timed
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse
from mfioc_ros.readers import read_recording
from mfioc_ros.sim import storage, topics
from mfioc_ros.sim.expert import design, held
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.sim.simulation import Run

RATE = 1000
ROBOT = SimOptions(plant="quadrotor", dt=1 / RATE)
PLANT = PLANTS[ROBOT.plant]
GAIN = design(PLANT).K


def run(quick: bool) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        speeds = [
            _against_rosbags(Path(scratch), kind, 10 if quick else 60) for kind in storage.BAGS
        ]
        growth = [
            _growth(Path(scratch), kind, seconds // (60 if quick else 1))
            for kind, lengths in (("mcap", (360, 3600)), ("csv", (60, 600)))
            for seconds in lengths
        ]
    costs = ["loading", "analysis", "per million samples", "peak memory", "of it at start"]
    return f"""## Loading recordings

A quadrotor under process noise at 1 kHz: 12 states in a JointState, 4 commands in an unstamped
array. The peer is rosbags' `AnyReader` decoding the same messages and keeping nothing; loading also
selects, stores and aligns them. CPU time, best of three.

{table(["format", "messages", "bare decoding", "loading", "ratio (target: 1.5)"], speeds)}

Each recording below is loaded and analysed in a fresh process, whose peak resident memory is given.
The target for an hour is 1,000 MB.

{table(["format", "length", "file", *costs, "verdict", "error of K"], growth)}
"""


def _against_rosbags(folder: Path, kind: str, seconds: int) -> list[object]:
    path, options = _record(folder, kind, seconds)

    def decode() -> int:
        with AnyReader([path]) as reader:
            for connection, _, payload in reader.messages():
                reader.deserialize(payload, connection.msgtype)
            return reader.message_count

    rounds = [(timed(decode), timed(lambda: read_recording(path, options))[0]) for _ in range(3)]
    (bare, messages), ours = min(peer for peer, _ in rounds), min(own for _, own in rounds)
    _remove(path)
    return [kind, f"{messages:,}", duration(bare), duration(ours), f"{ours / bare:.2f}"]


def _growth(folder: Path, kind: str, seconds: int) -> list[object]:
    path, options = _record(folder, kind, seconds)
    size = sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        costs = fresh.submit(_load_and_analyse, path, options).result()
    _remove(path)
    return [kind, f"{seconds:,} s", f"{size / 1e6:,.0f} MB", *costs]


def _load_and_analyse(path: Path, options: Options) -> list[str]:
    idle, started = _peak_memory(), time.process_time()
    recording = read_recording(path, options)
    loaded = time.process_time()
    estimate = analyse([recording], options).estimate
    ended = time.process_time()
    error = (
        np.inf if estimate.K is None else np.linalg.norm(estimate.K - GAIN) / np.linalg.norm(GAIN)
    )
    seconds = (loaded - started, ended - loaded, (ended - started) / len(recording.t) * 1e6)
    return [*map(duration, seconds), _peak_memory(), idle, estimate.status, f"{error:.0e}"]


def _peak_memory() -> str:
    # Not getrusage, whose figure a process inherits from its parent.
    kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return f"{int(kibibytes) * 1024 / 1e6:,.0f} MB"


def _record(folder: Path, kind: str, seconds: int) -> tuple[Path, Options]:
    """Write a run of the linearised robot, which is quick to simulate for an hour."""
    A, B = held(PLANT, 1 / RATE)
    closed_loop = A - B @ GAIN
    x = np.random.default_rng(0).normal(0, 3e-4, (seconds * RATE, len(A)))
    x[0] = PLANT.x0
    for before, after in pairwise(x):
        after += closed_loop @ before
    u = -x @ GAIN.T
    path = folder / ("run.bag" if kind == "ros1" else f"run_{kind}")
    storage.write(Run(np.arange(len(x)) / RATE, x, u, x[:0], u[:0]), ROBOT, path, kind)
    selectors = storage.columns(ROBOT) if kind in storage.TABLES else topics.selectors(ROBOT)
    return path, build(Options, selectors)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()
