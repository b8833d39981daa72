"""Each explanation of the command wins where it is true, and names its cause where it refuses."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

import mfioc_ros
from benchmarks import mishaps
from benchmarks.faults import is_wrong
from benchmarks.regulators import relative_error
from benchmarks.robots import Robot, cartpole, design, held, noisy, random_robot, recording, run
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse, scan


def assert_trusted(estimate, K, tolerance):
    assert "gain" in estimate.trusted, estimate.message
    assert relative_error(estimate.K, K) < tolerance
    assert (np.abs(estimate.K - K) <= 4 * estimate.K_std + 1e-6 * np.abs(K).max()).all()


def assert_trusted_without_the_fault(robot, rng):
    """The control for a refusal: it is the fault that is refused, and not the robot."""
    data = run(robot, rng, 500, x0=np.zeros(len(robot.A)), process=0.01)
    assert_trusted(mfioc_ros.fit(*data), robot.K, 1e-6)


def says(estimate, words):
    return any(words in text for text in (estimate.message, *estimate.warnings))


@pytest.mark.parametrize("fault", mishaps.ODD)
def test_each_rarer_fault_alone_leaves_the_gain_identified(fault):
    for seed in range(2):
        case = mishaps.draw(seed, {fault})
        assert_trusted(mfioc_ros.fit(case.t, case.x, case.u), case.K, 0.05)


@pytest.mark.parametrize("first", [0, 4, 8])
def test_no_mix_of_faults_is_trusted_and_wrong(first):
    refused = 0
    for case in map(mishaps.draw, range(first, first + 4)):
        estimate = mfioc_ros.fit(case.t, case.x, case.u, **case.options)
        trusted = "gain" in estimate.trusted
        assert estimate.status != "ok" or trusted
        assert "one decay" in case.faults or not (trusted and is_wrong(estimate, case))
        refused += case.identifiable and not trusted
    assert refused <= 1


@pytest.mark.parametrize("surface", ["own", "other"])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_sign_term_is_not_a_larger_gain(surface, noise):
    rng, robot = np.random.default_rng(0), cartpole(0.01)
    normal = -robot.K * (1 if surface == "own" else [0.5, 1.2, 1, 0.6])
    t, x, u = run(
        robot, rng, 4000, x0=np.zeros(4), process=0.01, bend=lambda u, x: u + np.sign(normal @ x)
    )
    estimate = mfioc_ros.fit(t, x, noisy(rng, u, noise))
    assert_trusted(estimate, robot.K, 0.005)
    assert says(estimate, "sliding mode")


@pytest.mark.parametrize("leaps", [False, True])
def test_a_dead_band_does_not_flatten_the_gain(leaps):
    rng = np.random.default_rng(1)
    robot = random_robot(rng, 3, 1)

    def bend(u, x):
        return (u - 0.1 * np.sign(u) * (not leaps)) * (np.abs(u) > 0.1)

    estimate = mfioc_ros.fit(*run(robot, rng, 3000, x0=np.zeros(3), process=0.01, bend=bend))
    assert_trusted(estimate, robot.K, 1e-6)
    assert says(estimate, "dead band")


def test_a_delay_of_part_of_a_step_is_found():
    rng = np.random.default_rng(2)
    robot = random_robot(rng, dt=0.005)
    t, x, u = run(robot, rng, 8000, process=0.005)
    estimate = mfioc_ros.fit(t[:-4:4], x[4::4], u[3:-1:4])
    assert_trusted(estimate, robot.K, 0.02)
    assert estimate.delay == pytest.approx(0.005, abs=0.001)


def test_a_given_delay_of_a_quarter_step_is_honoured():
    rng = np.random.default_rng(2)
    A, B = np.array([[0, 1], [0, -1.0]]), np.array([[0], [30.0]])
    robot = Robot(A, B, np.eye(2), np.eye(1), np.array([[20, 0.5]]), 0.005)
    r = np.c_[np.repeat(lfilter([0.2], [1, -0.8], rng.normal(size=1500)), 4), np.zeros(6000)]
    t, x, u = run(robot, rng, 6000, x0=[0, 0], process=[0, 0.02], reference=r)
    logged = t[3:-1:4], x[4::4], u[3:-1:4]
    estimate = mfioc_ros.fit(*logged, reference=r[3:-1:4], delay=0.005)
    assert_trusted(estimate, robot.K, 0.05)
    assert estimate.delay == pytest.approx(0.005)


def test_a_given_delay_that_the_commands_refute_is_said_to_be():
    rng = np.random.default_rng(3)
    robot = random_robot(rng)
    estimate = mfioc_ros.fit(*run(robot, rng, 1000, process=0.01), delay=0.005)
    assert_trusted(estimate, robot.K, 1e-8)
    assert estimate.delay == 0
    assert says(estimate, "`delay` is 0.005 s")


@pytest.mark.parametrize("noise", [0.03, 0.1, 0.3])
def test_logging_noise_is_no_fraction_of_a_step(noise):
    rng = np.random.default_rng(4)
    t, x, u = run(random_robot(rng), rng, 4000, x0=np.zeros(4), process=0.01)
    estimate = mfioc_ros.fit(t, x + noise * x.std(axis=0) * rng.normal(size=x.shape), u)
    assert estimate.delay == 0
    assert "gain" in estimate.trusted


def test_logging_noise_that_kicks_hide_is_no_fraction_of_a_step():
    rng = np.random.default_rng(22)
    A, B = np.array([[1.0, 0], [0, 1.2]]), np.ones((2, 1))  # hard to control, so K is large
    robot = design(A, B, np.eye(2), np.eye(1), 0.02)
    t, x, u = run(robot, rng, 6000, x0=[0, 0], process=0.02)
    estimate = mfioc_ros.fit(t, noisy(rng, x, 0.012), u)
    assert estimate.delay == 0
    assert_trusted(estimate, robot.K, 0.02)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_an_operator_with_a_delay_and_a_remnant(noise):
    rng = np.random.default_rng(5)
    A, B = np.array([[0, 1], [0, -1.0]]), np.array([[0], [1.0]])
    robot = design(A, B, np.diag([9.0, 1]), np.eye(1), 0.02)
    remnant = lfilter([0.06], [1, -0.82], rng.normal(size=(6000, 1)), axis=0)
    t, x, u = run(robot, rng, 6000, process=[0, 0.1], delay=10, added=remnant)
    estimate = mfioc_ros.fit(t, noisy(rng, x, noise), u)
    assert_trusted(estimate, robot.K, 0.05)
    assert estimate.delay == pytest.approx(0.2)


@pytest.mark.parametrize("delay", [16, 22])
def test_a_long_delay_is_found_under_logging_noise(delay):
    rng = np.random.default_rng(15)
    A, B = np.array([[0, 1], [0, -1.5]]), np.array([[0], [1.0]])
    robot = design(A, B, np.diag([4.0, 0.5]), np.eye(1), 0.02)
    remnant = lfilter([0.02], [1, -0.8], rng.normal(size=(6000, 1)), axis=0)
    t, x, u = run(robot, rng, 6000, process=[0, 0.05], delay=delay, added=remnant)
    estimate = mfioc_ros.fit(t, noisy(rng, x, 0.01), u)
    assert_trusted(estimate, robot.K, 0.05)
    assert estimate.delay == pytest.approx(0.02 * delay, abs=0.01)


def test_glitches_do_not_hide_a_part_of_a_step():
    case = mishaps.draw(10216)
    assert case.faults >= {"glitches", "part of a step"}
    estimate = mfioc_ros.fit(case.t, case.x, case.u, **case.options)
    assert "gain" not in estimate.trusted or not is_wrong(estimate, case)
    milder = mishaps.draw(1, {"glitches", "part of a step"})
    assert_trusted(mfioc_ros.fit(milder.t, milder.x, milder.u), milder.K, 0.05)


def test_a_rate_limit_is_no_filter():
    rng = np.random.default_rng(16)
    robot = design(np.diag([-1.0, -2]), np.ones((2, 1)), np.diag([9.0, 4]), np.eye(1), 0.02)
    sent = [np.zeros(1)]

    def slew(u, x):
        sent.append(sent[-1] + np.clip(u - sent[-1], -0.03, 0.03))
        return sent[-1]

    estimate = mfioc_ros.fit(*run(robot, rng, 3000, x0=[0, 0], process=0.01, bend=slew))
    assert_trusted(estimate, robot.K, 1e-6)
    assert says(estimate, "rate limit (0.03 for")


def test_a_delay_that_jitters_is_named():
    rng = np.random.default_rng(17)
    robot = random_robot(rng, 3, 1)
    seen = [np.zeros(1)] * 2

    def late(u, x):
        seen.append(u)
        return seen[rng.choice([-1, -2, -3], p=[0.6, 0.2, 0.2])]

    estimate = mfioc_ros.fit(*run(robot, rng, 3000, x0=np.zeros(3), process=0.01, bend=late))
    assert_trusted(estimate, robot.K, 1e-6)
    assert says(estimate, "delay jitters")


@pytest.mark.parametrize("spelling", ["-0.1:0.3", ["-0.1:0.3"], [(-0.1, 0.3)]])
def test_a_command_that_was_logged_before_its_clamp(spelling):
    rng = np.random.default_rng(6)
    robot = design(np.diag([-1.0, -2]), np.ones((2, 1)), np.diag([9.0, 4]), np.eye(1), 0.02)
    dither = 0.2 * rng.normal(size=(2000, 1))
    t, x, _ = run(robot, rng, 2000, limit=(-0.1, 0.3), added=dither)
    estimate = mfioc_ros.fit(
        t, x, dither - x @ robot.K.T, feedforward=dither, command_limit=spelling
    )
    assert_trusted(estimate, robot.K, 1e-8)
    assert says(estimate, "before its clamp")
    assert estimate.command_limits == pytest.approx(np.array([[-0.1, 0.3]]))
    assert relative_error(estimate.B, robot.B) < 1e-5


def test_a_controller_that_is_switched_off_is_not_saturated():
    rng = np.random.default_rng(7)
    robot = design(np.diag([-1.0, -2]), np.ones((2, 1)), np.diag([9.0, 4]), np.eye(1), 0.02)
    off = np.where(np.arange(3000)[:, None] < 2000, np.nan, -5.0)  # beyond all that came before
    t, x, u = run(robot, rng, 3000, x0=[0, 0], process=0.02, override=0 * off)
    for logged in (u, np.where(np.isnan(off), u, off)):
        assert (
            "gain"
            not in analyse([recording(t, x, logged)], Options(), latest=True).estimate.trusted
        )
        whole = mfioc_ros.fit(t, x, logged)
        assert_trusted(whole, robot.K, 1e-8)
        assert whole.fit["saturated_share"] == 0


def test_a_gain_that_drifts_is_named():
    for seed in range(2):
        case = mishaps.draw(seed, {"gain scheduling"})
        estimate = mfioc_ros.fit(case.t, case.x, case.u)
        assert (estimate.status, estimate.trusted) == ("poor_fit", [])
        assert "gain drifts with" in estimate.message
    assert_trusted_without_the_fault(cartpole(), np.random.default_rng(0))


@pytest.mark.parametrize("band", [0, 0.5])
def test_a_command_that_only_switches_has_no_gain(band):
    def relay(u, x):
        return 10 * np.sign(u) * (np.abs(u) > band)

    rng, robot = np.random.default_rng(18), cartpole()
    estimate = mfioc_ros.fit(*run(robot, rng, 3000, x0=np.zeros(4), process=0.01, bend=relay))
    assert estimate.trusted == []
    assert "on-off" in estimate.message
    assert_trusted_without_the_fault(robot, rng)


def test_a_coarsely_rounded_command_is_no_unlogged_reference():
    rng, robot = np.random.default_rng(19), cartpole()
    step = 1.5 * run(robot, rng, 1000, x0=np.zeros(4), process=0.01)[2].std()
    data = run(
        robot, rng, 3000, x0=np.zeros(4), process=0.01, bend=lambda u, x: step * np.rint(u / step)
    )
    estimate = mfioc_ros.fit(*data)
    assert "command is rounded" in estimate.message
    assert_trusted_without_the_fault(robot, rng)


def test_a_delay_that_is_not_there_is_not_excused_as_a_remnant():
    rng = np.random.default_rng(20)
    robot = random_robot(rng, 2, 1)
    estimate = mfioc_ros.fit(*run(robot, rng, 3000, x0=[0, 0], process=0.01), delay=0.06)
    assert "gain" not in estimate.trusted or relative_error(estimate.K, robot.K) < 0.01
    assert_trusted_without_the_fault(robot, rng)


def test_a_law_that_bends_towards_its_limit_is_not_called_planning():
    rng, robot = np.random.default_rng(21), cartpole()
    limit = 3 * run(robot, rng, 1000, x0=np.zeros(4), process=0.01)[2].std()
    data = run(
        robot, rng, 3000, x0=np.zeros(4), process=0.01, bend=lambda u, x: limit * np.tanh(u / limit)
    )
    assert not says(mfioc_ros.fit(*data), "plans around")
    assert_trusted_without_the_fault(robot, rng)


@pytest.mark.parametrize("process", [1e-3, 1e-2])
def test_a_sine_that_the_robot_follows_is_removed_or_named(process):
    rng, robot = np.random.default_rng(14), cartpole(0.01)
    sine = np.sin(0.04 * np.arange(3000))[:, None]
    t, x, u = run(robot, rng, 3000, x0=np.zeros(4), process=process, added=sine)
    assert_trusted(mfioc_ros.fit(t, x, u), robot.K, 1e-3)
    estimate = mfioc_ros.fit(t, noisy(rng, x, process / 3), u)
    assert estimate.trusted == []
    assert "periodic term at 0.63" in estimate.message


def test_a_sine_that_is_the_only_motion_does_not_pass_for_feedback():
    rng = np.random.default_rng(8)
    robot = random_robot(rng, 2, 1)
    t, x, u = run(robot, rng, 6000, added=np.sin(np.arange(6000)[:, None] * 0.1))
    estimate = mfioc_ros.fit(t[5000:], x[5000:], u[5000:])
    assert estimate.trusted == []
    assert "eriodic dither" in estimate.message
    assert_trusted_without_the_fault(robot, rng)


def test_a_controller_that_plans_around_its_limits_is_named():
    rng, horizon = np.random.default_rng(9), 15
    drawn = random_robot(rng, 4, 2, dt=0.05)
    robot = design(drawn.A - 2 * np.eye(4), 2 * drawn.B, 20 * drawn.Q, drawn.R, 0.05, discrete=True)
    A, B = robot.step
    powers = [np.linalg.matrix_power(A, k) for k in range(horizon + 1)]
    rows = [[powers[i - j] @ B * (j <= i) for j in range(horizon)] for i in range(horizon)]
    root_Q, root_R = (np.kron(np.eye(horizon), np.sqrt(W)) for W in (robot.Q, robot.R))
    moves, free = np.vstack([root_Q @ np.block(rows), root_R]), root_Q @ np.vstack(powers[1:])

    def plan(_, x):
        return lsq_linear(moves, np.r_[-free @ x, np.zeros(2 * horizon)], (-1, 1), "bvls").x[:2]

    force = 1.5 * rng.normal(size=(1200, 4)) * (np.arange(1200) % 120 == 60)[:, None]
    estimate = mfioc_ros.fit(*run(robot, rng, 1200, process=0.01, force=force, bend=plan))
    assert says(estimate, "plans around its limits")
    assert "gain" not in estimate.trusted or relative_error(estimate.K, robot.K) < 0.02
    assert_trusted_without_the_fault(robot, rng)


def test_an_encoder_step_is_no_reset():
    rng = np.random.default_rng(10)
    angle = np.rint(np.cumsum(held(rng, 6000, 1, 300)[:, 0]) * 0.01) * 0.0015
    rate = lfilter([50, -50], [1, -0.9], angle)
    t, x = np.arange(6000) * 0.002, np.c_[angle, rate]
    (only,) = scan(recording(t, x, -x @ [[1.0], [2.0]]), Options())
    assert_trusted(only.estimate, np.array([[1.0, 2.0]]), 1e-8)
    assert not says(only.estimate, "reset")


def test_a_slowly_logged_feedforward_does_not_leak_into_the_gain():
    rng = np.random.default_rng(12)
    robot = design(np.diag([-1.0, -2]), np.ones((2, 1)), np.diag([9.0, 4]), np.eye(1), 0.02)
    integral = 2 * robot.K * [1, 0]
    t, x, u = run(robot, rng, 4000, x0=[0, 0], process=0.01, integral=integral)
    logged = np.repeat((u + x @ robot.K.T)[::10], 10, axis=0)
    least_squares = -np.linalg.lstsq(x, u - logged, rcond=None)[0].T
    assert relative_error(least_squares, robot.K) > 0.05
    estimate = mfioc_ros.fit(t, x, u, feedforward=logged)
    assert_trusted(estimate, robot.K, 0.02)
    assert says(estimate, "logged more slowly")


def test_unlogged_steps_into_saturation_are_not_called_planning():
    rng, robot = np.random.default_rng(13), cartpole()
    reference = held(rng, 3000, 1, 200) * [0.5, 0, 0, 0]
    data = run(robot, rng, 3000, x0=np.zeros(4), process=1e-4, reference=reference, limit=3)
    estimate = mfioc_ros.fit(*data)
    assert not says(estimate, "plans around")
    assert_trusted(estimate, robot.K, 1e-6)


def test_a_skew_shows_in_pushes_that_saturate_the_command():
    case = mishaps.draw(10488)
    assert case.faults >= {"kicks only", "logging skew", "saturation"}
    assert_trusted(mfioc_ros.fit(case.t, case.x, case.u), case.K, 1e-6)


def test_a_state_that_hardly_moves_gives_no_absurd_gain():
    rng = np.random.default_rng(11)
    t, x, u = run(random_robot(rng, 2, 1), rng, 2000, process=0.01)
    x[1000:, 1] = 1e-13 * rng.normal(size=1000)  # a sensor that dies, in a loop that goes on
    estimates = [each.estimate for each in scan(recording(t, x, u), Options())]
    assert all(each.K is None or np.abs(each.K).max() < 1e6 for each in estimates)
    assert_trusted_without_the_fault(cartpole(), rng)


@pytest.mark.slow
def test_a_limit_with_foreign_commands_beyond_it_is_no_dead_band():
    case = mishaps.draw(10686)
    estimate = mfioc_ros.fit(case.t, case.x, case.u, **case.options)
    assert "gain" in estimate.trusted
    assert estimate.output_stage is None
    np.testing.assert_allclose(estimate.K, case.K, rtol=0.05)
