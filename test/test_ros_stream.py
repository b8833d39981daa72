"""Live messages must come out as the recording that a bag of them gives."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfioc_ros.options import Options
from mfioc_ros.ros.sim_time import SimTime
from mfioc_ros.ros.stream import Stream
from mfioc_ros.signals.assemble import recording_from_channels

MS = 1_000_000
OPTIONS = Options(state=("x.data",), command=("u.data",), reference=("r.data",))


@dataclass
class Time:
    sec: int
    nanosec: int


@dataclass
class Stamped:
    stamp: Time
    data: float


@dataclass
class Plain:
    data: float


def tick(stream, number, stamp_ms, jitter=0):
    arrival = (5000 + 20 * number) * MS + jitter
    stream.buffers["x"].add(Stamped(Time(*divmod(stamp_ms * MS, 10**9)), number), arrival)
    stream.buffers["u"].add(Plain(-number), arrival + MS)


def started():
    stream = Stream(OPTIONS)
    stream.buffers["r"].add(Plain(7.0), 0)
    return stream


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(5, 200), st.integers(0, 9))
def test_pieces_join_into_the_whole(every, seed):
    live, bag, pieces = started(), started(), []
    for number, jitter in enumerate(np.random.default_rng(seed).integers(0, 5 * MS, 600).tolist()):
        for stream in (live, bag):
            tick(stream, number, 1000 + 20 * number, jitter)
        if number % every == 0:
            pieces.append(live.advance(ended=False))
    pieces.append(live.advance(ended=True))
    whole, _ = recording_from_channels(bag.channels(), OPTIONS)
    for name in ("t", "x", "t_command", "u", "reference"):
        joined = np.concatenate([getattr(piece, name) for piece in pieces if piece])
        assert np.allclose(joined, getattr(whole, name), atol=1e-3, rtol=0)
    assert len(live.buffers["x"]) < 200


def test_stamps_that_jump_back_begin_a_new_recording():
    stream = started()
    for number in range(200):
        tick(stream, number, 1000 + 20 * (number % 100))
        if number in (90, 150):
            stream.advance(ended=False)
    piece = stream.advance(ended=True)
    assert stream.restarts == 1
    assert piece.x.ravel().tolist() == (-piece.u).ravel().tolist() == list(range(100, 200))
    assert (piece.t[0], piece.reference[0]) == (0, 7)


def test_a_silent_topic_does_not_let_the_other_pile_up():
    stream = started()
    for number in range(20_000):
        stream.buffers["x"].add(Plain(1.0), number * 20 * MS)
        if number < 50:
            stream.buffers["u"].add(Plain(1.0), number * 20 * MS)
        if number % 1000 == 999:
            stream.advance(ended=True)
    assert len(stream.buffers["x"]) < 6100


@pytest.mark.parametrize(
    ("wall", "previous", "expected"),
    [
        (101, 99, (1000, True)),  # sent for that tick
        (150, 101, (1025, True)),
        (210, 150, (1050, True)),  # the last before a pause
        (900, 210, (1050, False)),
        (5050, 4000, (2075, True)),  # after the jump back, a second is left out
    ],
)
def test_simulation_time_between_ticks(wall, previous, expected):
    clock = SimTime()
    ticks = [(100, 1000), (200, 1050), (300, 1050), (5000, 0), (5100, 50)]
    jumps = [clock.tick(at * MS, reading * MS) for at, reading in ticks]
    assert jumps == [None, None, None, 2050 * MS, None]
    assert clock.at(wall * MS, previous * MS) == (expected[0] * MS, expected[1])
