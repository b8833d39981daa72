"""The conic solver against CVXPY and against its own guarantee."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.bound import sublinear_bound
from benchmarks.regulators import built_in, random_design, relative_error
from mfioc_ros.inverse.solve import solve_cost


def solve_with_cvxpy(problem):
    pytest.importorskip("cvxpy")
    from benchmarks import peers

    return peers.solve_with_cvxpy(problem, "SCS", eps=1e-11)


def with_an_active_cone(seed, n=6, m=2):
    random = np.random.default_rng(seed)
    while True:
        design = random_design(random, n, m, zeros=n - m)
        if solve_cost(design.problem()).iterations > 1:
            return design


@pytest.mark.parametrize("accelerated", [False, True])
def test_least_norm_on_the_papers_example_descends_to_cvxpys_solution(accelerated):
    problem = built_in("paper").problem(B=None, prior="least-norm", accelerated=accelerated)
    solution = solve_cost(problem)
    assert (solution.status, solution.converged) == ("ok", True)
    assert solution.iterations == len(solution.dual_objective) > (3 if accelerated else 20)
    objective = np.array(solution.dual_objective)
    assert (np.diff(objective) < 1e-12).all()
    assert objective[0] > objective[-1] + 1e-3
    assert (objective - objective[-1] <= sublinear_bound(solution)).all()
    peer = solve_with_cvxpy(problem)
    for name in "QRP":
        assert relative_error(getattr(solution, name), getattr(peer, name)) < 1e-7


@pytest.mark.parametrize("dt", [None, 0.3])
@pytest.mark.parametrize("seed", range(5))
def test_an_active_cone_gives_cvxpys_solution(seed, dt):
    problem = with_an_active_cone(seed).sampled(dt).problem()
    solution = solve_cost(problem)
    assert (solution.status, solution.converged) == ("ok", True)
    assert solution.multipliers.any()
    assert (np.diff(solution.dual_objective) < 1e-12).all()
    peer = solve_with_cvxpy(problem)
    assert relative_error(solution.Q, peer.Q) < 1e-6
    assert relative_error(solution.R, peer.R) < 1e-6


def test_plain_sweeps_reach_the_accelerated_answer():
    problem = with_an_active_cone(0, n=3).problem()
    fast, plain = solve_cost(problem), solve_cost(replace(problem, accelerated=False))
    assert plain.converged
    assert plain.iterations > fast.iterations
    assert relative_error(plain.Q, fast.Q) < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_saves_iterations_and_changes_nothing(seed):
    design = with_an_active_cone(seed, n=12, m=4)
    moved = replace(design, A=design.A * 1.002).problem()
    cold, warm = solve_cost(moved), solve_cost(moved, solve_cost(design.problem()))
    assert warm.iterations <= cold.iterations / 2
    assert relative_error(warm.Q, cold.Q) < 1e-8


@pytest.mark.parametrize("n", [4, 6])
def test_a_warm_start_from_another_problem_does_no_harm(n):
    problem = with_an_active_cone(0).problem()
    stranger = solve_cost(with_an_active_cone(1, n).problem())
    misleading = replace(stranger, multipliers=1e4 * stranger.multipliers)
    solution = solve_cost(problem, misleading)
    assert solution.dual_objective[0] <= 0
    assert relative_error(solution.Q, solve_cost(problem).Q) < 1e-8
