"""`solve_cost` on exact gains, against SciPy's Riccati solvers and the designer's own weights."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.regulators import (
    Design,
    built_in,
    lqr_gain,
    random_design,
    relative_error,
    side_by_side,
)
from mfioc_ros.inverse import solve as solve_module
from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.solve import solve_cost

seeds = st.integers(0, 2**32 - 1)
quickly = settings(max_examples=40, derandomize=True, deadline=None)
time_bases = pytest.mark.parametrize("dt", [None, 0.1], ids=["continuous", "discrete"])


def assert_certified(problem, solution, tolerance=1e-7):
    assert solution.status == "ok"
    gain = lqr_gain(solution.A, solution.B, solution.Q, solution.R, problem.discrete)
    assert relative_error(gain, problem.K) < tolerance
    assert relative_error(solution.A - solution.B @ problem.K, problem.closed_loop) < 1e-9
    assert solution.R.trace() == pytest.approx(len(solution.R))
    assert np.linalg.eigvalsh(solution.R)[0] > 0
    assert np.linalg.eigvalsh(solution.Q)[0] >= -1e-11 * np.linalg.norm(solution.Q)


@pytest.mark.parametrize(
    ("changes", "freedom"),
    [({"B": None}, 8), ({"B": None, "diagonal": True}, 4), ({}, 2)],
)
def test_freedom_of_the_papers_example(changes, freedom):
    problem = built_in("paper").problem(**changes)
    solution = solve_cost(problem)
    assert_certified(problem, solution, 1e-12)
    assert solution.freedom == freedom
    assert solution.Q_std is None


@pytest.mark.parametrize("prior", [(None, None), "least-norm"])
def test_solution_satisfies_the_papers_linear_system(prior):
    design = built_in("paper")
    solution = solve_cost(design.problem(B=None, prior=prior))
    K, F, n = design.K, design.closed_loop, 3
    states = np.stack([scipy.linalg.expm(F * t) @ [-0.746, 1.231, 0.548] for t in range(8)], axis=1)
    derivatives = [np.linalg.matrix_power(F, order) @ states for order in range(n + 1)]
    before, after = np.hstack(derivatives[:-1]), np.hstack(derivatives[1:])
    one, zero, gain = np.eye(n * n), np.zeros((n * n, n * n)), np.kron(K.T, K.T)
    transpose = one[np.arange(n * n).reshape(n, n).T.ravel()]
    data = np.hstack([-np.kron(after.T, np.eye(n)), np.kron(before.T, np.eye(n))])
    omega = np.block(
        [
            [transpose + one, -gain, one, zero, zero],
            [transpose, -gain, zero, zero, -one],
            [np.zeros((len(data), 2 * n * n + 4)), data],
        ]
    )
    P = solution.P
    blocks = [solution.A.T @ P, solution.R, solution.Q, P, P @ F]
    xi = np.concatenate([block.ravel(order="F") for block in blocks])
    assert np.linalg.norm(omega @ xi) < 1e-12 * np.linalg.norm(xi)


@time_bases
def test_a_hundred_random_plants_get_a_representative(dt):
    random = np.random.default_rng(0)
    for _ in range(100):
        problem = random_design(random, 3, 2).sampled(dt).problem(B=None)
        assert_certified(problem, solve_cost(problem), 1e-9)


@quickly
@given(seeds, st.integers(1, 6), st.integers(1, 4), st.booleans(), st.booleans())
def test_any_stable_loop_has_a_representative_at_the_prior(seed, n, m, discrete, diagonal):
    random = np.random.default_rng(seed)
    F, K = random.standard_normal((n, n)), random.standard_normal((m, n))
    poles = np.linalg.eigvals(F)
    F = 0.9 * F / np.abs(poles).max() if discrete else F - (poles.real.max() + 0.1) * np.eye(n)
    prior = random_design(random, n, m, diagonal)
    scales = 10 ** random.uniform(-1, 1, n), 10 ** random.uniform(-1, 1, m)
    problem = CostProblem(
        K, F, discrete, *scales, diagonal=diagonal, prior=(7 * prior.Q, 7 * prior.R)
    )
    solution = solve_cost(problem)
    assert_certified(problem, solution, 1e-6)
    assert relative_error(solution.Q, prior.Q) < 1e-12
    assert relative_error(solution.R, prior.R) < 1e-12
    assert solution.iterations == 1


def test_default_prior_is_the_inverse_variances():
    x, u = np.array([1e-3, 1.0, 1e3]), np.array([1.0, 2.0])
    solution = solve_cost(built_in("paper").problem(B=None, state_scale=x, command_scale=u))
    np.testing.assert_allclose(solution.Q, 1.6 * np.diag(x**-2))
    np.testing.assert_allclose(solution.R, 1.6 * np.diag(u**-2))


@time_bases
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 3), (3, 2), (4, 1), (6, 2), (12, 2), (12, 4)])
def test_diagonal_weights_are_recovered_with_their_zeros(n, m, dt):
    random = np.random.default_rng(n + m)
    for zeros in [0, n // 3, n // 2] * 3:
        design = random_design(random, n, m, diagonal=True, zeros=zeros).sampled(dt)
        solution = solve_cost(design.problem(diagonal=True))
        assert (solution.status, solution.freedom) == ("ok", 0)
        assert relative_error(solution.Q, design.Q) < 1e-6
        assert relative_error(solution.R, design.R) < 1e-6
        assert solution.Q_std.max() < 1e-4


def test_weights_that_rounding_blurs_come_with_standard_errors():
    random = np.random.default_rng(3)
    designs = [random_design(random, 12, 1, diagonal=True) for _ in range(10)]
    solutions = [solve_cost(design.problem(diagonal=True)) for design in designs]
    for design, solution in zip(designs, solutions, strict=True):
        if solution.freedom == 0:
            assert np.abs(solution.Q - design.Q).max() < 1e-6 + 10 * solution.Q_std.max()
    assert any(solution.freedom == 0 and solution.Q_std.any() for solution in solutions)


@time_bases
@pytest.mark.parametrize("count", [2, 3, 4])
def test_each_further_sub_system_adds_a_scale(count, dt):
    random = np.random.default_rng(count)
    parts = [random_design(random, 3, 1, diagonal=True, zeros=1) for _ in range(count)]
    problem = side_by_side(parts).sampled(dt).problem(diagonal=True)
    solution = solve_cost(problem)
    assert_certified(problem, solution)
    assert (solution.freedom, len(solution.groups)) == (count - 1, count)
    for index, part in enumerate(parts):
        weights = solution.Q.diagonal()[3 * index : 3 * index + 3] / solution.R[index, index]
        np.testing.assert_allclose(weights, part.Q.diagonal(), atol=1e-6)
        members = np.flatnonzero(solution.groups[index])
        assert set(members) >= {*(3 * index + np.flatnonzero(part.K[0])), 3 * count + index}


@quickly
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([(None, None), "least-norm"]))
def test_other_units_give_the_same_model_rescaled(seed, known, diagonal, prior):
    random = np.random.default_rng(seed)
    design = random_design(random, 4, 2, diagonal, zeros=1)
    problem = design.problem(diagonal=diagonal, prior=prior, B=design.B if known else None)
    x, u = 10 ** random.uniform(-3, 3, 4), 10 ** random.uniform(-3, 3, 2)
    rescaled = replace(
        problem,
        K=u[:, None] * problem.K / x,
        closed_loop=x[:, None] * problem.closed_loop / x,
        B=x[:, None] * design.B / u if known else None,
        state_scale=x,
        command_scale=u,
    )
    first, second = solve_cost(problem), solve_cost(rescaled)
    assert (first.status, second.status, first.freedom) == ("ok", "ok", second.freedom)
    R = second.R * np.outer(u, u)
    factor = 2 / R.trace()
    assert relative_error(factor * R, first.R) < 1e-6
    np.testing.assert_allclose(factor * second.Q * np.outer(x, x), first.Q, rtol=1e-6, atol=1e-6)
    assert relative_error(second.B / x[:, None] * u, first.B) < 1e-6


@pytest.mark.parametrize("name", ["cartpole", "quadrotor"])
@pytest.mark.parametrize("dt", [None, 1e-2, 1e-4])
@pytest.mark.parametrize("diagonal", [False, True])
def test_robots_that_weigh_only_positions_lie_on_the_cones_edge(name, dt, diagonal):
    robot = built_in(name)
    positions = np.arange(len(robot.A)) < len(robot.A) // 2
    problem = replace(robot, Q=robot.Q * positions).sampled(dt).problem(diagonal=diagonal)
    assert_certified(problem, solve_cost(problem), 2e-6)


def test_poles_spread_over_decades():
    A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [26, -20, 0, 0], [-25, 75, 0, 0.0]])
    acrobot = Design(A, np.array([[0], [0], [-35], [90.0]]), np.diag([1, 1, 50, 50.0]), np.eye(1))
    poles = np.abs(np.linalg.eigvals(acrobot.closed_loop))
    assert poles.max() > 1e3 * poles.min()
    for problem in (acrobot.problem(B=None), acrobot.problem(), acrobot.problem(diagonal=True)):
        solution = solve_cost(problem)
        assert_certified(problem, solution)
    assert relative_error(solution.Q, acrobot.Q) < 1e-6


@pytest.mark.parametrize("kind", ["singular", "negative", "costless mode", "repeated input"])
def test_degenerate_discrete_loops(kind):
    design = replace(random_design(np.random.default_rng(1), 4, 2, diagonal=True), discrete=True)
    if kind == "negative":
        design.A[:] = -np.diag([0.3, 0.6, 0.9, 1.2])
        poles = np.linalg.eigvals(design.closed_loop)
        assert ((poles.imag == 0) & (poles.real < 0)).any()
    elif kind == "repeated input":
        design.B[:, 1] = design.B[:, 0]
    else:
        design.A[:, 0] = 0
        if kind == "costless mode":
            design.A[0, 0], design.Q[0, 0] = 0.5, 0
    for problem in (design.problem(B=None), design.problem(), design.problem(diagonal=True)):
        solution = solve_cost(problem)
        assert_certified(problem, solution)
    assert solution.freedom == 0
    assert relative_error(solution.Q, design.Q) < 1e-9


def test_no_cost_gives_a_deadbeat_gain():
    problem = CostProblem(np.ones((1, 1)), np.zeros((1, 1)), True, np.ones(1), np.ones(1))
    assert solve_cost(problem).status == "not_optimal"


@pytest.mark.parametrize("diagonal", [False, True])
def test_a_gain_below_kalmans_margin_is_not_optimal(diagonal):
    # For x' = x + u every LQR gain is at least 2, so 1.5 stabilises but is a third short.
    one = np.ones((1, 1))
    solution = solve_cost(CostProblem(1.5 * one, -0.5 * one, False, one[0], one[0], one, diagonal))
    assert solution.status == "not_optimal"
    assert solution.gain_distance == pytest.approx(1 / 3, rel=1e-3)


def test_full_weights_are_not_passed_off_as_diagonal():
    design = built_in("paper")
    solution = solve_cost(design.problem(diagonal=True))
    gain = lqr_gain(solution.A, solution.B, solution.Q, solution.R)
    assert solution.status == "not_optimal"
    assert solution.gain_distance == pytest.approx(relative_error(gain, design.K))
    assert solve_cost(design.problem(diagonal=True, tolerance=1.0)).status == "ok"


@pytest.mark.parametrize("known", [False, True])
def test_the_certificate_catches_a_faulty_recovery(monkeypatch, known):
    fit_exactly = solve_module.fit_exactly
    monkeypatch.setattr(solve_module, "_representative_input", lambda *_: np.ones((3, 2)))
    monkeypatch.setattr(
        solve_module,
        "fit_exactly",
        lambda problem, warm: fit_exactly(problem, warm)._replace(weights=problem.prior),
    )
    design = built_in("paper")
    problem = design.problem(B=design.B if known else None)
    solution = solve_cost(problem)
    if known:  # the search for the nearest gain takes over
        assert_certified(problem, solution)
    else:
        assert solution.status != "ok"
