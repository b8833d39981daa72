"""The signals of `terms` and `schedule` stay beside their commands, wherever they come from."""

from dataclasses import dataclass

import numpy as np
import pytest
from table_support import T, U, X, lines, read, save

from mfioc_ros.api import _given
from mfioc_ros.errors import InputError
from mfioc_ros.law.samples import samples_at
from mfioc_ros.options import Options
from mfioc_ros.ros.stream import Stream
from mfioc_ros.signals.pairing import pair
from mfioc_ros.signals.window import Window


def test_a_table_carries_them_to_the_samples(tmp_path):
    path = save(tmp_path / "run.csv", lines("{t},{a},{b},{u},{ms}", "time,a,b,u,load"))
    recording = read(path, terms="2*u", schedule="load")
    np.testing.assert_allclose(recording.extra["load"], 1000 * T)
    samples = samples_at(pair([recording, recording.between(0.5, 1.5)], ()), 2)
    assert list(samples.extra) == ["2*u", "load"]
    np.testing.assert_allclose(samples.extra["2*u"], 2 * samples.u[:, 0])
    assert read(path, schedule="time").extra == {}


@pytest.mark.parametrize("state", [None, "x1,d/dt(x2)"])
def test_arrays_may_be_given_by_name(state):
    given = {"terms": {"x1": 3 * U}, "schedule": [T, -T], "state": state}
    (first, second), options = _given([T, T], [X, X], [U, U], given | {"terms": {"x1": [U, U]}})
    assert options.extra == ("x1", "s")
    np.testing.assert_allclose(first.extra["x1"], first.u[:, 0])
    np.testing.assert_allclose(second.extra["s"], -second.t_command)
    with pytest.raises(InputError, match="x1 has shape"):
        _given(T[1:], X[1:], U[1:], given | {"schedule": None})


def test_arrays_take_selectors():
    (recording,), _ = _given(T, X, U, {"terms": ["2*x2"], "schedule": "u1"})
    np.testing.assert_allclose(recording.extra["2*x2"], 2 * X[:, 1])
    np.testing.assert_allclose(recording.extra["u1"], U[:, 0])


@dataclass
class Number:
    data: float


def test_the_live_window_keeps_them():
    stream = Stream(Options(state=("x.data",), command=("u.data",), terms=("g.data",)))
    window = Window(200)
    for tick in range(600):
        for topic, value in (("x", np.sin(tick / 9)), ("g", 2.0 * tick), ("u", tick)):
            stream.buffers[topic].add(Number(value), 10**9 + 20_000_000 * tick)
        if tick % 50 == 49 and (piece := stream.advance(ended=False)):
            window.add(piece)
    kept = window.recording()
    assert 100 < len(kept.u) <= 200
    np.testing.assert_array_equal(kept.extra["g.data"], 2 * kept.u[:, 0])
