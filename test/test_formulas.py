"""Arithmetic in selectors, and `when`: on tables, arrays, bags and live messages."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_support import T, U, X, assert_run, lines, read, save

import mfioc_ros
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.ros.stream import Stream
from mfioc_ros.signals.expressions import evaluate, parse_selector
from mfioc_ros.signals.window import join

# Names that look like formulas, and Python's spelling of each.
NAMES = {"x-pos": "a", "obs/vel": "b", "Angle (rad)": "c", "/j/s.p[arm-1]": "d"}
VALUES = dict(zip("abcd", np.random.default_rng(1).uniform(0.5, 2, (4, 5)), strict=True))
FORMULAS = st.recursive(
    st.sampled_from(["{a}", "{b}", "{c}", "{d}", "({a}*2.5)", "1e-1*{b}", "{d}**2"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "-", "*", " / "]), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "cos", "abs"]), inner),
    ),
    max_leaves=6,
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(FORMULAS)
def test_formulas_mean_what_they_do_in_python(form):
    spelt = {letter: name for name, letter in NAMES.items()}
    scope = VALUES | {"sin": np.sin, "cos": np.cos, "abs": np.abs}
    with np.errstate(all="ignore"):
        expected = eval(form.format(**{letter: letter for letter in spelt}), scope)
    found = evaluate(form.format(**spelt), {name: VALUES[v] for name, v in NAMES.items()})
    np.testing.assert_allclose(found, np.where(np.isfinite(expected), expected, np.nan), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a-b", 7),  # the column of that name
        ("a - b", -1),
        ("-a**2", -4),
        ("a**b**a", 512),
        ("a*180/pi", 360 / np.pi),
        ("1 < a < b", 1),
        ("b < a < 9", 0),
        ("not a == 2 or b >= 3 and a != 2", 0),
        ("2*1", 10),  # pandas' name for a second column
        ("sqrt(-a) > 0 or b", np.nan),
    ],
)
def test_precedence(text, value):
    np.testing.assert_allclose(evaluate(text, {"a": 2.0, "b": 3.0, "a-b": 7.0, "1": 5.0}), value)


@pytest.mark.parametrize(
    ("text", "signals"),
    [
        ("/a/b.x[j-1] - /c/d.y", ("/a/b.x[j-1]", "/c/d.y")),
        ("/a.x//b.y", ("/a.x", "/b.y")),
        ("/a.x/ns/b.y", ("/a.x", "ns/b.y")),
        ("1//a/2.x", ("/a/2.x",)),
    ],
)
def test_a_slash_in_a_topic_does_not_divide(text, signals):
    assert parse_selector(text).signals == signals


@pytest.fixture
def modes(tmp_path):
    rows = lines("{t},{a},{b},{u}")
    words = ["IDLE" if 40 <= row < 60 else "MOVING" for row in range(len(rows))]
    text = [f"{row},{word}" for row, word in zip(rows, words, strict=True)]
    return save(tmp_path / "run.csv", ["time,a,b,u,state", *text])


def test_every_role_takes_a_formula(modes):
    roles = {"state": "a*b,d/dt(time**2 - time)", "command": "(u - a)/2", "reference": "cos(a),pi"}
    recording = read(modes, terms="a + diff(b)", **roles)
    a, b = X.T
    np.testing.assert_allclose(recording.x, np.column_stack([a * b, 2 * T - 1]), atol=1e-6)
    np.testing.assert_allclose(recording.u[:, 0], (U[1:, 0] - a[1:]) / 2)
    np.testing.assert_allclose(recording.reference, np.c_[np.cos(a[1:]), 0 * a[1:] + np.pi])
    np.testing.assert_allclose(recording.extra["a + diff(b)"], a[1:] + 50 * np.diff(b))


def test_samples_that_fail_the_condition_are_gaps(modes):
    assert_run(read(modes, when="state == 'MOVING'"), without=range(40, 60))
    both = read(modes, when='"idle" != state and not time > 2')
    assert_run(both, without=[*range(40, 60), *range(101, 120)])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"when": "state == 'MOVE'"}, "no sample meets when"),
        ({"when": "state = 'MOVING'"}, "no condition on signals"),
        ({"when": "1 < 2"}, "no condition on signals"),
        ({"when": "state > 'A'"}, "computes with a text"),
        ({"state": "a - bb"}, "no column 'bb'"),
        ({"state": "left-wheel"}, "no column 'left-wheel'"),
        ({"state": "a +"}, "lacks a name"),
        ({"state": "a*integral(b)"}, "state of its own"),
        ({"state": "sqrt(-abs(a) - 1)"}, "a value at no time"),
        ({"state": "__import__('os').getcwd()"}, "no column"),
    ],
)
def test_mistakes_are_named(modes, values, message):
    with pytest.raises(InputError, match=message):
        read(modes, **values)


@pytest.mark.parametrize("column", [1, 3, 4])
def test_a_row_with_nan_is_a_gap(tmp_path, column):
    rows = [line.split(",") for line in lines("{t},{a},{b},{u},{ms}", "time,a,b,u,r")]
    for row in rows[11:61]:
        row[column] = "NaN"
    recording = read(save(tmp_path / "run.csv", [*map(",".join, rows)]), reference="r,0")
    np.testing.assert_allclose(recording.t_command, np.delete(T, range(10, 60)))
    np.testing.assert_allclose(recording.reference[:, 0], 1000 * recording.t_command)
    assert "50 row(s) with NaN" in recording.warnings[0]


@pytest.mark.parametrize("real", [True, False])
def test_a_commands_difference_divides_by_the_step_that_the_controller_took(tmp_path, real):
    stamps = T + np.random.default_rng(2).uniform(-0.002, 0.002, len(T))
    rows = np.column_stack([stamps, X, 3 * (stamps if real else T)])
    path = save(tmp_path / "run.csv", ["time,a,b,u", *(",".join(map(str, row)) for row in rows)])
    np.testing.assert_allclose(read(path, command="diff(u)").u[1:], 3, rtol=2e-3)


def test_frames_take_formulas_and_arrays_keep_their_labels():
    pandas = pytest.importorskip("pandas")
    mode = np.where(T < 1, "off", "on")
    frame = pandas.DataFrame({"l": X[:, 0] + X[:, 1], "r": X[:, 1], "mode": mode})
    u = U * (mode == "on")[:, None]
    found = mfioc_ros.fit(T, frame, u, state="l - r,r", when="mode == 'on'")
    np.testing.assert_allclose(found.K, [[2, 0.5]], atol=1e-4)
    assert "taken as the name" in mfioc_ros.fit(T, X, U, state="x1,x2-x1").warnings[0]
    labelled = mfioc_ros.fit(T, X, U, state="sin(q),cos(q)")
    np.testing.assert_allclose(labelled.K, [[2, 0.5]], atol=1e-4)


def test_a_bag_takes_formulas_and_a_text_condition(tmp_path):
    from bag_writing import UNIX, Messages

    m, records = Messages("mcap"), []
    for row, (a, b) in enumerate(X):
        time, mode = UNIX + 20_000_000 * row, "idle" if 40 <= row < 60 else "move"
        records += [
            ("/ns/joints", time, m.joints(time, ["l-1", "r"], [a + b, b])),
            ("/mode", time, m.make("std_msgs/String", data=mode)),
            ("/cmd", time, m.array(U[row, 0] / 2, 2.0)),
        ]
    state = "/ns/joints.position[l-1]-/ns/joints.position[r],/ns/joints.position[r]"
    chosen = {"command": "/cmd.data[0]*/cmd.data[1]", "when": "/mode.data == 'move'"}
    assert_run(read(m.write(tmp_path, records), state=state, **chosen), without=range(40, 60))


@dataclass
class Message:
    data: object


def test_live_messages_take_formulas_and_a_latched_mode():
    options = Options(state=("/l.data - /r.data",), command=("/u.data",), when="/m.data == 'go'")
    stream, pieces = Stream(options), []
    for tick in range(400):
        sent = {"/l": 3.0 * tick, "/r": 1.0 * tick, "/u": -tick}
        sent |= {"/m": "stop" if tick == 120 else "go"} if tick in (0, 120, 180) else {}
        for topic, value in sent.items():
            stream.buffers[topic].add(Message(value), 10**9 + 20_000_000 * tick)
        if tick % 50 == 49:
            pieces += filter(None, [stream.advance(ended=tick == 399)])
    ticks = np.r_[:120, 180:400]
    np.testing.assert_array_equal(join(pieces).u[:, 0], -ticks)
    np.testing.assert_array_equal(join(pieces).x[:, 0], 2 * ticks)
