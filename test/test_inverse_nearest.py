"""`solve_cost` on gains and plants that carry errors of a known covariance."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from benchmarks.regulators import built_in, lqr_gain, random_design, relative_error, side_by_side
from mfioc_ros.inverse.solve import solve_cost


def measured(random, design, in_gain, in_plant, **changes):
    """The problem with correlated errors of these deviations, and their covariances."""

    def disturb(truth, deviation):
        root = deviation * random.standard_normal((truth.size, 2 * truth.size))
        root /= np.sqrt(2 * truth.size)
        error = root @ random.standard_normal(2 * truth.size)
        return truth + error.reshape(truth.shape), root @ root.T if deviation else None

    K, K_covariance = disturb(design.K, in_gain)
    plant, plant_covariance = disturb(np.hstack([design.A, design.B]), in_plant)
    A, B = np.hsplit(plant, [len(plant)])
    return replace(
        design.problem(B=B, **changes),
        K=K,
        closed_loop=A - B @ K,
        K_covariance=K_covariance,
        plant_covariance=plant_covariance,
    )


@pytest.mark.parametrize(
    ("dt", "in_gain", "in_plant"), [(None, 5e-3, 0), (None, 3e-3, 1e-3), (0.1, 0, 1e-4)]
)
def test_intervals_cover_the_true_weights(dt, in_gain, in_plant):
    random = np.random.default_rng(0)
    covered, errors = [], []
    for _ in range(120):
        design = random_design(random, 4, 2, diagonal=True).sampled(dt)
        solution = solve_cost(measured(random, design, in_gain, in_plant, diagonal=True))
        assert solution.status == "ok"
        if solution.freedom == 0:
            error = np.r_[(solution.Q - design.Q).diagonal(), solution.R[0, 0] - design.R[0, 0]]
            deviation = np.r_[solution.Q_std.diagonal(), solution.R_std[0, 0]]
            covered.append(np.abs(error) < 1.96 * deviation)
            errors.append(np.abs(error[:4]) / design.Q.diagonal())
    assert len(covered) >= 115
    assert 0.92 < np.mean(covered) < 0.98
    assert np.median(errors) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_gain_is_the_nearest_in_the_metric_of_its_covariance(seed):
    random = np.random.default_rng(seed)
    design = random_design(random, 4, 2, diagonal=True, zeros=2)
    problem = measured(random, design, 0.02, 0, diagonal=True)
    root = np.linalg.cholesky(problem.K_covariance)

    def gap(weights):
        Q, R = np.diag(weights[:4]), np.diag([weights[4], 2 - weights[4]])
        return np.linalg.solve(root, (lqr_gain(design.A, design.B, Q, R) - problem.K).ravel())

    start = np.r_[design.Q.diagonal() + 0.01, design.R[0, 0]]
    best = scipy.optimize.least_squares(gap, start, bounds=(1e-9, np.inf))
    solution = solve_cost(problem)
    assert solution.status == "ok"
    assert solution.gain_sigmas**2 == pytest.approx(2 * best.cost, abs=0.02)
    assert (np.abs(solution.Q.diagonal() - best.x[:4]) < 0.2 * solution.Q_std.diagonal()).all()


@pytest.mark.parametrize("dt", [None, 0.1])
def test_an_uncertain_plant_moves_to_where_an_exact_gain_is_optimal(dt):
    random = np.random.default_rng(1)
    design = random_design(random, 6, 2, diagonal=True).sampled(dt)
    problem = measured(random, design, 0, 1e-4, diagonal=True)
    solution = solve_cost(problem)
    gain = lqr_gain(solution.A, solution.B, solution.Q, solution.R, design.discrete)
    assert relative_error(gain, design.K) < 1e-6
    A = problem.closed_loop + problem.B @ problem.K
    move = np.hstack([solution.A - A, solution.B - problem.B]).ravel()
    sigmas = np.sqrt(move @ np.linalg.solve(problem.plant_covariance, move))
    assert sigmas == pytest.approx(solution.gain_sigmas, rel=0.01)


@pytest.mark.parametrize(("stated", "real"), [(1e-13, 1e-13), (1e-13, 1e-9), (1e-8, 1e-8)])
def test_nearly_exact_data_gives_the_exact_answer(stated, real):
    random = np.random.default_rng(2)
    for zeros in (0, 1, 2, 3):
        design = random_design(random, 6, 2, diagonal=True, zeros=zeros)
        problem = measured(random, design, real, 0, diagonal=True)
        singular = stated**2 * np.diag(np.arange(12.0) - 1e-6)
        solution = solve_cost(replace(problem, K_covariance=singular))
        assert (solution.status, solution.freedom) == ("ok", 0)
        assert relative_error(solution.Q, design.Q) < 1e-6


@pytest.mark.parametrize(("in_gain", "in_plant"), [(1e-12, 1e-12), (1e-2, 0), (0, 1e-3)])
def test_noise_does_not_pin_the_scales_of_sub_systems(in_gain, in_plant):
    random = np.random.default_rng(3)
    covered = []
    for count in [2, 3, 4] * 10:
        parts = [random_design(random, 2, 1, diagonal=True) for _ in range(count)]
        design = side_by_side(parts)
        solution = solve_cost(measured(random, design, in_gain, in_plant, diagonal=True))
        assert (solution.status, solution.freedom) == ("ok", count - 1)
        scales = np.repeat(solution.R.diagonal(), 2)
        error = np.abs(solution.Q.diagonal() - design.Q.diagonal() * scales)
        covered.extend(error < 1.96 * solution.Q_std.diagonal())
        assert (design.Q.diagonal() * count < 1.1 * solution.ranges[:-count, 1]).mean() > 0.7
    assert np.mean(covered) > 0.9
    assert in_gain == in_plant or np.mean(covered) < 0.99


@pytest.mark.parametrize("name", ["cartpole", "quadrotor"])
@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("deviation", [1e-7, 1e-3])
def test_a_noisy_gain_just_outside_the_cone_is_accepted(name, diagonal, deviation):
    random = np.random.default_rng(4)
    robot = built_in(name)
    robot = replace(robot, Q=robot.Q * (np.arange(len(robot.A)) < len(robot.A) // 2))
    for _ in range(3):
        problem = measured(random, robot, deviation, 0, diagonal=diagonal)
        solution = solve_cost(problem)
        assert solution.status == "ok"
        gain = lqr_gain(solution.A, solution.B, solution.Q, solution.R)
        assert np.abs(gain - problem.K).max() < 5 * deviation + 1e-6 * np.linalg.norm(gain)


@pytest.mark.parametrize("in_plant", [0, 1e-4])
@pytest.mark.parametrize("diagonal", [False, True])
def test_a_gain_far_outside_its_error_bars_is_not_optimal(diagonal, in_plant):
    random = np.random.default_rng(5)
    design = random_design(random, 4, 2, diagonal=True)
    design = replace(design, A=design.A + 3 * np.eye(4))
    problem = measured(random, design, 1e-3, in_plant, diagonal=diagonal)
    # So weak a gain still stabilises, but has less than the gain margin that LQR guarantees.
    K = 0.7 * problem.K
    F = problem.closed_loop + problem.B @ (problem.K - K)
    solution = solve_cost(replace(problem, K=K, closed_loop=F))
    assert solution.status == "not_optimal"
    assert solution.gain_sigmas > 10
    assert relative_error(solution.A, F + problem.B @ K) < 1e-12
    gain = lqr_gain(solution.A, solution.B, solution.Q, solution.R)
    assert solution.gain_distance == pytest.approx(relative_error(gain, K), rel=1e-3)


def test_standard_errors_follow_a_change_of_units():
    random = np.random.default_rng(6)
    problem = measured(random, random_design(random, 3, 2, True), 1e-3, 1e-3, diagonal=True)
    x = np.array([1000.0, 1, 1])
    gain, plant = np.tile(1 / x, 2), np.outer(x, 1 / np.r_[x, 1, 1]).ravel()
    millimetres = replace(
        problem,
        K=problem.K / x,
        closed_loop=x[:, None] * problem.closed_loop / x,
        B=x[:, None] * problem.B,
        state_scale=x,
        K_covariance=problem.K_covariance * np.outer(gain, gain),
        plant_covariance=problem.plant_covariance * np.outer(plant, plant),
    )
    first, second = solve_cost(problem), solve_cost(millimetres)
    np.testing.assert_allclose(second.Q * x**2, first.Q, rtol=1e-7)
    np.testing.assert_allclose(second.Q_std * x**2, first.Q_std, rtol=1e-7)
