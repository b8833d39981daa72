"""A refusal names the true cause or none, and what the data does show is not refused."""

import numpy as np
import pytest

import mfioc_ros
from benchmarks.regulators import relative_error
from benchmarks.robots import Robot, cartpole, design, held, noisy, run


def test_two_commands_at_opposite_limits_are_no_rate_limit():
    rng = np.random.default_rng(0)
    x = 0.02 * np.cumsum(rng.normal(size=(100, 2)), axis=0)
    x[[90, 92, 94], 1] = -3000, -100, 400
    estimate = mfioc_ros.fit(None, x, np.clip(x @ [0.3, 0.01], -1.5, 1.5), dt=1)
    assert "gain" in estimate.trusted
    assert estimate.rate_limit is None
    assert estimate.command_limits == pytest.approx(np.array([[-1.5, 1.5]]))


@pytest.mark.parametrize("seed", range(4))
def test_one_limit_in_a_short_log_is_no_gain_scheduling(seed):
    rng = np.random.default_rng(seed)
    x = np.round(rng.normal(-1.5, 2, (80, 2))) + 0.02 * rng.integers(-1, 2, (80, 2))
    estimate = mfioc_ros.fit(None, x, np.clip(x @ [0.1, 1], -3.2, 3.2), dt=0.1)
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, np.array([[-0.1, -1]])) < 1e-6


def test_one_exact_decay_shows_a_gain_that_ignores_a_state():
    robot = cartpole(0.05)
    robot.K = np.array([[0, -2, -40, -8.0]])
    estimate = mfioc_ros.fit(*run(robot, np.random.default_rng(1), 60, x0=[0, 0, 0.2, 0]))
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, robot.K) < 1e-6
    assert any("offset to be zero" in warning for warning in estimate.warnings)


def test_a_run_that_begins_in_open_loop_gives_the_later_controller():
    rng, speed, total, rows = np.random.default_rng(2), 0.0, 0.0, []
    for k, wanted in enumerate(np.tile(np.repeat([0, 250, 150, 0], [100, 100, 100, 20]), 2)):
        seen = np.rint(speed + 3 * rng.normal() * (speed > 1))
        total += 0.05 * (wanted - seen) * (k > 320)
        u = 0.6 * wanted + (0.15 * (wanted - seen) + 0.3 * total) * (k > 320)
        rows.append((seen, u, wanted))
        speed += 0.8 * (1.5 * u - speed)
    x, u, reference = np.transpose(rows)
    estimate = mfioc_ros.fit(None, x, u, reference=reference, dt=0.05, law="auto")
    assert "gain" in estimate.trusted
    assert estimate.K[0, :2] == pytest.approx([0.15, 0.3], rel=0.05)


def test_a_forgotten_reference_does_not_get_the_advice_to_search_for_memory():
    rng = np.random.default_rng(3)
    robot = design(
        np.array([[0, 1], [0, -1.0]]), np.array([[0], [1.0]]), np.eye(2), np.eye(1), 0.02
    )
    reference = np.cumsum(held(rng, 1500, 1, 40), axis=0) / 40 * [1, 0]
    t, x, u = run(robot, rng, 1500, process=0.01, reference=reference)
    x = noisy(rng, x, 0.01)
    estimate = mfioc_ros.fit(t, x, u)
    assert estimate.trusted == []
    assert "`reference`" in estimate.message
    assert "auto" not in estimate.message
    assert "gain" in mfioc_ros.fit(t, x, u, reference=reference).trusted


def test_a_slow_log_of_a_fast_loop_is_named():
    A, B = np.array([[0, 1], [0, -1.0]]), np.array([[0], [1.0]])
    robot = Robot(A, B, np.eye(2), np.eye(1), np.array([[4000.0, 90]]), 0.002)
    t, x, u = run(robot, np.random.default_rng(4), 15000, x0=[0, 0], process=[0, 0.01])
    estimate = mfioc_ros.fit(t[:-50:50], x[:-50:50], u[25:-25:50])
    assert estimate.trusted == []
    assert "at 10 Hz, is too slow" in estimate.message
    assert "gain" in mfioc_ros.fit(t[::50], x[::50], u[::50]).trusted
