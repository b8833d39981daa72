"""Loading bags against bare rosbags decoding, and time and memory as recordings grow."""

from __future__ import annotations

import multiprocessing
import re
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.signal import lfilter

from benchmarks.measure import duration, ratio, table, timed
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse
from mfioc_ros.readers import read_recording
from mfioc_ros.signals.clocks import SECOND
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
            _against_rosbags(Path(scratch), kind, 1 if quick else 20) for kind in storage.BAGS
        ]
        speeds += [_with_camera(Path(scratch), 1 if quick else 10, packed) for packed in (0, 1)]
        lengths = [("mcap", 2)] if quick else [("mcap", 360), ("mcap", 3600), ("csv", 60)]
        growth = [_growth(Path(scratch), kind, seconds) for kind, seconds in lengths]
    costs = ["loading", "analysis", "per million samples", "peak memory", "of it at start"]
    return f"""## Loading recordings

A quadrotor under process noise at 1 kHz: 12 states in a JointState, 4 commands in an unstamped
array. The peer is rosbags' `AnyReader` decoding the same messages and keeping nothing; loading also
selects, stores and aligns them. With a camera, the robot is logged at 100 Hz beside raw images of
640 × 480 at 30 Hz, which neither decodes, and the target is 2×. With zstd, the first of the two
images in each chunk has to be unpacked to reach the messages behind it. CPU time, best of three.

{table(["format", "messages", "bare decoding", "loading", "speed-up (target: 3×)"], speeds)}

Each recording below is loaded and analysed in a fresh process, whose peak resident memory is given.
The target for an hour is 1,000 MB.

{table(["format", "length", "file", *costs, "verdict", "error of K"], growth)}
"""


def _with_camera(folder: Path, seconds: int, packed: int) -> list[object]:
    """Every tenth tick of the robot, beside raw images of 640 × 480 at 30 Hz."""
    plain, options = _record(folder, "mcap", seconds)
    pixels = np.random.default_rng(0).integers(0, 64, 640 * 480 * 3, np.uint8).tobytes()
    writer = Writer(path := folder / "camera", version=8, storage_plugin=StoragePlugin.MCAP)
    if packed:
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with AnyReader([plain]) as reader, writer:
        types = get_typestore(Stores.LATEST)
        links = {
            each.topic: writer.add_connection(each.topic, each.msgtype, typestore=types)
            for each in reader.connections
        }
        camera = writer.add_connection("/image", "sensor_msgs/msg/Image", typestore=types)
        for number, (link, stamp, payload) in enumerate(reader.messages()):
            if number // 2 % 10 == 0:
                writer.write(links[link.topic], stamp, payload)
            if number % (2 * RATE // 30) == 1:
                writer.write(camera, stamp, pixels)
    _remove(plain)
    return _compare(path, options, "mcap with a camera" + ", zstd" * packed)


def _against_rosbags(folder: Path, kind: str, seconds: int) -> list[object]:
    return _compare(*_record(folder, kind, seconds), kind)


def _compare(path: Path, options: Options, kind: str) -> list[object]:
    def decode() -> int:
        with AnyReader([path]) as reader:
            chosen = [link for link in reader.connections if link.topic != "/image"]
            for connection, _, payload in reader.messages(chosen):
                reader.deserialize(payload, connection.msgtype)
            return sum(link.msgcount for link in chosen)

    rounds = [
        (timed(decode, 0), timed(lambda: read_recording(path, options), 0)[0]) for _ in range(3)
    ]
    (bare, messages), ours = min(peer for peer, _ in rounds), min(own for _, own in rounds)
    _remove(path)
    return [kind, f"{messages:,}", duration(bare), duration(ours), ratio(bare / ours)]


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
    poles, modes = np.linalg.eig(A - B @ GAIN)
    pushes = np.random.default_rng(0).normal(0, 3e-4, (seconds * RATE, len(A)))
    pushes[0] = PLANT.x0
    x = np.zeros_like(pushes)
    for pole, mode, weights in zip(poles, modes.T, np.linalg.inv(modes), strict=True):
        response = lfilter([1], [1, -pole], pushes @ weights.real + 1j * (pushes @ weights.imag))
        x += np.column_stack([response.real, response.imag]) @ [mode.real, -mode.imag]
    path = folder / ("run.bag" if kind == "ros1" else f"run_{kind}")
    if kind == "mcap":
        _write_mcap(x, path)
    else:
        storage.write(_run(x), ROBOT, path, kind)
    selectors = storage.columns(ROBOT) if kind in storage.TABLES else topics.selectors(ROBOT)
    return path, build(Options, selectors)


def _run(x: np.ndarray) -> Run:
    u = -x @ GAIN.T
    return Run(np.arange(len(x)) / RATE, x, u, x[:0], u[:0])


def _write_mcap(x: np.ndarray, path: Path) -> None:
    """Copies of one tick's messages with other numbers: serialising an hour takes minutes."""
    storage.write(_run(x[1:2]), ROBOT, first := path.with_name("first"), "mcap")
    with AnyReader([first]) as reader:
        models = [(link, stamp, bytes(payload)) for link, stamp, payload in reader.messages()]
        types = reader.typestore
    _remove(first)
    numbers = {topics.STATE_TOPIC: x, "/command": -x @ GAIN.T}
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        links = [writer.add_connection(c.topic, c.msgtype, typestore=types) for c, _, _ in models]
        for start in range(0, len(x), RATE):
            stamps = models[0][1] + np.arange(start, start + RATE) * (SECOND // RATE)
            filled = [
                _filled(
                    payload,
                    numbers[link.topic],
                    start,
                    stamps if link.topic == topics.STATE_TOPIC else None,
                )
                for link, _, payload in models
            ]
            for stamp, *payloads in zip(stamps.tolist(), *filled, strict=True):
                for link, payload in zip(links, payloads, strict=True):
                    writer.write(link, stamp, payload)


def _filled(
    model: bytes, numbers: np.ndarray, start: int, stamps: np.ndarray | None
) -> list[bytes]:
    """A second of messages like `model`, which holds row 1 of the numbers."""
    rows = np.tile(np.frombuffer(model, np.uint8), (RATE, 1))
    places = np.frombuffer(model[4 : 4 + (len(model) - 4) // 8 * 8], float)
    for column in numbers.T:
        at = 4 + 8 * int(np.nanargmin(abs(places - column[1])))
        rows[:, at : at + 8] = column[start : start + RATE, None].copy().view(np.uint8)
    if stamps is not None:
        rows[:, 4:12] = np.column_stack(divmod(stamps, SECOND)).astype("<u4").view(np.uint8)
    return rows.view(f"V{len(model)}").ravel().tolist()


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()
