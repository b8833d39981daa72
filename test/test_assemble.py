"""Clocks and merging. Each value is its own tick's number, so a wrong pairing shows at once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.signals.assemble import recording_from_channels
from mfioc_ros.signals.channels import Channel
from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.signals.timing import nearest

MS = 1_000_000
UNIX = 1_700_000_000_123_456_789
TICKS = np.arange(500)
SIM = 5000 * MS + 20 * MS * TICKS
WALL = UNIX + 20 * MS * TICKS


def channel(topic, received, stamps=0, values=TICKS):
    received = np.asarray(received).astype(np.int64)
    stamps = np.zeros_like(received) + stamps
    return Channel(topic, (f"{topic}.v",), received, stamps, np.array(values, float)[:, None])


def assemble(*channels, origin=None, **values):
    options = build(Options, {"state": "/x.v", "command": "/u.v"} | values)
    return recording_from_channels(channels, options, origin=origin)


def mispaired(recording):
    return np.count_nonzero(
        recording.x[nearest(recording.t_command, recording.t), 0] != recording.u[:, 0]
    )


def jitter(seed, milliseconds):
    return (np.random.default_rng(seed).exponential(milliseconds, len(TICKS)) * MS).astype(np.int64)


def test_unix_stamps_stay_exact():
    recording, clock = assemble(channel("/x", WALL, WALL), channel("/u", WALL + 5, WALL + 1))
    assert recording.t.tolist() == (TICKS * 20 * MS / 1e9).tolist()
    np.testing.assert_allclose(recording.t_command - recording.t, 1e-9, rtol=1e-5)
    assert (clock.kind, clock.origin, recording.warnings) == ("header", UNIX, ())


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(0.1, 5), st.floats(0, 0.7), st.floats(0, 0.12), st.integers(0, 99))
def test_unstamped_commands_follow_a_simulation_at_any_speed(speed, swing, noise, seed):
    steps = 20 / speed * (1 + swing * np.sin(TICKS / 60))
    wall = UNIX + (np.cumsum(steps) * MS).astype(np.int64)
    late = [(jitter(seed + k, noise) * steps).astype(np.int64) for k in (0, 100)]
    states = channel("/x", np.maximum.accumulate(wall + late[0]), SIM)
    recording, _ = assemble(states, channel("/u", np.maximum.accumulate(wall + late[1])))
    np.testing.assert_allclose(np.diff(recording.t), 0.02)
    assert mispaired(recording) <= 2
    assert "/u have no stamps" in recording.warnings[0]


def test_bursts_and_losses_do_not_shift_the_pairing():
    received = WALL.copy()
    for start in range(30, 480, 50):  # the recorder stalls, then catches up
        received[start : start + 4] = received[start + 3] + np.arange(4) * 1000
    states, commands = TICKS % 41 != 7, TICKS % 37 != 20
    recording, _ = assemble(
        channel("/x", received, SIM).rows(states), channel("/u", received + 600).rows(commands)
    )
    error = recording.t_command - 0.02 * recording.u[:, 0]
    assert np.mean(np.abs(error) < 0.005) > 0.99


def test_long_recordings_are_carried_without_seams():
    ticks = np.arange(250_000)
    wall = UNIX + 3 * MS * ticks
    recording, _ = assemble(
        channel("/x", wall, MS * ticks, ticks), channel("/u", wall + 300_000, values=ticks)
    )
    np.testing.assert_allclose(recording.t_command - recording.t, 1e-4, atol=1e-9)


def test_a_true_delay_survives_the_carrying():
    recording, _ = assemble(channel("/x", WALL, SIM), channel("/u", WALL + 65 * MS))
    np.testing.assert_allclose(recording.t_command - recording.t, 0.065, atol=1e-9)


def test_stamps_on_another_clock_are_not_mixed_in():
    recording, _ = assemble(channel("/x", WALL, SIM), channel("/u", WALL, WALL))
    assert recording.t_command.tolist() == recording.t.tolist()
    assert "another clock" in recording.warnings[0]


@pytest.mark.parametrize("stamps", [0, UNIX], ids=["zero", "frozen"])
def test_useless_stamps_give_way_to_receive_times(stamps):
    channels = channel("/x", WALL, stamps), channel("/u", WALL, stamps)
    recording, clock = assemble(*channels)
    assert (clock.kind, recording.t[-1]) == ("receive", 9.98)
    with pytest.raises(InputError, match="/x has no header stamps"):
        assemble(*channels, clock="header")


def test_receive_clock_can_be_chosen():
    slow = UNIX + 40 * MS * TICKS
    recording, _ = assemble(channel("/x", slow, SIM), channel("/u", slow), clock="receive")
    assert (recording.t[-1], recording.warnings) == (19.96, ())


def test_a_few_zero_or_wild_stamps_are_repaired():
    stamps = WALL.copy()
    stamps[[0, 1, 2, 100]] = 0
    stamps[200], stamps[300] = 12345, 2 * UNIX
    recording, _ = assemble(channel("/x", WALL, stamps), channel("/u", WALL, WALL))
    np.testing.assert_allclose(recording.t, 0.02 * TICKS, atol=1e-9)
    assert "6 messages of /x have no usable stamp" in recording.warnings[0]


def test_stamps_from_a_coarse_clock_are_spread_out():
    coarse = SIM // (100 * MS) * (100 * MS)
    recording, _ = assemble(channel("/x", WALL, coarse), channel("/u", WALL, coarse))
    np.testing.assert_allclose(recording.t, 0.02 * TICKS, atol=1e-9)
    assert mispaired(recording) == 0


@pytest.mark.parametrize("stamped_command", [True, False])
@pytest.mark.parametrize("receive_jumps", [True, False])
def test_pieces_are_laid_end_to_end(stamped_command, receive_jumps):
    looping = 20 * MS * (TICKS % 200)
    received = looping if receive_jumps else WALL
    recording, clock = assemble(
        channel("/x", received, looping), channel("/u", received + MS, looping * stamped_command)
    )
    assert recording.x[:, 0].tolist() == TICKS.tolist()
    assert np.flatnonzero(np.diff(recording.t) > 0.9).tolist() == [199, 399]
    assert mispaired(recording) == 0
    assert clock.jumped_at == received[400]
    assert any("jumps back 2 times" in warning for warning in recording.warnings)


def test_slices_share_the_callers_origin():
    channels = channel("/x", WALL, SIM), channel("/u", WALL + MS)
    whole, clock = assemble(*channels)
    part, _ = assemble(*(c.rows(slice(300, 350)) for c in channels), origin=clock.origin)
    np.testing.assert_allclose(part.t_command, whole.t_command[300:350], atol=1e-9)


@pytest.mark.parametrize("stamped", [True, False])
def test_topics_of_one_tick_merge_without_skew(stamped):
    second = channel("/y", WALL + jitter(1, 2), WALL * stamped).rows(TICKS != 77)
    recording, _ = assemble(
        channel("/x", WALL + jitter(2, 2), WALL * stamped),
        second,
        channel("/u", WALL + 3 * MS),
        state="/x.v,/y.v",
    )
    assert recording.x[:, 0].tolist() == recording.x[:, 1].tolist()
    assert recording.x[:, 0].tolist() == np.delete(TICKS, 77).tolist()


def test_publishers_of_one_topic_merge_whatever_their_order_and_clock():
    values = np.full((1000, 2), ABSENT)
    values[::2, 0] = values[1::2, 1] = TICKS
    received = np.column_stack([WALL + jitter(1, 1), WALL + jitter(2, 1)]).ravel()
    stamps = np.column_stack([SIM, WALL]).ravel()
    joints = Channel("/x", ("/x.a", "/x.b"), received, stamps, values).rows(received.argsort())
    recording, _ = assemble(joints, channel("/u", WALL + MS), state="/x.b,/x.a")
    assert recording.x.tolist() == [[k, k] for k in TICKS]
    assert mispaired(recording) == 0


def test_publishers_stored_one_after_the_other_are_no_jump_in_time():
    values = np.full((1000, 2), ABSENT)
    values[:500, 0] = values[500:, 1] = TICKS
    joints = Channel("/x", ("/x.a", "/x.b"), np.tile(WALL, 2), np.tile(WALL, 2), values)
    recording, _ = assemble(joints, channel("/u", WALL, WALL), state="/x.a,/x.b")
    assert (recording.x.tolist(), recording.warnings) == ([[k, k] for k in TICKS], ())


def test_a_slow_topic_is_held_as_the_controller_saw_it():
    slow = channel("/y", WALL, WALL).rows(slice(0, None, 5))
    recording, _ = assemble(
        slow, channel("/x", WALL, WALL), channel("/u", WALL, WALL), state="/y.v,/x.v"
    )
    assert recording.x.tolist() == [[k // 5 * 5, k] for k in TICKS]


def test_a_fast_topic_is_sampled_at_the_ticks_of_the_controller():
    every_fifth = slice(0, None, 5)
    recording, _ = assemble(
        channel("/x", WALL, WALL),
        channel("/y", WALL, WALL).rows(every_fifth),
        channel("/u", WALL, WALL).rows(every_fifth),
        state="/x.v,/y.v",
    )
    assert recording.x.tolist() == [[k, k] for k in TICKS[every_fifth]]


def test_reference_is_held_and_feedforward_is_taken_from_its_own_tick():
    steps = channel("/r", WALL[[0, 100, 300]] + [-9000 * MS, 2 * MS, -12 * MS], values=[1, 2, 3])
    dither = channel("/f", WALL + jitter(3, 2)).rows(TICKS != 50)
    recording, _ = assemble(
        channel("/x", WALL, WALL),
        channel("/u", WALL + jitter(4, 0.3)),
        steps,
        dither,
        state="/x.v,/x.v",
        reference="/r.v,0.5",
        feedforward="/f.v",
    )
    ticks = np.delete(TICKS, 50)
    assert recording.u[:, 0].tolist() == recording.feedforward[:, 0].tolist() == ticks.tolist()
    assert recording.reference.tolist() == [[1 + (k >= 100) + (k >= 300), 0.5] for k in ticks]
    assert recording.t[0] == 0


def test_commands_before_the_first_reference_are_left_out():
    steps = channel("/r", WALL[[100]], values=[1])
    recording, _ = assemble(channel("/x", WALL), channel("/u", WALL), steps, reference="/r.v")
    assert recording.u[0, 0] == 100
    assert "100 of 500 commands were left out" in recording.warnings[0]


def test_nan_messages_are_left_out_and_counted():
    values = np.where(TICKS % 100 == 3, np.nan, TICKS)
    recording, _ = assemble(channel("/x", WALL, values=values), channel("/u", WALL))
    assert len(recording.t) == 495
    assert "NaN or infinite in 5 of 500" in recording.warnings[0]
    with pytest.raises(InputError, match="NaN or infinite in 500 of 500"):
        assemble(channel("/x", WALL, values=TICKS * np.nan), channel("/u", WALL))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.data())
@pytest.mark.slow
def test_any_times_give_a_sound_recording_or_a_clear_error(data):
    times = st.sampled_from([0, 1, 20 * MS, 40 * MS, 60 * MS, 9000 * MS, UNIX, UNIX + MS])
    channels = []
    for topic in ("/x", "/y", "/u", "/r"):
        rows = data.draw(st.lists(st.tuples(times, times), min_size=1, max_size=9))
        received, stamps = np.array(rows).T
        channels.append(channel(topic, received, stamps, TICKS[: len(rows)]))
    try:
        recording, _ = assemble(*channels, state="/x.v,d/dt(/y.v)", feedforward="/r.v")
    except InputError:
        return
    assert (np.diff(recording.t) >= 0).all()
    assert (np.diff(recording.t_command) >= 0).all()
    assert all(np.isfinite(a).all() for a in (recording.x, recording.u, recording.feedforward))


def test_a_state_that_ends_early_is_reported():
    states = channel("/x", WALL[:200], WALL[:200], TICKS[:200])
    recording, _ = assemble(states, channel("/u", WALL, WALL))
    assert "50% of the commands have no whole state" in recording.warnings[0]
