"""The plant as real robots have it, against simulations that share no code with the fit."""

import numpy as np
import pytest
import scipy.linalg as la

import mfioc_ros
from benchmarks import imperfect
from benchmarks.imperfect import Plant
from benchmarks.regulators import relative_error
from benchmarks.robots import cartpole, design, held, random_robot, run
from mfioc_ros.plant.covariance import Covariance

OPTIONS = {"structure": "diagonal", "time_base": "continuous"}


def fit(robot, plant, held_for=5, samples=3000, **options):
    t, x, u, dither = imperfect.run(robot, plant, np.random.default_rng(0), samples, held_for)
    return mfioc_ros.fit(t, x, u, feedforward=dither, **OPTIONS, **options)


def assert_identified(estimate, robot, within=0.03):
    assert (estimate.status, estimate.dynamics_source) == ("ok", "identified"), estimate.message
    assert {"gain", "closed_loop", "plant"} <= set(estimate.trusted)
    assert relative_error(estimate.B, robot.B) < within
    for name in ("A", "B", "closed_loop"):
        error = getattr(estimate, name) - getattr(robot, name)
        assert la.norm(error) < 4 * la.norm(getattr(estimate, f"{name}_std")), name


def said(estimate, words):
    return any(words in warning for warning in estimate.warnings)


@pytest.fixture(scope="module")
def robot():
    return imperfect.masses(np.random.default_rng(3))


def test_a_prompt_plant_gets_no_effect(robot):
    estimate = fit(robot, Plant(logging=0.005, sensor=0.005))
    assert_identified(estimate, robot, 0.01)
    assert estimate.actuator_lag is None
    assert estimate.warnings == []


@pytest.mark.parametrize("lag", [0.5, 3.0])
def test_an_actuators_lag_is_reported_and_left_out(robot, lag):
    estimate = fit(robot, Plant(lag=lag))
    assert_identified(estimate, robot, 0.01)
    assert estimate.actuator_lag == pytest.approx(lag * robot.dt, rel=0.05)
    assert not said(estimate, "take effect")


@pytest.mark.parametrize(("delay", "lag"), [(0.4, 0), (3, 0), (1.5, 2)])
def test_a_delay_may_be_a_part_of_a_step_and_come_with_a_lag(robot, delay, lag):
    estimate = fit(robot, Plant(delay=delay, lag=lag, process=0.005))
    assert_identified(estimate, robot, 0.01)
    (text,) = [each for each in estimate.warnings if "take effect" in each]
    assert float(text.split()[3]) == pytest.approx(delay * robot.dt, rel=0.1)
    assert estimate.actuator_lag == (pytest.approx(lag * robot.dt, rel=0.1) if lag else None)


def test_wind_does_not_bias_the_plant(robot):
    estimate = fit(robot, Plant(wind=0.2))
    assert_identified(estimate, robot, 0.01)
    assert said(estimate, "lasting disturbance")


def test_a_cubic_spring_is_linearised(robot):
    estimate = fit(robot, Plant(cubic=0.04))
    assert_identified(estimate, robot, 0.01)
    assert relative_error(estimate.A, robot.A) < 0.03


@pytest.mark.parametrize("first", [0, 3])
def test_a_log_slower_than_its_loop_shows_the_loops_period(first):
    robot = cartpole()
    estimate = fit(robot, Plant(every=5, first=first, process=1e-4), held_for=20, samples=1500)
    assert_identified(estimate, robot)
    assert estimate.command_hold == pytest.approx(robot.dt / 5, rel=0.3)


@pytest.mark.parametrize("every", [1, 2, 5])
def test_a_single_joint_shows_its_loops_period_though_the_dither_keeps_to_the_log(every):
    A, B = np.array([[0, 1], [12, -0.5]]), np.array([[0], [4.0]])
    robot = design(A, B, np.diag([60.0, 2]), np.eye(1), 0.03)
    estimate = fit(robot, Plant(every=every, process=1e-5), held_for=every, samples=1500)
    assert_identified(estimate, robot, 0.01)
    assert estimate.command_hold == pytest.approx(robot.dt / every)
    assert said(estimate, "`hold`") == (every > 1)


@pytest.mark.parametrize(("lag", "delay"), [(4, 0), (0, 1)])
def test_a_late_actuator_does_not_pass_a_faster_loop_for_a_held_one(lag, delay):
    robot = cartpole()
    estimate = fit(robot, Plant(every=4, lag=lag, delay=delay, process=1e-3), 40, samples=1500)
    assert "plant" in estimate.trusted
    assert la.norm(estimate.B - robot.B) < 3 * la.norm(estimate.B_std)


def planar_quadrotor():
    A, B = np.diag([1, 0, 1, 0, 1.0], 1), np.zeros((6, 2))
    A[1, 4], B[3], B[5] = -9.8, 1, (8, -8)
    return design(A, B, np.diag([10, 1, 10, 1, 5, 0.3]), np.eye(2), 0.02)


@pytest.mark.parametrize("make", [cartpole, planar_quadrotor])
@pytest.mark.parametrize("every", [2, 6])
def test_dither_that_the_log_misses_gives_no_plant(make, every):
    estimate = fit(make(), Plant(every=every, process=1e-7), held_for=1, samples=1500)
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert "plant" not in estimate.trusted
    assert said(estimate, "between the logged samples")


def test_a_hold_that_noise_hides_counts_in_the_errors_until_it_is_set():
    robot, noisy = cartpole(), Plant(sensor=0.03, process=0.2)
    unsure, sure = fit(robot, noisy), fit(robot, noisy, hold="sampled")
    assert_identified(sure, robot, 0.01)
    assert la.norm(unsure.B_std) > 0.03 * la.norm(robot.B) > 3 * la.norm(sure.B_std)
    assert (said(unsure, "`hold`"), said(sure, "`hold`")) == (True, False)


def test_a_white_force_is_not_taken_for_missed_dither():
    rng, robot = np.random.default_rng(1), cartpole()
    dither, force = rng.normal(size=(2, 4000, 1))
    log = run(robot, rng, 4000, added=dither, force=0.5 * force @ robot.step[1].T, process=1e-5)
    estimate = mfioc_ros.fit(*log, feedforward=dither, **OPTIONS)
    assert_identified(estimate, robot)
    assert la.norm(estimate.B_std) < 0.02 * la.norm(robot.B)


@pytest.mark.parametrize("seed", range(6))
def test_no_trusted_plant_is_wrong_under_mixed_faults(seed):
    robot, _, _, (t, x, u, dither) = imperfect.draw(seed)
    estimate = mfioc_ros.fit(t, x, u, feedforward=dither, **OPTIONS)
    assert ("plant" in estimate.trusted) == (estimate.dynamics_source == "identified")
    if "plant" in estimate.trusted:
        bearable = max(0.1 * la.norm(robot.B), 3 * la.norm(estimate.B_std))
        assert la.norm(estimate.B - robot.B) < bearable


@pytest.mark.parametrize("angle", [0.05, 0.3])
@pytest.mark.parametrize("share", [0.6, 0.85])
def test_one_saturated_release_of_a_pendulum_invents_nothing(angle, share):
    robot = cartpole(0.01)
    limit, x, states = share * abs(robot.K[0, 2]) * angle, np.array([0, 0, angle, 0]), []

    def rates(x, u):
        pushed = robot.B[:, 0] * u * [1, 1, 1, np.cos(x[2])]
        return robot.A @ [x[0], x[1], np.sin(x[2]), x[3]] + pushed

    for _ in range(600):
        states.append(x)
        u = np.clip(-robot.K @ x, -limit, limit)[0]
        for _ in range(4):
            x = x + robot.dt / 4 * rates(x + robot.dt / 8 * rates(x, u), u)
    u = np.clip(-np.array(states) @ robot.K.T, -limit, limit)
    estimate = mfioc_ros.fit(np.arange(600) * robot.dt, states, u, **OPTIONS)
    assert estimate.status == "ok"
    assert not said(estimate, "take effect")
    assert "plant" in estimate.trusted or angle > 0.1
    if "plant" in estimate.trusted:
        assert la.norm(estimate.B - robot.B) < 3 * la.norm(estimate.B_std)


def test_encoders_at_a_high_rate_leave_a_stable_loop_and_a_sound_gain():
    rng, robot = np.random.default_rng(2), cartpole(0.002)
    (transition, response), force = robot.step, held(rng, 8000, 1, 100)
    x, seen = np.zeros(4), np.zeros((8001, 4))
    for k in range(8000):
        seen[k, ::2] = np.rint(x[::2] / 2e-3) * 2e-3
        seen[k, 1::2] = (0.02 * seen[k - 1, 1::2] + seen[k, ::2] - seen[k - 1, ::2]) / 0.022
        x = transition @ x + response @ (force[k] - robot.K @ seen[k])
    estimate = mfioc_ros.fit(np.arange(8000) * robot.dt, seen[:-1], -seen[:-1] @ robot.K.T)
    assert estimate.status == "ok"
    assert relative_error(estimate.K, robot.K) < 1e-6
    assert la.eigvals(estimate.closed_loop).real.max() < 0
    assert "plant" not in estimate.trusted


def test_a_state_that_the_controller_ignores_may_wander():
    rng, A = np.random.default_rng(3), np.array([[0, 1], [0, -1.0]])
    robot = design(
        A - np.diag([1.0, 0]), np.array([[0], [1.0]]), np.diag([0, 3.0]), np.eye(1), 0.02
    )
    robot.A = A
    for _ in range(5):
        estimate = mfioc_ros.fit(*run(robot, rng, 2000, process=0.01))
        assert estimate.status == "ok"
        poles = np.sort(la.eigvals(estimate.closed_loop).real)
        assert poles == pytest.approx([-2, 0], abs=0.8)
        assert poles[-1] < 1e-9


def test_noise_alone_between_samples_does_not_veto_the_gain():
    rng, robot = np.random.default_rng(4), random_robot(np.random.default_rng(4))
    x = rng.normal(size=(500, 4))
    estimate = mfioc_ros.fit(np.arange(500.0), x, -x @ robot.K.T)
    assert (estimate.status, estimate.trusted) == ("ok", ["gain"])
    assert la.eigvals(estimate.closed_loop).real.max() < 0


def test_a_quadrotor_in_mujoco_gives_its_linearisation():
    pytest.importorskip("mujoco")
    from benchmarks import physics

    rng, rig = np.random.default_rng(5), physics.rig("quadrotor")
    dither = rig.dither * held(rng, 2000, 4, 5)
    estimate = mfioc_ros.fit(*rig.run(rng, dither, None, 0.02, 1e-5), feedforward=dither, **OPTIONS)
    assert_identified(estimate, rig.robot, 0.01)
    assert relative_error(estimate.Q, rig.robot.Q) < 0.05
    assert "weights" in estimate.trusted


@pytest.mark.parametrize(("n", "p"), [(1, 1), (2, 3), (3, 2)])
@pytest.mark.parametrize(("terms", "count"), [(0, 0), (0, 2), (1, 0), (3, 3)])
def test_a_factored_covariance_acts_as_the_full_one(n, p, terms, count):
    rng = np.random.default_rng(0)
    rows, columns = (rng.normal(size=(terms, size, size)) for size in (n, p))
    rows, columns = (each @ each.transpose(0, 2, 1) for each in (rows, columns))
    deviations = rng.normal(size=(count, n, p))
    full = sum(map(np.kron, rows, columns), np.zeros((n * p, n * p)))
    full += sum(np.outer(each, each) for each in deviations)
    covariance = Covariance(rows, columns, deviations)
    left, right, other = (rng.normal(size=shape) for shape in ((2, n), (p, 4), (n * p, 3)))
    both = np.kron(left, right.T)
    assert np.asarray(covariance) == pytest.approx(full)
    assert covariance.diagonal() == pytest.approx(np.diag(full))
    assert covariance @ other == pytest.approx(full @ other)
    assert np.asarray(covariance.mapped(left, right)) == pytest.approx(both @ full @ both.T)
