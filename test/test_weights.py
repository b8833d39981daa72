"""The designer's weights, through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import solve_ivp

import mfioc_ros
from benchmarks.regulators import lqr_gain, relative_error
from benchmarks.robots import cartpole, decay, design, held, random_robot, run
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation, simulate
from mfioc_ros.verdict import weights_are_usable

BASES = ["continuous", "discrete"]
# With one command a discrete design fits as well, unless the time base is named.
CONTINUOUS = {"structure": "diagonal", "time_base": "continuous"}


def assert_true_weights(estimate, robot, source):
    assert (estimate.status, estimate.dynamics_source) == ("ok", source), estimate.message
    assert estimate.cost_freedom == 0
    assert relative_error(estimate.Q, robot.Q) < 1e-6
    assert relative_error(estimate.R, robot.R) < 1e-6
    assert weights_are_usable(estimate)


@pytest.mark.parametrize("time_base", BASES)
@pytest.mark.parametrize(("n", "m"), [(2, 1), (4, 2), (7, 3), (12, 4)])
@pytest.mark.parametrize("known", ["nothing", "B", "A and B", "discrete B", "discrete A and B"])
def test_exact_data_gives_the_designers_weights(time_base, n, m, known):
    rng = np.random.default_rng(n)
    for _ in range(2):
        drawn = random_robot(rng, n, m)
        drawn.Q[1, 1] = 0
        robot = design(drawn.A, drawn.B, drawn.Q, drawn.R, drawn.dt, time_base == "discrete")
        dither = rng.normal(size=(400, m))
        t, x, u = run(robot, rng, 400, added=dither)
        A, B = robot.step if "discrete" in known else (robot.A, robot.B)
        dynamics = {"B": B} | ({"A": A} if "A" in known else {})
        dynamics |= {"dt": robot.dt} if "discrete" in known else {}
        estimate = mfioc_ros.fit(
            t,
            x,
            u,
            feedforward=dither,
            structure="diagonal",
            time_base=time_base,
            dynamics=None if known == "nothing" else dynamics,
        )
        assert_true_weights(estimate, robot, "identified" if known == "nothing" else "given")
        assert (
            relative_error(estimate.A, robot.step[0] if time_base == "discrete" else robot.A) < 1e-7
        )
        assert estimate.warnings == []


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("robot", [random_robot(np.random.default_rng(5)), cartpole()])
def test_b_alone_serves_whether_or_not_the_command_is_held(robot, sampled):
    rng = np.random.default_rng(0)
    t, x, u = run(robot, rng, 200)
    if not sampled:
        x, u = decay(robot, x[0], t)
    estimate = mfioc_ros.fit(t, x, u, dynamics={"B": robot.B}, **CONTINUOUS)
    assert_true_weights(estimate, robot, "given")
    assert estimate.command_hold == (pytest.approx(robot.dt) if sampled else None)


def test_an_undecided_hold_widens_the_errors_and_can_be_set():
    rng = np.random.default_rng(1)
    robot = random_robot(rng, 2, 1, dt=0.05)
    t, x, u = run(robot, rng, 100)
    options = {"dynamics": {"B": robot.B}, **CONTINUOUS}
    unsure = mfioc_ros.fit(t, x, u, **options)
    assert any("`hold`" in warning for warning in unsure.warnings)
    assert (np.abs(unsure.Q - robot.Q) <= 1.01 * unsure.Q_std + 1e-9).all()
    assert_true_weights(mfioc_ros.fit(t, x, u, hold="sampled", **options), robot, "given")


def test_reference_steps_identify_the_plant():
    rng = np.random.default_rng(2)
    robot = random_robot(rng)
    reference = held(rng, 1000, 4, 100) * [1, 1, 0, 0]
    t, x, u = run(robot, rng, 1000, reference=reference)
    estimate = mfioc_ros.fit(t, x, u, reference=reference, structure="diagonal")
    assert_true_weights(estimate, robot, "identified")
    assert estimate.window["samples"] == 1000


def test_saturation_identifies_the_plant():
    rng = np.random.default_rng(3)
    robot = cartpole()
    t, x, u = run(robot, rng, 400, x0=[1.5, 0, 0.1, 0], limit=3)
    assert_true_weights(mfioc_ros.fit(t, x, u, **CONTINUOUS), robot, "identified")


@pytest.mark.parametrize("length", [1, 5])
@pytest.mark.parametrize("noise", [0, 0.002])
def test_dither_that_was_not_logged_identifies_the_plant(length, noise):
    rng = np.random.default_rng(4)
    robot = random_robot(rng)
    t, x, u = run(robot, rng, 6000, added=held(rng, 6000, 2, length), process=0.002)
    estimate = mfioc_ros.fit(t, x + noise * rng.normal(size=x.shape), u, structure="diagonal")
    assert (estimate.status, estimate.dynamics_source) == ("ok", "identified")
    assert relative_error(estimate.B, robot.B) < 0.03
    assert (np.abs(estimate.K - robot.K) < 4 * estimate.K_std + 1e-9).all()
    assert (np.abs(estimate.Q - robot.Q) <= 4 * estimate.Q_std).all()


def test_an_input_that_was_not_excited_is_named():
    rng = np.random.default_rng(5)
    robot = random_robot(rng)
    dither = rng.normal(size=(500, 2)) * [1, 0]
    t, x, u = run(robot, rng, 500, added=dither)
    estimate = mfioc_ros.fit(t, x, u, feedforward=dither, command=["thrust", "torque"])
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert estimate.excitation["excited_commands"] == ["thrust"]
    assert any("torque did not" in warning for warning in estimate.warnings)
    transition, response = robot.step
    assert (
        relative_error(la.expm(estimate.closed_loop * robot.dt), transition - response @ robot.K)
        < 1e-9
    )


@pytest.mark.slow
def test_logging_noise_is_never_taken_for_excitation():
    rng = np.random.default_rng(6)
    for _ in range(30):
        robot = random_robot(rng)
        t, x, u = run(robot, rng, 2000, process=0.02)
        noise = 10 ** rng.uniform(-3, -1.3, 2)
        x, u = x + noise[0] * rng.normal(size=x.shape), u + noise[1] * rng.normal(size=u.shape)
        estimate = mfioc_ros.fit(t, x, u)
        assert estimate.dynamics_source == "representative"
        assert estimate.excitation["excited_commands"] == []


def test_a_late_actuator_is_allowed_for():
    rng = np.random.default_rng(7)
    robot = random_robot(rng)
    dither = rng.normal(size=(3000, 2))
    t, x, u = run(robot, rng, 3000, added=dither, delay=2, process=1e-4)
    skewed = mfioc_ros.fit(t[:-2], x[:-2], u[2:], feedforward=dither[2:])
    for estimate in (skewed, mfioc_ros.fit(t, x, u, feedforward=dither)):
        assert estimate.dynamics_source == "identified"
        assert relative_error(estimate.B, robot.B) < 0.01
        assert any("take effect 0.04 s" in warning for warning in estimate.warnings)


def test_a_given_model_that_disagrees_is_still_solved_for():
    rng = np.random.default_rng(8)
    nominal = random_robot(rng)
    real = design(nominal.A * 1.15, nominal.B * 0.9, nominal.Q, nominal.R, nominal.dt)
    real.K = nominal.K
    t, x, u = run(real, rng, 300)
    estimate = mfioc_ros.fit(
        t, x, u, dynamics={"A": nominal.A, "B": nominal.B}, structure="diagonal"
    )
    assert_true_weights(estimate, nominal, "given")
    assert any("disagrees with the given dynamics by" in warning for warning in estimate.warnings)


def test_a_gain_that_no_cost_gives_is_not_optimal():
    rng = np.random.default_rng(9)
    robot = random_robot(rng)
    robot.K = robot.K * np.array([[1.5, 0.7, 1, 1.3], [1, 1.4, 0.8, 1]])
    t, x, u = run(robot, rng, 300)
    given = {"A": robot.A, "B": robot.B}
    estimate = mfioc_ros.fit(t, x, u, dynamics=given, structure="diagonal")
    assert estimate.status == "not_optimal"
    assert relative_error(estimate.K, robot.K) < 1e-8
    assert estimate.fit["gain_distance"] > 0.01
    assert "% away" in estimate.message
    flipped = mfioc_ros.fit(t, x, u, dynamics={"A": robot.A, "B": -robot.B})
    assert flipped.status == "not_optimal"
    assert "does not stabilise" in flipped.message


def test_full_weights_are_reported_as_not_unique():
    rng = np.random.default_rng(10)
    robot = random_robot(rng, 3, 2)
    t, x, u = run(robot, rng, 200)
    estimate = mfioc_ros.fit(t, x, u, dynamics={"A": robot.A, "B": robot.B})
    assert (estimate.status, estimate.cost_freedom) == ("ok", 2)
    assert "diagonal" in estimate.message
    assert not weights_are_usable(estimate)


def test_negative_poles_need_discrete_time():
    A, B = np.array([[-0.9, 0.3], [0.1, 0.8]]), np.array([[0.3], [0.2]])
    K = lqr_gain(A, B, np.eye(2), np.eye(1), discrete=True)
    x = np.array([np.linalg.matrix_power(A - B @ K, k) @ [1, 1] for k in range(40)])
    t, u = np.arange(40) * 0.1, -x @ K.T
    continuous = mfioc_ros.fit(t, x, u)
    assert continuous.status == "poor_fit"
    assert "--time-base discrete" in continuous.message
    assert relative_error(continuous.K, K) < 1e-9
    estimate = mfioc_ros.fit(t, x, u, time_base="discrete")
    assert estimate.status == "ok"
    assert (
        relative_error(lqr_gain(estimate.A, estimate.B, estimate.Q, estimate.R, discrete=True), K)
        < 1e-8
    )


def test_millimetres_give_the_same_model_rescaled():
    rng = np.random.default_rng(11)
    robot = random_robot(rng)
    dither = 2 * rng.normal(size=(2000, 2))
    t, x, u = run(robot, rng, 2000, added=dither, process=0.002)
    units = np.array([1000, 1, 1, 1000])
    metres = mfioc_ros.fit(t, x, u, feedforward=dither)
    millimetres = mfioc_ros.fit(t, x * units, u, feedforward=dither)
    assert relative_error(millimetres.B / units[:, None], metres.B) < 1e-7
    assert relative_error(millimetres.Q * np.outer(units, units), metres.Q) < 1e-5
    assert relative_error(millimetres.R, metres.R) < 1e-5


def test_uneven_steps_show_the_hold():
    rng = np.random.default_rng(12)
    robot = random_robot(rng, 3, 1)
    t, x = np.cumsum(rng.uniform(0.01, 0.04, 200)), [rng.normal(size=3)]
    for length in np.diff(t):
        transition, response = replace(robot, dt=length).step
        x.append((transition - response @ robot.K) @ x[-1])
    x = np.array(x)
    estimate = mfioc_ros.fit(t, x, -x @ robot.K.T, dynamics={"B": robot.B}, structure="diagonal")
    assert_true_weights(estimate, robot, "given")


def test_dither_that_glides_under_continuous_feedback():
    rng = np.random.default_rng(13)
    robot, t = random_robot(rng), np.arange(1000) * 0.02
    rates = rng.uniform(0.5, 8, (4, 2))

    def dither(time):
        return np.sin(rates * time).sum(axis=0)

    def motion(time, x):
        return robot.closed_loop @ x + robot.B @ dither(time)

    x = solve_ivp(motion, t[[0, -1]], np.ones(4), t_eval=t, rtol=1e-10, atol=1e-12).y.T
    added = np.array([dither(time) for time in t])
    estimate = mfioc_ros.fit(t, x, added - x @ robot.K.T, feedforward=added, structure="diagonal")
    assert (estimate.status, estimate.command_hold) == ("ok", None)
    assert relative_error(estimate.Q, robot.Q) < 0.03


def test_a_model_typed_to_four_decimals_is_a_near_miss():
    rng = np.random.default_rng(14)
    robot = random_robot(rng)
    typed = {"A": robot.A.round(4), "B": robot.B.round(4)}
    estimate = mfioc_ros.fit(*run(robot, rng, 200), dynamics=typed, structure="diagonal")
    assert estimate.status == "ok"
    assert any("from the nearest optimal gain" in warning for warning in estimate.warnings)
    assert (np.abs(estimate.Q - robot.Q) <= 5 * estimate.Q_std).all()


@pytest.mark.parametrize("how", [{}, {"dither": 1.0}, {"dither": 1.0, "delay": 0.04}])
def test_a_nonlinear_plant_widens_the_errors_of_the_weights(how):
    options = SimOptions(plant="cartpole", **how)
    logged, truth = simulate(options), Simulation(options).expert
    estimate = mfioc_ros.fit(
        logged.t,
        logged.x,
        logged.u,
        feedforward=logged.feedforward,
        structure="diagonal",
        dynamics=None if how else {"B": truth.B},
    )
    assert (estimate.status, estimate.dynamics_source) == ("ok", "identified" if how else "given")
    assert (np.abs(estimate.Q - truth.Q) <= 3 * estimate.Q_std).all()
    assert any("take effect" in warning for warning in estimate.warnings) == ("delay" in how)
