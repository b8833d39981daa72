"""Times, names and selectors on arrays and DataFrames."""

from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mfioc_ros
from benchmarks.regulators import relative_error
from benchmarks.robots import PAPER_START, decay, paper_robot
from mfioc_ros import InputError
from mfioc_ros.support.numbers import seconds

T = np.arange(81) * 0.1
PAPER = paper_robot()
X, U = decay(PAPER, PAPER_START, T)
STEPS = np.arange(81) * np.timedelta64(100, "ms")
ARM = Path(__file__).parents[1] / "examples" / "arm.csv"
STATES, COMMANDS = ["roll", "pitch (rad)", "z-1"], ["left", "right"]


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.fixture
def frame(pd):
    # The clocks go back an hour in the middle of this run.
    index = pd.date_range("2025-10-26 00:59:56", periods=81, freq="100ms", tz="UTC")
    table = pd.DataFrame(np.hstack([X, U]), index.tz_convert("Europe/Oslo"), STATES + COMMANDS)
    return table.assign(mode="hover", spare=np.nan)


def is_the_papers(estimate):
    assert estimate.dt == pytest.approx(0.1)
    assert relative_error(estimate.closed_loop, PAPER.closed_loop) < 1e-6
    return estimate.status == "ok"


@pytest.mark.parametrize(
    "t",
    [
        STEPS,
        STEPS.astype("timedelta64[ns]")[:, None],
        np.datetime64("2025-01-01") + STEPS,
        list(np.datetime64("2025-01-01") + STEPS),
        [timedelta(milliseconds=100 * k) for k in range(81)],
        [datetime(2025, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=k / 10) for k in range(81)],
        1_750_000_000_000_000 + np.arange(81) * 100_000,
    ],
)
def test_times_are_read_as_times(t):
    assert is_the_papers(mfioc_ros.fit(t, X, U))


@pytest.mark.parametrize(
    "times",
    [
        lambda index: None,
        lambda index: index,
        lambda index: index.to_series(),
        lambda index: index.to_frame(),
        lambda index: index - index[0],
        lambda index: list(index),
        lambda index: index.to_pydatetime(),
    ],
)
def test_pandas_times_and_names_are_kept(frame, times):
    estimate = mfioc_ros.fit(times(frame.index), frame[STATES], frame[COMMANDS])
    assert is_the_papers(estimate)
    assert (estimate.state_names, estimate.command_names) == (STATES, COMMANDS)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 10**9), min_size=1), st.sampled_from(["s", "ms", "us", "ns"]))
def test_dates_in_any_unit_give_the_seconds_between_them(counts, unit):
    dates = np.datetime64("2025-01-01") + np.array(counts, f"timedelta64[{unit}]")
    scale = 1e-3 ** ["s", "ms", "us", "ns"].index(unit)
    assert seconds("t", dates) == pytest.approx((np.array(counts) - counts[0]) * scale)


def test_numbers_may_have_another_unit():
    assert is_the_papers(mfioc_ros.fit(1000 * T, X, U, time_unit="ms"))
    assert is_the_papers(mfioc_ros.fit(17 * 10**14 + (1e6 * T).round(), X, U))


@pytest.mark.parametrize("step", [10**6, 2 * 10**7])
def test_nanoseconds_since_boot_do_not_pass_for_unix_time(step):
    with pytest.raises(InputError, match="Set time_unit"):
        mfioc_ros.fit(12 * 10**14 + step * np.arange(len(T)), X, U)


def test_names_select_from_a_frame_whatever_else_it_holds(frame):
    estimate = mfioc_ros.fit(None, frame, frame, state=frame.columns[2::-1], command=COMMANDS)
    assert relative_error(estimate.K[:, ::-1], PAPER.K) < 1e-8


def test_a_series_keeps_its_name_and_runs_their_own_times(frame):
    runs = [frame[:40], frame[40:]]
    estimate = mfioc_ros.fit(None, [run[STATES] for run in runs], [run.left for run in runs])
    assert estimate.command_names == ["left"]
    assert relative_error(estimate.K, PAPER.K[:1]) < 1e-6


@pytest.mark.parametrize(
    "names", [["x2", "x1", "x3"], ["x1", "d/dt(x1)", "x3"], ["q", "2*q", "lowpass(v)"]]
)
def test_one_name_for_each_column_of_an_array_only_names_it(names):
    estimate = mfioc_ros.fit(T, X, U, state=names)
    assert estimate.state_names == names
    assert relative_error(estimate.K, PAPER.K) < 1e-8


def test_a_feed_forward_is_a_column_of_the_same_frame_or_its_name(frame):
    frame["extra"] = np.random.default_rng(0).normal(size=81)
    frame["left"] += frame.extra
    for dither in (frame.extra, "extra", ["0.5*double"]):
        table = frame.assign(double=2 * frame.extra)
        found = mfioc_ros.fit(T, table, table, state=STATES, command="left", feedforward=dither)
        assert relative_error(found.K, PAPER.K[:1]) < 1e-8


def test_a_scale_and_an_offset_apply_to_a_column_and_to_its_reference(frame):
    r = np.repeat(np.random.default_rng(0).normal(size=9), 9)
    frame[COMMANDS] += np.outer(r, PAPER.K[:, 0])
    state, command = ["0.5*roll + 1", *STATES[1:]], ["0.25*left + 0.8", "right"]
    reference = frame.assign(roll=r)[["roll"]]
    estimate = mfioc_ros.fit(None, frame, frame, state=state, command=command, reference=reference)
    assert (estimate.state_names, estimate.command_names) == (state, command)
    assert relative_error(estimate.K, PAPER.K * [2, 1, 1] * [[0.25], [1]]) < 1e-8


@pytest.mark.parametrize("names", [None, ["angle"]])
def test_the_states_that_auto_adds_can_be_pasted(names):
    t, q, _, r, _, u, _ = np.loadtxt(ARM, delimiter=",", skiprows=1, unpack=True)
    found = mfioc_ros.fit(t, q, u, reference=r, state=names, law="auto")
    name = found.state_names[0]
    assert found.state_names[1:] == [f"integral({name})", f"diff({name}, 0.02)"]
    pasted = mfioc_ros.fit(t, q, u, reference=r, state=found.state_names)
    assert (pasted.status, pasted.state_names) == ("ok", found.state_names)
    assert pasted.K[0] == pytest.approx([32.497, 54.161, 6.4994], rel=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: mfioc_ros.fit(f), "give t, x and u"),
        (lambda f: mfioc_ros.fit(None, f, f.left), "column 'mode' of x"),
        (lambda f: mfioc_ros.fit(None, f, f.left, state="spare"), "'spare' of x is NaN"),
        (lambda f: mfioc_ros.fit(None, f, f.left, state="diff(rol)"), "Did you mean 'roll'"),
        (lambda f: mfioc_ros.fit(T, f[COMMANDS], U, state="right,lift"), "Did you mean 'left'"),
        (lambda f: mfioc_ros.fit(T, X, U, state="x1,x2,integral(x4)"), "none called 'x4'"),
        (lambda f: mfioc_ros.fit(f.index.where(np.arange(81) != 3), X, U), r"\(NaT\) at row 3"),
        (lambda f: mfioc_ros.fit(T, X, U, feedforward="x1,dither"), "dither"),
        (lambda f: mfioc_ros.fit(f.index.astype(str), X, U), "to_datetime"),
        (lambda f: mfioc_ros.read(f, state=STATES, command="left"), "Give arrays to `fit`"),
        (lambda f: mfioc_ros.fit(T, STEPS, U), "real numbers"),
        (lambda f: mfioc_ros.fit(T, np.ma.masked_less(X, 0), U), "NaN"),
        (lambda f: mfioc_ros.fit(T, [f[STATES], f[STATES[::-1]]], [U, U]), "same robot"),
    ],
)
def test_a_slip_is_named(frame, call, words):
    with pytest.raises(InputError, match=words):
        call(frame)
