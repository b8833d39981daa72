"""Runs that invite a wrong plant: skewed logs, limits that never acted, slow actuators."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal

import mfioc_ros
from benchmarks.regulators import lqr_gain, relative_error
from benchmarks.robots import design, held, run

SPRING = np.array([[0, 1], [-4, -0.6]]), np.array([[0], [2.0]])
SEGWAY = (
    np.array([[0, 1, 0, 0], [0, -0.2, -3, 0], [0, 0, 0, 1], [0, 0.4, 18, 0]]),
    np.array([[0], [1.2], [0], [-2.5]]),
)
MOTOR = np.array([[-10, 1], [-0.02, -2]]), np.array([[0], [2.0]])
K = lqr_gain(*SPRING, np.diag([30.0, 2]), np.eye(1), False)
DT = 0.01


def stepped(plant, dt=DT):
    return scipy.signal.cont2discrete((*plant, plant[0], plant[1]), dt)[:2]


def simulate(plant, gain, added, jolts, start=0.0, clamp=np.inf, dt=DT, seed=0):
    """Times, states, and commands as they were before the clamp."""
    A, B = stepped(plant, dt)
    noise = np.random.default_rng(seed).normal(size=(len(added), len(A))) * jolts
    x = np.zeros((len(added) + 1, len(A))) + start
    for k, extra in enumerate(added):
        x[k + 1] = A @ x[k] + B @ np.clip(extra - gain @ x[k], -clamp, clamp) + noise[k]
    return np.arange(len(added)) * dt, x[:-1], added - x[:-1] @ gain.T


def dither(count, commands=1):
    return held(np.random.default_rng(1), count, commands, 10)


def said(estimate, words):
    return any(words in warning for warning in estimate.warnings)


@pytest.mark.parametrize(("skew", "delay"), [(-1, None), (-1, -0.004), (1, 0), (2, None)])
def test_a_skew_between_the_logs_is_no_dither(skew, delay):
    gain = lqr_gain(*SEGWAY, np.diag([50.0, 1, 10, 3]), np.eye(1), False)
    t, x, u = simulate(SEGWAY, gain, np.zeros((12500, 1)), [0, 0.02, 0, 0.02], dt=0.004)
    rows = np.arange(5, 12490, 5)
    estimate = mfioc_ros.fit(t[rows], x[rows + skew], u[rows], delay=delay)
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert not said(estimate, "dither that was not logged")


@pytest.mark.parametrize("skew", [0, 1])
def test_unlogged_dither_shows_b_only_if_it_starts_with_the_step(skew):
    gain = lqr_gain(*SEGWAY, np.diag([50.0, 1, 10, 3]), np.eye(1), False)
    added = 3 * held(np.random.default_rng(5), 12500, 1, 5)
    t, x, u = simulate(SEGWAY, gain, added, [0, 0.02, 0, 0.02], dt=0.004)
    rows = np.arange(5, 12490, 5)
    estimate = mfioc_ros.fit(t[rows], x[rows + skew], u[rows], delay=0)
    assert estimate.status == "ok"
    assert ("plant" in estimate.trusted) == (not skew)


@pytest.mark.parametrize(
    ("jolts", "clamp", "words"),
    [(0, np.inf, "no clamp on u1"), (0, 3, "u1 was clamped"), (0.003, np.inf, "not show whether")],
)
def test_a_decay_shows_b_only_if_its_limit_acted(jolts, clamp, words):
    log = simulate(SPRING, K, np.zeros((500, 1)), [0, jolts], [1, 0], clamp)
    estimate = mfioc_ros.fit(*log, command_limit=3)
    assert estimate.status == "ok"
    assert said(estimate, words)
    assert ("plant" in estimate.trusted) == (clamp == 3)
    assert clamp != 3 or relative_error(estimate.B, SPRING[1]) < 1e-6


@pytest.mark.parametrize("jolts", [0, 0.003])
def test_the_motion_decides_on_each_commands_clamp(jolts):
    plant, added = (SPRING[0], np.array([[0.5, 0], [0, 2.0]])), dither(2000, 2)
    gain = lqr_gain(*plant, np.diag([30.0, 2]), np.eye(2), False)
    log = simulate(plant, gain, added, jolts, clamp=np.array([np.inf, 1]))
    estimate = mfioc_ros.fit(*log, feedforward=added, command_limit=1)
    assert "plant" in estimate.trusted
    assert relative_error(estimate.B, plant[1]) < 0.02
    assert said(estimate, "no clamp on u1:")
    assert said(estimate, "shows that u2 was clamped")


def test_dither_that_never_reached_the_robot_shows_no_plant():
    t, x, u = simulate(SPRING, K, np.zeros((500, 1)), 0, [1, 0])
    estimate = mfioc_ros.fit(t, x, u + dither(500), feedforward=dither(500))
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert said(estimate, "does not respond")


def fit_lagging(plant, gain, lags, jolts):
    (n, m), rates = plant[1].shape, np.diag(1 / np.array(lags))
    A, added = np.block([[*plant], [np.zeros((m, n)), -rates]]), dither(4000, m)
    gain, jolts = np.pad(gain, ((0, 0), (0, m))), np.pad(jolts, (0, m))
    t, x, u = simulate((A, np.vstack([0 * plant[1], rates])), gain, added, jolts)
    return mfioc_ros.fit(t, x[:, :n], u, feedforward=added)


@pytest.mark.parametrize("lag", [0.06, 0.16])
def test_a_lag_does_not_change_places_with_a_mode_of_the_plant(lag):
    gain = lqr_gain(*MOTOR, np.diag([100.0, 1]), np.eye(1), False)
    estimate = fit_lagging(MOTOR, gain, [lag], [1e-5, 1e-5])
    assert "plant" in estimate.trusted
    assert estimate.actuator_lag == pytest.approx(lag, rel=0.03)
    assert relative_error(estimate.B, MOTOR[1]) < 0.03


def test_each_actuator_may_have_a_lag_of_its_own():
    plant = la.block_diag(SPRING[0], SPRING[0] * [2, 1]), np.kron([[1, 0.4], [-0.3, 1]], SPRING[1])
    gain = lqr_gain(*plant, np.diag([30.0, 2, 10, 1]), np.eye(2), False)
    estimate = fit_lagging(plant, gain, [0.02, 0.07], [0, 1e-4, 0, 1e-4])
    assert estimate.actuator_lag == pytest.approx(0.07, rel=0.03)
    assert said(estimate, "up to 0.0")
    assert relative_error(estimate.B, plant[1]) < 0.01


def test_a_swell_is_no_lag():
    gain = lqr_gain(*MOTOR, np.diag([100.0, 1]), np.eye(1), False)
    added, swell = 2 * dither(6000), 0.6 * np.sin(np.arange(6000)[:, None] / 100)
    t, x, u = simulate(MOTOR, gain, added + swell, [0, 1e-5], dt=0.005)
    estimate = mfioc_ros.fit(t, x, u - swell, feedforward=added)
    assert "plant" in estimate.trusted
    assert estimate.actuator_lag is None
    assert relative_error(estimate.B, MOTOR[1]) < 0.01


@pytest.mark.parametrize("lag", [0.15, 0.2, 0.3])
def test_a_lag_may_be_slower_than_the_loop(lag):
    estimate = fit_lagging(SPRING, K, [lag], [0, 0.001])
    assert "plant" in estimate.trusted
    assert estimate.actuator_lag == pytest.approx(lag, rel=0.03)
    assert relative_error(estimate.B, SPRING[1]) < 0.03
    assert relative_error(estimate.A, SPRING[0]) < 0.05


@pytest.mark.parametrize("delay", [2, 5, 10, 15])
def test_a_closed_loop_that_holds_the_laws_delay_has_errors_that_cover_it(delay):
    robot = design(
        np.array([[0, 1], [0, -1.0]]), np.eye(2)[:, 1:], np.diag([4.0, 1]), np.eye(1), 0.02
    )
    log = run(robot, np.random.default_rng(0), 6000, x0=[0, 0], process=[0, 0.1], delay=delay)
    estimate = mfioc_ros.fit(*log)
    assert estimate.status == "ok"
    assert (abs(estimate.closed_loop - robot.closed_loop) < 3 * estimate.closed_loop_std)[1].all()
    assert delay < 15 or "closed_loop" not in estimate.trusted


def test_a_delay_that_is_only_the_logs_costs_no_closed_loop():
    t, x, u = simulate(SPRING, K, np.zeros((6000, 1)), [0, 0.01])
    estimate = mfioc_ros.fit(t[15:], x[15:], u[:-15])
    assert estimate.delay == pytest.approx(15 * DT)
    assert "closed_loop" in estimate.trusted


@pytest.mark.parametrize("seed", range(6))
def test_noise_does_not_choose_the_hold_of_a_given_plant(seed):
    A, B = stepped(SEGWAY, 0.02)
    gain = lqr_gain(A, B, np.diag([50.0, 1, 10, 3]), np.eye(1), True)
    log = simulate(SEGWAY, gain, np.zeros((1000, 1)), 1e-3, dt=0.02, seed=seed)
    estimate = mfioc_ros.fit(*log, dynamics={"A": A, "B": B, "dt": 0.02}, time_base="continuous")
    assert estimate.command_hold == pytest.approx(0.02)
    assert not said(estimate, "disagrees")


@pytest.mark.parametrize("wrong", [False, True])
def test_a_given_plant_is_exported_with_a_warning_only_if_unconfirmed(wrong):
    pytest.importorskip("control")
    added, (A, B) = dither(2000), SPRING
    given = (A + B @ K, 2 * B) if wrong else SPRING  # with the same closed loop
    log = simulate(SPRING, K, added, [0, 0.002])
    estimate = mfioc_ros.fit(*log, feedforward=added, dynamics=given)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert la.norm(estimate.to_control().B - given[1]) < 1e-9
    assert any("not confirmed" in str(each.message) for each in caught) == wrong
