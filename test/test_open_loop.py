"""A robot that only follows its command gives the plant's inverse, which is not a controller."""

import numpy as np
import pytest
from scipy.signal import butter, filtfilt, lfilter

import mfioc_ros
from benchmarks.regulators import relative_error
from benchmarks.robots import Robot, cartpole, design, held, run

ROWS, STEP = 2000, 0.01


def smooth(rng, cutoff):
    signal = filtfilt(*butter(3, cutoff), rng.normal(size=(ROWS + 1000, 1)), axis=0)[500:-500]
    return signal / signal.std()


def logged(rng, x, noise):
    return x + noise * x.std(axis=0) * rng.normal(size=x.shape)


def spring(frequency, gain, K):
    A = np.array([[0, 1], [-(frequency**2), -1.2 * frequency]])
    return Robot(A, np.array([[0], [gain]]), np.eye(2), np.eye(1), np.array([K]), STEP)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("steps", [False, True])
def test_a_position_command_is_a_set_point(steps, noise):
    rng = np.random.default_rng(0)
    u = held(rng, ROWS, 1, 20) if steps else smooth(rng, 0.02)
    position = lfilter([0, 0.1], [1, -0.9], u, axis=0)
    x = np.c_[position, (u - position) / 0.095]
    estimate = mfioc_ros.fit(np.arange(ROWS) * STEP, logged(rng, x, noise), u)
    assert estimate.trusted == []
    assert "set point that x1 follows" in estimate.message


def test_a_stiff_joint_under_load_follows_its_set_point_too():
    rng = np.random.default_rng(6)
    robot, u = spring(150, 150**2, [0, 0]), smooth(rng, 0.01)
    load = 0.015 * smooth(rng, 0.02) @ robot.step[1].T
    t, x, _ = run(robot, rng, ROWS, x0=[u[0, 0], 0], added=u, force=load)
    assert "set point that x1 follows" in mfioc_ros.fit(t, logged(rng, x, 0.002), u).message


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_smooth_command_without_feedback_gives_no_gain(noise):
    rng = np.random.default_rng(1)
    t, x, u = run(spring(30, 200, [0, 0]), rng, ROWS, x0=[0, 0], added=smooth(rng, 0.02))
    estimate = mfioc_ros.fit(t, logged(rng, x, noise), u)
    assert estimate.trusted == []
    assert "plant's inverse" in estimate.message


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_slow_reference_must_be_logged(noise):
    rng, robot = np.random.default_rng(2), spring(15, 1, [700, 15])
    reference = smooth(rng, 0.006) * [1, 0]
    t, x, u = run(robot, rng, ROWS, x0=[0, 0], reference=reference)
    x = logged(rng, x, noise)
    assert mfioc_ros.fit(t, x, u).trusted == []
    assert relative_error(mfioc_ros.fit(t, x, u, reference=reference).K, robot.K) < 0.05


@pytest.mark.parametrize("delay", [0, 2])
def test_a_smooth_force_on_the_robot_still_shows_the_gain(delay):
    rng, robot = np.random.default_rng(3), cartpole(STEP)
    wind = smooth(rng, 0.02) @ robot.step[1].T
    t, x, u = run(robot, rng, ROWS, x0=np.zeros(4), force=wind, delay=delay)
    estimate = mfioc_ros.fit(t, logged(rng, x, 0.001), u)
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, robot.K) < 0.01
    assert any("no logged cause" in warning for warning in estimate.warnings)


def test_a_gain_of_minus_one_in_a_decay_is_no_set_point():
    A, B = np.array([[0, 1], [0, 0.0]]), np.array([[0], [-1.0]])
    robot = design(A, B, np.diag([1.0, 4]), np.eye(1), STEP)
    assert robot.K[0, 0] == pytest.approx(-1)
    estimate = mfioc_ros.fit(*run(robot, np.random.default_rng(4), 800, x0=[1, 0]))
    assert "gain" in estimate.trusted


@pytest.mark.parametrize("law", ["static", "auto"])
def test_a_command_that_is_its_own_reference_shows_no_feedback(law):
    rng = np.random.default_rng(5)
    t, x, u = run(spring(30, 900, [0, 0]), rng, ROWS, x0=[0, 0], added=smooth(rng, 0.02))
    reference = np.c_[u, np.gradient(u[:, 0], t)]
    estimate = mfioc_ros.fit(t, logged(rng, x, 0.001), u, reference=reference, law=law)
    assert estimate.trusted == []
    assert law == "static" or "passes the reference on" in estimate.message


def pi_motor(rng, sensor):
    """Speed and current under a PI whose set point steps, and the voltage."""
    A, B = np.array([[-0.5, 60], [-100, -2000.0]]), np.array([[0], [1000.0]])
    robot = Robot(A, B, np.eye(2), np.eye(1), np.array([[0.3, 0]]), STEP)
    reference = 30 * held(rng, ROWS, 1, 200) * [1, 0]
    return run(robot, rng, ROWS, sensor=[sensor, 0], reference=reference, integral=robot.K * 2)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_motors_current_is_no_feedback(noise):
    rng = np.random.default_rng(7)
    t, x, u = pi_motor(rng, 0)
    estimate = mfioc_ros.fit(t, logged(rng, x, noise), u)
    assert estimate.trusted == []
    assert "motor's current" in estimate.message


def test_a_motors_gain_shows_in_its_answer_to_the_sensors_noise():
    estimate = mfioc_ros.fit(*pi_motor(np.random.default_rng(8), 0.2), law="auto")
    assert "gain" in estimate.trusted
    assert estimate.K[0] == pytest.approx([0.3, 0, 0.6], abs=1e-6)
