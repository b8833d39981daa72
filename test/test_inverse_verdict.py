"""What the weights prove, and when they are trusted, through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import mfioc_ros
from benchmarks.regulators import Design, random_design, relative_error, side_by_side
from benchmarks.robots import cartpole, design, random_robot, run
from mfioc_ros.inverse.solve import solve_cost
from mfioc_ros.inverse.spare import spare_equations
from mfioc_ros.verdict import describe_weights


def fitted(robot, process=0.0, given=False, seed=0, **options):
    rng, samples = np.random.default_rng(seed), 3000 if process else 300
    dither = 2 * rng.normal(size=(samples, len(robot.K)))
    t, x, u = run(robot, rng, samples, added=dither, process=process)
    options = {"dynamics": {"A": robot.A, "B": robot.B} if given else None, **options}
    return mfioc_ros.fit(t, x, u, feedforward=dither, structure="diagonal", **options)


def redesigned(robot, discrete):
    return design(robot.A, robot.B, robot.Q, robot.R, robot.dt, discrete)


@pytest.mark.parametrize("discrete", [False, True])
def test_with_one_command_only_the_user_can_name_the_time_base(discrete):
    robot = redesigned(cartpole(dt=0.005), discrete)
    for unsettled in (None, "auto"):
        estimate = fitted(robot, time_base=unsettled)
        assert (estimate.status, estimate.time_base) == ("ok", "continuous")
        assert "weights" not in estimate.trusted
        assert "A discrete design explains K as well" in estimate.message
        assert describe_weights(estimate)[0] == "Weights: not confirmed"
    named = fitted(robot, time_base="discrete" if discrete else "continuous")
    assert "weights" in named.trusted
    assert relative_error(named.Q, robot.Q) < 1e-6
    assert named.spare_equations == 0
    assert "would be optimal" in describe_weights(named)[0]


def test_auto_takes_the_time_base_of_a_discrete_model():
    robot = redesigned(cartpole(dt=0.005), discrete=True)
    dynamics = dict(zip("AB", robot.step, strict=True), dt=robot.dt)
    estimate = fitted(robot, dynamics=dynamics, time_base="auto")
    assert (estimate.time_base, "weights" in estimate.trusted) == ("discrete", False)
    assert relative_error(estimate.Q, robot.Q) < 1e-6


@pytest.mark.parametrize("process", [0, 1e-5])
@pytest.mark.parametrize("time_base", ["continuous", "discrete"])
def test_spare_equations_tell_the_time_base(time_base, process):
    robot = random_robot(np.random.default_rng(1), dt=0.05, discrete=time_base == "discrete")
    estimate = fitted(robot, process, time_base="auto")
    assert (estimate.time_base, estimate.spare_equations) == (time_base, 3)
    assert "weights" in estimate.trusted
    assert relative_error(estimate.Q, robot.Q) < 1e-6 + 1e3 * process
    assert f"A {time_base} design fits, and" in estimate.message
    assert describe_weights(estimate)[0] == "Weights: the controller's own"
    unnamed = fitted(robot, process)
    assert unnamed.time_base == "continuous"
    assert ("weights" in unnamed.trusted) == (time_base == "continuous")
    assert ("set `time_base`" in unnamed.message) == (time_base == "discrete")


def test_errors_that_cover_both_time_bases_keep_the_trust():
    robot = random_robot(np.random.default_rng(2), dt=0.002, discrete=True)
    estimate = fitted(robot, process=5e-4)
    assert "weights" in estimate.trusted
    assert "Both a continuous and a discrete design fit" in estimate.message
    assert (np.abs(estimate.Q - robot.Q) <= 3.5 * estimate.Q_std).all()


@pytest.mark.parametrize("commands", [1, 2])
def test_a_contradicted_model_needs_spare_equations(commands):
    nominal = random_robot(np.random.default_rng(3), 3, commands)
    real = replace(nominal, B=1.3 * nominal.B)
    estimate = fitted(real, dynamics={"A": nominal.A, "B": nominal.B}, time_base="continuous")
    assert relative_error(estimate.Q, nominal.Q) < 1e-6
    assert ("weights" in estimate.trusted) == (commands == 2)
    assert ("contradicts" in estimate.message) == (commands == 1)


@pytest.mark.parametrize("process", [0, 1e-3])
def test_axes_that_do_not_interact_are_groups(process):
    rng = np.random.default_rng(4)
    axes = [random_robot(rng, 2, 1), random_robot(rng, 3, 2)]
    whole = side_by_side(axes)
    robot = design(whole.A, whole.B, whole.Q, whole.R, 0.02)
    estimate = fitted(robot, process, time_base="continuous")
    assert estimate.weight_groups == [["x1", "x2", "u1"], ["x3", "x4", "x5", "u2", "u3"]]
    assert (estimate.cost_freedom, estimate.spare_equations) == (1, 2)
    assert "weights" not in estimate.trusted
    R, true = estimate.R.diagonal(), robot.R.diagonal()
    scales = np.repeat([R[0] / true[0], R[1:].sum() / true[1:].sum()], [2, 3])
    error = np.abs(estimate.Q - scales * robot.Q)
    assert (error <= 3.5 * estimate.Q_std + 1e-7).all()
    assert np.median(estimate.Q_std.diagonal() / estimate.Q.diagonal()) < 0.05
    most = np.concatenate([3 * axes[0].Q.diagonal(), 1.5 * axes[1].Q.diagonal()])
    low, high = estimate.Q_range.T
    assert not low.any()
    assert (high > 0.97 * most).all()
    assert np.median(high / most) < 1 + 1e-6 + 200 * process


def test_a_mixer_makes_no_spare_equations():
    random = np.random.default_rng(5)
    axes = side_by_side([random_design(random, 2, 1, diagonal=True) for _ in range(2)])
    mixed = replace(axes, B=axes.B @ [[1, 1], [1, -1]])
    assert solve_cost(mixed.problem(diagonal=True)).freedom == 0
    assert spare_equations(mixed.problem(diagonal=True)) == 0
    for n, m in ((2, 2), (4, 2), (5, 3)):
        coupled = random_design(random, n, m, diagonal=True)
        assert spare_equations(coupled.problem(diagonal=True)) == (n - 1) * (m - 1)
        assert spare_equations(coupled.problem()) == 0


def test_weights_that_trade_off_have_ranges():
    # The third state answers the command as the second does, but for the phase.
    A = np.array([[0, 1, 0], [0, -1, 0], [0, 4, -2.0]])
    plant = Design(A, np.array([[0], [1], [0.0]]), np.diag([3.0, 1, 2]), np.eye(1))
    into = np.array([[1, 0, 0], [0, 1, 0], [0, -1, 1.0]])
    plant = replace(plant, A=into @ A @ np.linalg.inv(into), B=into @ plant.B)
    found = solve_cost(plant.problem(diagonal=True, state_scale=np.array([0.1, 1, 5])))
    assert (found.status, found.freedom, found.Q_std) == ("ok", 1, None)
    np.testing.assert_allclose(found.ranges, [[3, 3], [0, 3], [0, 3], [1, 1]], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "Q", "R"), [("lqr", [1, 1, 1], [1, 1]), ("lqi", [100, 10, 500, 5, 1], [10, 1])]
)
def test_the_helicopters_weights(data_dir, name, Q, R):
    log = scipy.io.loadmat(data_dir / f"recordings/helicopter/{name}.mat")["data"]
    model = {"A": np.diag([1.0, 0], 1), "B": np.array([[0, 0], [0, 0.528485], [0.0850455, 0]])}
    options = {"dynamics": model, "structure": "diagonal", "law": "auto"}
    signals = log[0], log[[5, 6, 8]].T, log[[4, 3]].T
    estimate = mfioc_ros.fit(*signals, reference=[log[1], 0, log[2]], **options)
    assert (estimate.status, estimate.cost_freedom, estimate.spare_equations) == ("ok", 1, 0)
    assert sum(map(len, estimate.weight_groups)) == len(Q) + len(R)
    for command, group in enumerate(estimate.weight_groups):
        states = [estimate.state_names.index(state) for state in group[:-1]]
        ratios = estimate.Q.diagonal()[states] / estimate.R[command, command]
        np.testing.assert_allclose(ratios, np.take(Q, states) / R[command], rtol=0.01)
