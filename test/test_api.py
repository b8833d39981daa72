import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mfioc_ros
from benchmarks.regulators import lqr_gain, relative_error
from benchmarks.robots import PAPER_START, decay, paper_robot, random_robot, run
from mfioc_ros import Estimate, InputError

T = np.arange(81) * 0.1
PAPER = paper_robot()
X, U = decay(PAPER, PAPER_START, T)


def test_the_papers_example_is_reproduced_to_rounding():
    estimate = mfioc_ros.fit(T, X, U)
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert estimate.cost_freedom == 8
    assert "representative" in estimate.message
    assert estimate.warnings == []
    assert np.abs(lqr_gain(estimate.A, estimate.B, estimate.Q, estimate.R) - PAPER.K).max() < 1e-8
    assert relative_error(estimate.closed_loop, PAPER.closed_loop) < 1e-8
    assert estimate.fit["trajectory_mse"] < 1e-14
    assert np.trace(estimate.R) == pytest.approx(2)
    x, u = estimate.reproduce(T, X[0])
    assert np.abs(x - X).max() < 1e-10
    assert np.abs(u - U).max() < 1e-10


def test_least_norm_iterates_to_the_same_gain():
    estimate = mfioc_ros.fit(T, X, U, prior="least-norm")
    assert estimate.status == "ok"
    assert estimate.solver["iterations"] > 1
    assert relative_error(lqr_gain(estimate.A, estimate.B, estimate.Q, estimate.R), PAPER.K) < 1e-8


def test_a_hundred_random_plants_are_right_or_not_ok():
    rng = np.random.default_rng(0)
    right = unstable_plants = 0
    for _ in range(100):
        robot = random_robot(rng, 3, 2, dt=0.1)
        unstable_plants += np.linalg.eigvals(robot.A).real.max() > 0
        estimate = mfioc_ros.fit(T, *decay(robot, rng.normal(size=3), T))
        if estimate.status == "ok":
            assert (
                relative_error(lqr_gain(estimate.A, estimate.B, estimate.Q, estimate.R), robot.K)
                < 1e-6
            )
            right += 1
    assert right >= 98
    assert unstable_plants > 30


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6))
def test_units_operating_point_and_uneven_steps_change_nothing(seed):
    rng = np.random.default_rng(seed)
    robot = random_robot(rng, 3, 2, dt=0.1)
    t = np.cumsum(rng.uniform(0.03, 0.12, 120))
    x, u = decay(robot, rng.normal(size=3), t - t[0])
    units, rest, trim = 10 ** rng.uniform(-3, 3, 3), rng.normal(size=3), rng.normal(size=2)
    estimate = mfioc_ros.fit(t + 100, (x + rest) * units, u + trim)
    assert estimate.status == "ok"
    assert relative_error(estimate.K * units, robot.K) < 1e-7
    assert relative_error(estimate.closed_loop * units / units[:, None], robot.closed_loop) < 1e-6
    assert estimate.state_offset / units == pytest.approx(rest, abs=1e-7)
    assert estimate.command_offset == pytest.approx(trim, abs=1e-6)
    assert np.allclose(estimate.reproduce(t, (x[0] + rest) * units)[0] / units, x + rest, atol=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_a_run_along_one_eigenvector_is_not_excited(noise):
    rng = np.random.default_rng(1)
    x, u = decay(PAPER, np.linalg.eig(PAPER.closed_loop)[1][:, 0].real, T)
    estimate = mfioc_ros.fit(
        T, x + noise * rng.normal(size=x.shape), u + noise * rng.normal(size=u.shape)
    )
    assert estimate.status == "not_excited"
    assert estimate.excitation["missing"]
    assert estimate.excitation["missing"][0] in estimate.message
    assert estimate.Q is None


def test_runs_that_are_each_too_poor_serve_together():
    modes = np.linalg.eig(PAPER.closed_loop)[1].real.T
    x, u = zip(*(decay(PAPER, mode, T) for mode in modes), strict=True)
    assert mfioc_ros.fit(T, x[0], u[0]).status == "not_excited"
    estimate = mfioc_ros.fit([T, T, T], list(x), list(u))
    assert estimate.status == "ok"
    assert relative_error(estimate.K, PAPER.K) < 1e-9
    assert relative_error(estimate.closed_loop, PAPER.closed_loop) < 1e-9


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_few_samples_are_not_excited(rows):
    estimate = mfioc_ros.fit(T[:rows], X[:rows], U[:rows])
    assert (estimate.status, estimate.K) == ("not_excited", None)


def test_a_constant_run_is_not_excited():
    estimate = mfioc_ros.fit(T, np.ones_like(X), np.ones_like(U))
    assert (estimate.status, estimate.K) == ("not_excited", None)
    assert "constant" in estimate.message


def test_constant_and_duplicated_channels_are_named():
    x = np.column_stack([X, np.full(81, 9.81), -1000 * X[:, 1]])
    estimate = mfioc_ros.fit(T, x, U, state=["a", "b", "c", "gravity", "b_mm"])
    assert estimate.status == "not_excited"
    assert "gravity is constant" in estimate.message
    assert "b_mm duplicates b" in estimate.message


@pytest.mark.parametrize("shift", [1.0, 2.0, 6.0, 60.0])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_diverging_run_is_unstable(shift, noise):
    rng = np.random.default_rng(2)
    robot = paper_robot()
    robot.A = robot.A + shift * np.diag([1.0, 0.7, 0.3])
    x, u = decay(robot, PAPER_START, T)
    estimate = mfioc_ros.fit(T, x + noise * rng.normal(size=x.shape), u)
    assert estimate.status == "unstable"
    assert estimate.K is None or shift > 2 or relative_error(estimate.K, robot.K) < 0.05
    json.dumps(estimate.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((T, np.where(T[:, None] == T[5], np.nan, X), U), {}, "x is NaN or infinite at row 5"),
        ((T, X.T, U), {}, "one sample in each row"),
        ((T[1:], X, U), {}, r"\(80,\), \(81, 3\) and \(81, 2\)"),
        ((T[::-1], X, U), {}, "goes back at row 1"),
        ((None, X, U), {}, "dt"),
        ((T, "x", U), {}, "real numbers"),
        (([T, T], [X, X[:, :2]], [U, U]), {}, r"x\[1\]"),
        (([T, T], [X, X], U), {}, "u must be a list of 2"),
        ((T, X, U), {"stucture": "full"}, "Did you mean 'structure'"),
        ((T, X, U), {"state": "a,b"}, "2 names"),
        ((T, X, U), {"angle": "x4"}, "not a state"),
        ((T, X, U), {"command_limit": [1, 2, 3]}, "one for each"),
        ((T, X, U), {"reference": [0, 0]}, "reference has shape"),
        ((T, X, U), {"start": 100}, "after the recording's end"),
        ((T, X, U), {"dynamics": {"B": np.ones((2, 2))}}, "B"),
        ((T, X, U), {"prior": {"Q": -np.eye(3)}}, "Q"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, words):
    with pytest.raises(InputError, match=words):
        mfioc_ros.fit(*arguments, **options)


def test_plain_lists_and_a_step_serve_as_arrays_and_times():
    estimate = mfioc_ros.fit(None, X.tolist(), U.tolist(), dt=0.1, start=1, end=6)
    assert relative_error(estimate.K, PAPER.K) < 1e-8
    assert estimate.window == {
        "source": "arrays",
        "start": pytest.approx(1),
        "end": pytest.approx(6),
        "samples": 51,
    }


@pytest.mark.parametrize("time_base", ["continuous", "discrete"])
def test_reproduce_follows_a_held_command(time_base):
    rng = np.random.default_rng(3)
    robot = random_robot(rng, discrete=time_base == "discrete")
    t, x, u = run(robot, rng, 200)
    given = {"A": robot.A, "B": robot.B}
    estimate = mfioc_ros.fit(t, x, u, dynamics=given, time_base=time_base)
    assert estimate.status == "ok"
    states, commands = estimate.reproduce(t[::3], x[0])
    assert np.abs(states - x[::3]).max() < 1e-8
    assert np.abs(commands - u[::3]).max() < 1e-7


@pytest.mark.parametrize("rows", [3, 81])
def test_an_estimate_survives_its_file(tmp_path, rows):
    estimate = mfioc_ros.fit(T[:rows], X[:rows], U[:rows])
    estimate.save(tmp_path / "estimate.json")
    assert Estimate.load(tmp_path / "estimate.json").to_dict() == estimate.to_dict()
    assert [path.name for path in tmp_path.iterdir()] == ["estimate.json"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "newer"),
        ({"K": [[1.0]]}, "K has shape"),
        ({"status": "?"}, "status"),
    ],
)
def test_a_damaged_estimate_is_refused(tmp_path, change, words):
    path = tmp_path / "estimate.json"
    path.write_text(json.dumps(mfioc_ros.fit(T, X, U).to_dict() | change))
    with pytest.raises(InputError, match=words):
        Estimate.load(path)


@pytest.mark.parametrize("form", ["%.6g", "%.10g", "%.6f"])
def test_a_files_rounding_is_no_misfit(form):
    rng = np.random.default_rng(4)
    for _ in range(10):
        robot = random_robot(rng, 3, 2, dt=0.1)
        x, u = (np.char.mod(form, v).astype(float) for v in decay(robot, rng.normal(size=3), T))
        estimate = mfioc_ros.fit(T, x, u)
        assert estimate.status == "ok"
        assert relative_error(estimate.K, robot.K) < 1e-3


def test_names_that_only_look_like_selectors_stay_names():
    x, u = decay(paper_robot(), PAPER_START, T)
    estimate = mfioc_ros.fit(T, x, u, state=["x1", "-x1", "2*x1"])
    assert estimate.state_names == ["x1", "-x1", "2*x1"]
    assert relative_error(estimate.K, paper_robot().K) < 1e-9
