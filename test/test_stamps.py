"""Messages without a header, quaternions in arrays, and bursts."""

import numpy as np
import pytest
from bag_writing import SECOND, UNIX, Messages
from scipy.spatial.transform import Rotation

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse
from mfioc_ros.readers import read_recordings
from mfioc_ros.signals.assemble import recording_from_channels
from mfioc_ros.signals.channels import Channel, ChannelBuffer, buffers_for

M = Messages(
    px4__State="uint64 timestamp\nfloat64[2] x\nfloat32[4] q",
    px4__Motors="uint64 timestamp\nfloat64 control",
    own__Timed="uint32 tick\nfloat64 time\nbuiltin_interfaces/Time taken\nfloat64 data",
)
K, DT = np.array([[4.0, 2.5]]), 0.005


def cart(count, seed=0):
    """A double integrator in gusts, under K."""
    x, gusts = np.zeros((count, 2)), np.random.default_rng(seed).normal(0, [2e-3, 2e-2], (count, 2))
    for k in range(count - 1):
        x[k + 1] = x[k] + DT * np.array([x[k, 1], -K[0] @ x[k]]) + gusts[k]
    return x, -x @ K.T


def test_px4_topics_in_batches_of_three_give_the_exact_gain(tmp_path):
    records, (x, u) = [], cart(900)
    for k in range(900):
        state = M.make("px4/State", timestamp=81_000_000 + 5000 * k, x=x[k])
        motors = M.make("px4/Motors", timestamp=81_000_150 + 5000 * k, control=u[k, 0])
        # The two topics' batches are not even cut at the same places.
        records.append(("/state", UNIX + 15_000_000 * (k // 3) + 1000 * (k % 3), state))
        records.append(("/motors", UNIX + 15_000_000 * ((k + 1) // 3) + k % 7, motors))
    bag = M.write(tmp_path, sorted(records, key=lambda record: record[1]))
    values = {"state": "/state.x[0],/state.x[1]", "command": "/motors.control"}
    options = build(Options, values | {"stamp": "timestamp"})
    found = analyse(read_recordings([bag], options), options).estimate
    assert found.status == "ok"
    np.testing.assert_allclose(found.K, K, rtol=1e-8)
    assert (found.dt, found.delay) == pytest.approx((DT, 150e-6))
    assert not any("bursts" in warning for warning in found.warnings)


def timed(stamp, per_message, **values):
    """Messages that come every 10 ms, whose time fields advance by this much."""
    options = build(Options, {"state": "/m.data", "command": "/m.data", "stamp": stamp} | values)
    (buffer,) = buffers_for(options)
    for k in range(1, 200):
        sec, nanosec = divmod(round(k * min(per_message, 1) * SECOND), SECOND)
        taken = M.make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)
        fields = {"tick": round(k * per_message), "time": k * per_message, "taken": taken}
        buffer.add(M.make("own/Timed", data=k, **fields), UNIX + k * 10_000_000 + k % 3 * 10**6)
    return recording_from_channels([buffer.take()], options)[0]


@pytest.mark.parametrize(
    ("stamp", "per_message", "step", "values"),
    [
        ("tick", 10, 0.01, {}),
        ("time", 0.01, 0.01, {}),
        ("time", 1e7, 0.01, {}),
        ("taken", 0.01, 0.01, {}),
        ("0.002*tick", 5, 0.01, {}),
        ("tick", 400, 0.4, {"time_unit": "ms"}),
    ],
)
def test_the_unit_is_the_one_that_keeps_pace_or_is_given(stamp, per_message, step, values):
    recording = timed(stamp, per_message, **values)
    np.testing.assert_allclose(np.diff(recording.t), step, rtol=1e-6)
    assert not recording.warnings


def test_a_fast_simulator_keeps_its_unit_with_a_warning():
    recording = timed("time", 40_000)
    np.testing.assert_allclose(np.diff(recording.t), 0.04)
    assert "read in us" in recording.warnings[0]


@pytest.mark.parametrize(
    ("stamp", "per_message", "reason"),
    [
        ("tick", 5, "unit is unclear"),  # it counts cycles of 2 ms
        ("time", 100, "unit is unclear"),  # tenths of a millisecond
        ("tick", 0, "does not advance"),
        ("tock", 10, "Did you mean 'tick'"),
        ("/m.tick", 10, "without its topic"),
    ],
)
def test_a_unit_that_cannot_be_told_is_not_guessed(stamp, per_message, reason):
    with pytest.raises(InputError, match=reason):
        timed(stamp, per_message)


@pytest.mark.parametrize(("order", "shift"), [("wxyz", 1), ("xyzw", 0)])
def test_a_quaternion_in_an_array_is_read_in_the_stated_order(order, shift):
    turns = Rotation.random(20, random_state=0)
    buffer = ChannelBuffer("/s", [f"/s.q.{order}.{angle}" for angle in ("roll", "pitch", "yaw")])
    for q in turns.as_quat():
        buffer.add(M.make("px4/State", q=np.roll(q, shift)), 0)
    np.testing.assert_allclose(buffer.take().values, turns.as_euler("xyz"), atol=1e-5)


def test_the_order_of_a_quaternion_is_never_guessed():
    with pytest.raises(InputError, match=r"/s.q.wxyz.yaw if w comes first"):
        ChannelBuffer("/s", ["/s.q.yaw"]).add(M.make("px4/State", q=[1, 0, 0, 0]), 0)
    with pytest.raises(InputError, match="Choose an element"):
        ChannelBuffer("/s", ["/s.x.wxyz.yaw"]).add(M.make("px4/State"), 0)


def from_topics(t_state, x, t_command, u):
    """Stamped states and bare commands, received as they are sent."""
    states, commands = (UNIX + (t * SECOND).astype(np.int64) for t in (t_state, t_command))
    channels = [
        Channel("/x", ("/x.a", "/x.b"), states + 30_000, states, x),
        Channel("/u", ("/u.v",), commands + 30_000, 0 * commands, u),
    ]
    options = build(Options, {"state": "/x.a,/x.b", "command": "/u.v"})
    return recording_from_channels(channels, options)[0], options


@pytest.mark.parametrize("commands_too", [False, True])
@pytest.mark.parametrize("sizes", [[4], [2, 5, 3, 6]])
def test_states_that_are_stamped_in_bursts_are_paired_rightly(sizes, commands_too):
    rows, (x, u), random = np.arange(1600), cart(1600), np.random.default_rng(1)
    lasts = np.cumsum(np.resize(sizes, 1600)) - 1
    last = lasts[lasts.searchsorted(rows)]
    sent = DT * (last + random.uniform(0.1, 0.3, 1600)[last]) + 5e-5 * (rows - last)
    recording, options = from_topics(sent, x, sent + 2e-5 if commands_too else DT * rows + 1e-4, u)
    found = analyse([recording], options).estimate
    np.testing.assert_allclose(found.K, K, rtol=1e-6)
    assert found.dt == pytest.approx(DT, rel=0.01)
    assert any("/x come in bursts of about 4" in warning for warning in found.warnings)


@pytest.mark.parametrize("size", [2, 4])
def test_states_that_are_stamped_when_sampled_and_delivered_in_bursts_are_paired_rightly(size):
    rows, (x, u) = np.arange(1600), cart(1600)
    stamps = UNIX + rows * 5_000_000
    arrivals = stamps[rows | (size - 1)] + 50_000 * (rows % size)
    options = build(Options, {"state": "/x.data[0],/x.data[1]", "command": "/u.data"})
    channels = [
        Channel("/x", options.state, arrivals, stamps, x),
        Channel("/u", options.command, stamps + 300_000, np.zeros_like(stamps), u),
    ]
    found = analyse([recording_from_channels(channels, options)[0]], options).estimate
    assert found.status == "ok"
    np.testing.assert_allclose(found.K, K, rtol=1e-6)


def test_a_second_controller_is_no_burst():
    (x, u), t = cart(400), DT * np.arange(400)
    both = (t[:, None] + [1e-4, 2e-4]).ravel()
    recording, _ = from_topics(t, x, both, np.hstack([u, 1.3 * u]).reshape(-1, 1))
    assert not any("bursts" in warning for warning in recording.warnings)
