"""A term that is not logged: K comes from differences, and no plant's inverse is trusted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mfioc_ros
from benchmarks.regulators import relative_error
from benchmarks.robots import Robot, cartpole, held, noisy, random_robot, run
from mfioc_ros.stats.differences import fit_differences

ROWS = 1500
STEPS = np.arange(ROWS)[:, None]


def term(kind, rng):
    if kind == "steps":
        return held(rng, ROWS, 1, 200)
    if kind == "ramps":
        return np.cumsum(held(rng, ROWS, 1, 100), axis=0) / 50
    return np.sin(0.02 * STEPS) + np.cos(0.007 * STEPS)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 3), st.floats(-6, 6))
def test_differences_remove_any_piecewise_polynomial_in_any_units(seed, order, decades):
    rng = np.random.default_rng(seed)
    x, slope = np.cumsum(rng.normal(size=(400, 2)), axis=0), rng.normal(size=(2, 1)) + 3
    g = 30 * held(rng, 400, 1, 25)
    for _ in range(order - 1):
        g = np.cumsum(g, axis=0) / 25
    units = np.array([10**decades, 1])
    fit = fit_differences(x * units, x @ slope + g, np.arange(400), np.ones(400, bool), order)
    assert fit.regression.slope * units[:, None] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("kind", "delay"), [("steps", 0), ("ramps", 2), ("sines", 0)])
def test_the_gain_and_the_share_of_the_term_are_recovered(kind, delay, tmp_path):
    rng, robot = np.random.default_rng(0), cartpole(0.01)
    g = term(kind, rng)
    t, x, u = run(robot, rng, ROWS, x0=np.zeros(4), process=1e-3, added=g, delay=delay)
    mfioc_ros.fit(t, x, u).save(tmp_path / "estimate.json")
    estimate = mfioc_ros.Estimate.load(tmp_path / "estimate.json")
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, robot.K) < 1e-3
    assert estimate.delay == pytest.approx(0.01 * delay)
    assert estimate.unlogged == pytest.approx([g.std() / np.hypot(g.std(), (u - g).std())], 0.02)


def test_a_complete_law_has_no_unlogged_term():
    rng = np.random.default_rng(1)
    t, x, u = run(random_robot(rng), rng, ROWS, process=0.01)
    estimate = mfioc_ros.fit(t, noisy(rng, x, 1e-3), u)
    assert "gain" in estimate.trusted
    assert estimate.unlogged is None


@pytest.mark.slow
def test_steps_are_removed_from_a_noisy_log_too():
    rng, robot = np.random.default_rng(2), cartpole(0.01)
    t, x, u = run(robot, rng, ROWS, x0=np.zeros(4), process=0.01, added=3 * term("steps", rng))
    estimate = mfioc_ros.fit(t, noisy(rng, x, 1e-3), u)
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, robot.K) < 0.02


def test_a_wheel_that_a_mixer_pins_at_its_limit_is_saturated():
    rng, x = np.random.default_rng(3), np.zeros((700, 2))
    for k in range(1, 700):
        x[k] = 0.95 * x[k - 1] + 0.003 * rng.normal(size=2)
    steer = 1.5 * x[:, 0]
    speed = np.minimum(1.3 * np.sin(np.arange(700) / 223) ** 2 - 3 * x[:, 1], 1 - abs(steer))
    estimate = mfioc_ros.fit(None, x, np.c_[speed - steer, speed + steer], dt=0.005)
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, np.array([[1.5, 3], [-1.5, 3]])) < 1e-3


@pytest.mark.parametrize("steps", [False, True])
def test_the_slope_of_gravity_compensation_is_not_taken_for_gain(steps):
    rng = np.random.default_rng(4)
    A, B = np.array([[0, 1], [0, -1.0]]), np.array([[0], [1.0]])
    robot = Robot(A, B, np.eye(2), np.eye(1), np.array([[60.0, 14]]), 0.01)
    wanted = 0.25 * held(rng, ROWS, 1, 100) if steps else 0.4 * np.sin(0.02 * STEPS)
    reference = (0.8 + wanted) * [1, 0]
    t, x, u = run(robot, rng, ROWS, x0=[0.8, 0], sensor=[1e-4, 1e-3], reference=reference)
    estimate = mfioc_ros.fit(t, x, u + 20 * np.cos(x[:, :1]), reference=reference)
    assert "gain" in estimate.trusted or not steps
    assert "gain" not in estimate.trusted or relative_error(estimate.K, robot.K) < 0.01


@pytest.mark.slow
def test_a_robot_that_only_follows_a_smooth_feedforward_shows_no_gain():
    rng = np.random.default_rng(5)
    A, B = np.array([[0, 1], [0, -1.5]]), np.array([[0], [1.3]])
    robot = Robot(A, B, np.eye(2), np.eye(1), np.array([[0.5, 0.25]]), 0.1)
    t, x, u = run(robot, rng, ROWS, x0=[0, 0], added=term("sines", rng))
    estimate = mfioc_ros.fit(t[300:], x[300:], u[300:])
    assert estimate.trusted == []
    assert "plant's inverse" in estimate.message
    disturbed = run(robot, rng, ROWS, x0=[0, 0], added=term("sines", rng), process=1e-3)
    assert relative_error(mfioc_ros.fit(*disturbed).K, robot.K) < 1e-3


@pytest.mark.slow
def test_the_report_draws_the_term_or_what_a_refused_fit_leaves(tmp_path):
    pytest.importorskip("matplotlib")
    rng, robot = np.random.default_rng(6), cartpole(0.01)
    t, x, u = run(robot, rng, 600, x0=np.zeros(4), process=1e-3, added=term("sines", rng)[:600])
    pages = []
    for states in (x, x[:, :3]):
        mfioc_ros.fit(t, states, u).report(tmp_path / "page.html")
        pages.append((tmp_path / "page.html").read_text())
    assert ["The term that is not logged" in page for page in pages] == [True, False]
    assert ["u1 less the law, against" in page for page in pages] == [False, True]


@pytest.mark.slow
def test_an_arm_with_gravity_compensation_that_mixes_its_joints():
    rng, joints = np.random.default_rng(7), np.eye(4)
    A, B = np.kron([[0, 1], [0, -1.0]], joints), np.kron([[0], [1.0]], joints)
    robot = Robot(A, B, np.eye(8), joints, np.kron([[60.0, 14]], joints), 0.01)
    reference = np.pad(0.3 * held(rng, ROWS, 4, 60), ((0, 0), (0, 4)))
    t, x, u = run(robot, rng, ROWS, x0=np.zeros(8), sensor=1e-4, reference=reference)
    gravity = 10 * np.cos(0.8 + np.cumsum(x[:, :4], axis=1))
    estimate = mfioc_ros.fit(t, x, u + gravity, reference=reference, law="auto")
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, robot.K) < 0.01


def test_a_missing_state_that_shares_the_dither_is_no_unlogged_term():
    rng = np.random.default_rng(8)
    robot, dither = random_robot(rng, 4, 1, dt=0.01), held(rng, ROWS, 1, 2)
    t, x, u = run(robot, rng, ROWS, added=dither)
    assert mfioc_ros.fit(t, x[:, :3], u, feedforward=dither).trusted == []
