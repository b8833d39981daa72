"""The gain under the faults of real recordings."""

import numpy as np
import pytest
import scipy.linalg as la

import mfioc_ros
from benchmarks import mishaps
from benchmarks.regulators import relative_error
from benchmarks.robots import (
    PAPER_START,
    cartpole,
    decay,
    held,
    noisy,
    paper_robot,
    random_robot,
    recording,
    run,
)
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse
from mfioc_ros.readers import read_recording


def assert_honest(estimate, K, tolerance):
    assert estimate.status == "ok", estimate.message
    assert relative_error(estimate.K, K) < tolerance
    assert np.linalg.norm(estimate.K - K) < 4 * np.linalg.norm(estimate.K_std) + 1e-9


def streams(t, x, t_command, u):
    return analyse([recording(t, x, u, t_command)], Options()).estimate


def test_a_noisy_decay_has_calibrated_errors():
    rng, robot, t = np.random.default_rng(0), paper_robot(), np.arange(81) * 0.1
    x, u = decay(robot, PAPER_START, t)
    fits = [mfioc_ros.fit(t, noisy(rng, x, 1e-4), noisy(rng, u, 1e-4)) for _ in range(150)]
    assert all(fit.status == "ok" for fit in fits)
    assert 0.9 < np.mean([np.abs(fit.K - robot.K) < 1.96 * fit.K_std for fit in fits]) < 0.99
    bound = 1e-8 * np.trace(np.eye(2) + robot.K @ robot.K.T) * np.trace(la.inv(x.T @ x))
    assert np.mean([np.sum((fit.K - robot.K) ** 2) for fit in fits]) < 1.3 * bound


def test_a_decay_too_noisy_for_its_gain_is_still_reproduced():
    rng, robot, t = np.random.default_rng(0), paper_robot(), np.arange(81) * 0.1
    x, u = decay(robot, PAPER_START, t)
    for _ in range(110):
        estimate = mfioc_ros.fit(t, noisy(rng, x, 0.01), noisy(rng, u, 0.01))
        assert np.abs(estimate.state_offset).max() < 0.02


@pytest.mark.parametrize("seconds", [8, 100])
def test_a_decay_about_an_offset_survives_a_long_rest(seconds):
    rng, robot = np.random.default_rng(1), paper_robot()
    t = np.arange(seconds * 50) * 0.02
    x, u = decay(robot, PAPER_START, t)
    estimate = mfioc_ros.fit(t, noisy(rng, x + 3, 1e-4), noisy(rng, u - 1, 1e-4))
    assert_honest(estimate, robot.K, 0.02)
    assert estimate.state_offset == pytest.approx([3, 3, 3], abs=1e-3)
    assert any("cannot show a delay" in warning for warning in estimate.warnings)


def test_logging_noise_that_biases_least_squares():
    rng = np.random.default_rng(2)
    for _ in range(5):
        robot = random_robot(rng)
        t, x, u = run(robot, rng, 8000, x0=np.zeros(4), process=0.02)
        logged = noisy(rng, x, 0.35 * np.sqrt(la.eigvalsh(np.cov(x.T))[0]))
        assert relative_error(-la.lstsq(logged, u)[0].T, robot.K) > 0.05
        estimate = mfioc_ros.fit(t, logged, u)
        assert_honest(estimate, robot.K, 0.02)
        assert relative_error(estimate.closed_loop, robot.closed_loop) < 0.3


@pytest.mark.parametrize("fault", mishaps.BENIGN)
def test_each_fault_alone_leaves_the_gain_identified(fault):
    for seed in range(3):
        case = mishaps.draw(seed, {fault})
        assert_honest(mfioc_ros.fit(case.t, case.x, case.u, **case.options), case.K, 0.05)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("missing state", "missing state"),
        ("integral action", "cause is integral action on x1"),
        ("filtered state", "filter"),
    ],
)
def test_what_hides_the_gain_is_a_poor_fit_with_its_cause(fault, words):
    for seed in range(3):
        case = mishaps.draw(seed, {fault})
        estimate = mfioc_ros.fit(case.t, case.x, case.u)
        assert estimate.status == "poor_fit"
        assert words in estimate.message
        assert estimate.Q is None


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-4])
@pytest.mark.slow
def test_a_missing_state_in_a_free_decay_is_never_ok(noise):
    rng = np.random.default_rng(3)
    for _ in range(8):
        t, x, u = run(random_robot(rng), rng, 400)
        assert mfioc_ros.fit(t, noisy(rng, x[:, :3], noise), u).status != "ok"


@pytest.mark.parametrize("process", [0, 0.01])
def test_a_delay_in_the_loop_is_recovered_exactly(process):
    rng = np.random.default_rng(4)
    robot = random_robot(rng, dt=0.01)
    estimate = mfioc_ros.fit(*run(robot, rng, 1000, delay=3, process=process))
    assert estimate.delay == pytest.approx(0.03)
    assert_honest(estimate, robot.K, 1e-8)


@pytest.mark.parametrize("lag", [-12, -3, -1, 1, 3, 20])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_skewed_log_is_recovered_exactly(lag, noise):
    rng = np.random.default_rng(5)
    robot = random_robot(rng)
    t, x, u = run(robot, rng, 2000, process=0.01)
    rows = np.arange(30, 1970)
    estimate = mfioc_ros.fit(t[rows], noisy(rng, x[rows], noise), u[rows - lag])
    assert estimate.delay == pytest.approx(lag * robot.dt)
    assert_honest(estimate, robot.K, 0.02)
    given = mfioc_ros.fit(t[rows], x[rows], u[rows - lag], delay=lag * robot.dt)
    assert relative_error(given.K, robot.K) < 1e-9


@pytest.mark.parametrize("noise", [1e-6, 1e-4, 1e-3])
def test_a_smaller_gain_at_another_lag_is_not_a_delay(noise):
    rng, robot = np.random.default_rng(6), cartpole()
    t, x, u = run(robot, rng, 600, x0=[0.5, 0, 0.15, 0], process=noise / 30)
    estimate = mfioc_ros.fit(t, noisy(rng, x, noise), noisy(rng, u, noise))
    assert estimate.delay == 0
    assert_honest(estimate, robot.K, 0.05)


@pytest.mark.parametrize("layout", ["streams", "table"])
def test_twenty_four_states_to_a_command(layout):
    rng = np.random.default_rng(7)
    robot = random_robot(rng, dt=0.001)
    transition, response = robot.step
    x, u = np.zeros((24000, 4)), np.zeros((24000, 2))
    for k in range(1, len(x)):
        x[k] = transition @ x[k - 1] + response @ u[k - 1] + 0.002 * rng.normal(size=4)
        u[k] = -robot.K @ x[k - 5] if k % 24 == 0 else u[k - 1]
    t = np.arange(len(x)) * 0.001
    estimate = streams(t, x, t[::24], u[::24]) if layout == "streams" else mfioc_ros.fit(t, x, u)
    assert_honest(estimate, robot.K, 1e-8)
    assert estimate.delay == pytest.approx(0.005)
    assert estimate.dt == pytest.approx(0.024)


@pytest.mark.parametrize("latency", [-0.002, 0.0005, 0.012])
def test_streams_with_jitter_and_lost_messages(latency):
    rng = np.random.default_rng(8)
    robot = random_robot(rng)
    t, x, u = run(robot, rng, 1500, process=0.01)
    states, commands = rng.random((2, 1500)) > 0.05
    t_state, t_command = t + rng.normal(0, 0.001, (2, 1500)) + [[0], [latency]]
    estimate = streams(t_state[states], x[states], t_command[commands], u[commands])
    assert_honest(estimate, robot.K, 1e-8)
    assert estimate.delay == pytest.approx(latency, abs=3e-4)


def test_a_command_that_comes_just_before_the_next_state():
    rng = np.random.default_rng(22)
    robot = random_robot(rng)
    t, x, u = run(robot, rng, 400, process=0.01)
    late = 0.001 + 0.018 * (np.arange(400) % 50 == 10)
    estimate = streams(t, x, t + late, u)
    assert_honest(estimate, robot.K, 1e-8)
    assert (estimate.window["samples"], estimate.fit["outlier_share"]) == (400, 0)


def test_a_state_that_is_logged_more_slowly_than_the_command():
    rng = np.random.default_rng(9)
    robot = random_robot(rng, dt=0.005)
    t, x, u = run(robot, rng, 6000, process=0.005)
    assert_honest(streams(t[::10], x[::10], t, u), robot.K, 1e-8)
    assert_honest(streams(t[::2], x[::2], t, u), robot.K, 1e-8)


def test_stamps_that_repeat():
    rng = np.random.default_rng(10)
    robot = random_robot(rng, dt=0.004)
    t, x, u = run(robot, rng, 4000, process=0.002)
    coarse = mfioc_ros.fit(np.round(t, 2), x, u)
    assert_honest(coarse, robot.K, 1e-8)
    assert coarse.dt == pytest.approx(0.004, rel=0.01)
    twice = np.sort(np.append(np.arange(4000), rng.integers(4000, size=300)))
    assert_honest(mfioc_ros.fit(t[twice], x[twice], u[twice]), robot.K, 1e-8)


@pytest.mark.parametrize("ripple", [0, 0.02])
def test_a_plateau_is_found_flat_or_not(ripple):
    rng = np.random.default_rng(11)
    robot = paper_robot()
    t, x, u = run(robot, rng, 3000, process=0.3, limit=0.15)
    estimate = mfioc_ros.fit(t, x, u * (1 - ripple * rng.random(u.shape) * (np.abs(u) == 0.15)))
    assert_honest(estimate, robot.K, 0.003)
    at_limit = (np.abs(u) == 0.15).any(axis=1).mean()
    assert estimate.fit["saturated_share"] == pytest.approx(at_limit, abs=0.04)


def test_dither_against_a_limit_does_not_flatten_the_gain():
    rng, robot = np.random.default_rng(12), paper_robot()
    dither = 0.05 * rng.normal(size=(30000, 2))
    t, x, u = run(robot, rng, 30000, process=0.3, limit=0.3, added=dither)
    assert_honest(mfioc_ros.fit(t, x, u), robot.K, 0.03)


def test_regulation_about_pi():
    rng, robot = np.random.default_rng(13), cartpole()
    t, x, u = run(robot, rng, 1500, x0=np.zeros(4), process=0.003)
    x[:, 2] = np.angle(np.exp(1j * (x[:, 2] + np.pi)))
    estimate = mfioc_ros.fit(t, x, u, angle=[2])
    assert_honest(estimate, robot.K, 1e-8)
    assert estimate.state_offset[2] == pytest.approx(np.pi, abs=0.02)
    assert estimate.angles == ["x3"]
    assert_honest(mfioc_ros.fit(t, x, u, angle="x3", reference=[0, 0, np.pi, 0]), robot.K, 1e-8)
    unnamed = mfioc_ros.fit(t, x, u)
    assert unnamed.status == "poor_fit"
    assert "x3 jumps by 2π" in unnamed.message


@pytest.mark.parametrize("order", ["alternate", "random"])
@pytest.mark.parametrize("other", [0.0, 0.6, 1.5])
def test_two_controllers_on_one_topic_are_never_blended(order, other):
    rng, robot = np.random.default_rng(14), paper_robot()
    turn = np.arange(3000) % 2 if order == "alternate" else rng.random(3000) < 0.5
    gains = np.where(turn[:, None, None], robot.K, other * robot.K)
    estimate = mfioc_ros.fit(*run(robot, rng, 3000, process=0.1, gains=gains))
    assert estimate.status == "poor_fit"


def test_friction_compensation_is_kept_out_of_the_gain():
    rng = np.random.default_rng(15)
    robot = random_robot(rng)
    t, x, u = run(robot, rng, 3000, x0=np.zeros(4), process=0.02)
    estimate = mfioc_ros.fit(t, x, u + 0.03 * np.sign(x[:, 2:]))
    assert relative_error(estimate.K, robot.K) < 1e-6
    assert [term["name"] for term in estimate.terms] == ["sign(x3)", "sign(x4)"]


def test_a_robot_that_is_only_pushed_is_ok():
    rng, robot = np.random.default_rng(16), cartpole()
    force = held(rng, 3000, 1, 10) * (held(rng, 3000, 1, 10) > 1.7) * [0, 0.02, 0, 0.05]
    t, x, u = run(robot, rng, 3000, x0=np.zeros(4), force=force)
    for noise in (0, 1e-4):
        estimate = mfioc_ros.fit(t, noisy(rng, x, noise), u)
        assert_honest(estimate, robot.K, 0.02)
        assert estimate.dynamics_source == "representative"
        assert estimate.fit["prediction_error"] < 0.5


def test_a_command_that_has_nothing_to_do_with_the_state():
    rng = np.random.default_rng(17)
    t, x, u = run(random_robot(rng), rng, 1000, process=0.02)
    assert mfioc_ros.fit(t, x, rng.normal(size=u.shape)).status == "poor_fit"
    assert mfioc_ros.fit(t, x, np.zeros_like(u)).status == "poor_fit"


def test_a_noisy_decay_whose_modes_flip_their_sign():
    rng = np.random.default_rng(18)
    step, K = np.array([[-0.6, 0.3, 0], [0, 0.5, 0.4], [0.1, 0, 0.1]]), rng.normal(size=(2, 3))
    x = np.array([np.linalg.matrix_power(step, k) @ [1, -1, 2] for k in range(50)])
    seen = noisy(rng, x, 1e-5), noisy(rng, -x @ K.T, 1e-5)
    estimate = mfioc_ros.fit(None, *seen, dt=0.1, time_base="discrete")
    assert_honest(estimate, K, 1e-3)
    assert relative_error(estimate.closed_loop, step) < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_rest_at_one_end_of_the_range_is_no_limit(seed):
    rng = np.random.default_rng(seed)
    robot = random_robot(rng, 2, 1)
    foreign = np.where(rng.random((2000, 1)) < 0.03, rng.normal(size=(2000, 1)), np.nan)
    t, x, u = run(robot, rng, 2000)
    estimate = mfioc_ros.fit(t, x, np.where(np.isnan(foreign), u, foreign))
    assert_honest(estimate, robot.K, 1e-5)
    assert (estimate.fit["saturated_share"], estimate.dynamics_source) == (0, "representative")


@pytest.mark.parametrize("how", ["decay", "dither", "encoders"])
def test_velocities_from_positions(tmp_path, how):
    rng, robot = np.random.default_rng(19), cartpole(0.01)
    dither = held(rng, 3000, 1, 10) * (how != "decay")
    t, x, u = run(robot, rng, 3000, x0=[0.3, 0, 0.1, 0], added=dither)
    positions = x[:, ::2].round(4) if how == "encoders" else x[:, ::2]
    table = np.column_stack([t, positions, u, dither])
    np.savetxt(tmp_path / "run.csv", table, delimiter=",", header="t,a,b,u,ff", comments="")
    options = Options(state=("a", "d/dt(a)", "b", "d/dt(b)"), command=("u",), feedforward=("ff",))
    estimate = analyse([read_recording(tmp_path / "run.csv", options)], options).estimate
    assert_honest(estimate, robot.K, 0.01)


def test_a_command_that_follows_from_another_is_named():
    rng = np.random.default_rng(20)
    t, x, u = run(random_robot(rng), rng, 500, process=0.01)
    estimate = mfioc_ros.fit(t, x, np.column_stack([u, 0 * t]), command="left,right,spare")
    assert any("never move along spare" in warning for warning in estimate.warnings)


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("delay", [0, 1, 3])
def test_zero_commands_at_the_start_of_a_decay(delay, noise):
    rng, verdicts = np.random.default_rng(21), []
    for _ in range(6):
        robot = random_robot(rng, 3, 2)
        wait = np.where(np.arange(300)[:, None] < max(delay, 1), [0.0, 0.0], np.nan)
        t, x, u = run(robot, rng, 300, delay=delay, override=wait)
        estimate = mfioc_ros.fit(t, noisy(rng, x, noise), u)
        verdicts.append(estimate.status)
        if estimate.status == "ok":
            assert_honest(estimate, robot.K, 0.2)
    assert noise > 1e-4 or verdicts.count("ok") >= 5
