"""Live messages must come out as the recording that a bag of them gives."""

import contextlib
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfioc_ros.errors import InputError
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


@dataclass
class Joints:
    name: list
    position: list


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


def test_commands_that_resume_before_the_states_do_are_no_jump_in_time():
    stream = started()
    for number in range(100):
        tick(stream, number, 1000 + 20 * number)
    for number in range(700, 750):
        stream.buffers["u"].add(Plain(0.0), (5001 + 20 * number) * MS)
    assert len(stream.advance(ended=True).x) >= 99
    assert stream.advance(ended=True) is None
    assert stream.restarts == 0


@pytest.mark.parametrize("away", range(192, 202))
def test_a_joint_that_was_away_is_not_held_at_its_last_value(away):
    stream = Stream(Options(state=("j.position[a]", "j.position[b]"), command=("u.data",)))
    pieces = []
    for number in range(600):
        names = "a" if 400 - away <= number < 400 else "ab"
        stream.buffers["j"].add(Joints(list(names), [number] * len(names)), number * 20 * MS)
        stream.buffers["u"].add(Plain(0.0), number * 20 * MS)
        if number % 50 == 0:
            with contextlib.suppress(InputError):
                pieces.append(stream.advance(ended=False))
    x = np.concatenate([piece.x for piece in pieces if piece])
    assert x[:, 0].tolist() == x[:, 1].tolist()
    assert x[-1, 0] > 500


def test_a_silent_topic_does_not_let_the_other_pile_up():
    stream = started()
    for number in range(20_000):
        stream.buffers["x"].add(Plain(1.0), number * 20 * MS)
        if number < 50:
            stream.buffers["u"].add(Plain(1.0), number * 20 * MS)
        if number % 1000 == 999:
            stream.advance(ended=True)
    assert len(stream.buffers["x"]) < 6100


def ticking(*ticks):
    clock = SimTime()
    return clock, [clock.tick(wall * MS, reading * MS) for wall, reading in ticks]


def test_a_slow_clock_is_interpolated_and_a_topic_in_step_with_it_is_not():
    clock, _ = ticking(*((100 * k, 50 * k) for k in range(1, 30)))
    fast = [clock.at("fast", wall * MS)[0] / MS for wall in range(104, 2000, 10)]
    assert fast[50:] == [wall / 2 for wall in range(604, 2000, 10)]
    held_up = [clock.at("in step", (100 * k + (40 if k == 9 else 1)) * MS) for k in range(1, 20)]
    assert held_up == [(50 * k * MS, True) for k in range(1, 20)]


def test_a_pause_stops_time_and_a_jump_back_is_laid_end_to_end():
    clock, jumps = ticking((100, 1000), (200, 1050), (300, 1050), (5000, 0), (5100, 50))
    assert jumps == [None, None, None, 2050 * MS, None]
    seen = [clock.at("topic", wall * MS) for wall in (201, 900, 5101)]
    assert seen == [(1050 * MS, True), (1050 * MS, False), (2100 * MS, True)]


@pytest.mark.parametrize(
    ("stamp", "fault"),
    [
        (lambda ms: Time(ms // 1000, 0), "whole seconds"),
        (lambda ms: Time(ms, 0), "a thousand times faster"),
        (lambda ms: Time(*divmod(1000 * ms, 10**9)), "a thousand times slower"),
        (lambda ms: Time(ms // 1000, ms % 1000), "milliseconds or microseconds in nanosec"),
        (lambda ms: Time(ms // 2, 0), "far faster"),
        (lambda ms: Time(*divmod(30 * ms * MS, 10**9)), None),  # a fast simulator
    ],
)
def test_stamps_that_their_arrival_contradicts_are_named_and_not_used(stamp, fault):
    stream, pieces = started(), []
    for number in range(500):
        arrival = (5000 + 20 * number) * MS
        stream.buffers["x"].add(Stamped(stamp(70_000 + 20 * number), number), arrival)
        stream.buffers["u"].add(Plain(-number), arrival + MS)
        if number % 13 == 12 and (piece := stream.advance(ended=False)):
            pieces += [piece] if number > 100 else []
    t = np.concatenate([piece.t for piece in pieces])
    assert len(t) > 380
    np.testing.assert_allclose(np.diff(t), 0.02 if fault else 0.6)
    assert [fault in text for text in stream.faults] == ([True] if fault else [])
