"""Robots that do not care where they stand, and whose weights have low rank."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from benchmarks.regulators import (
    Design,
    lqr_gain,
    random_design,
    relative_error,
    standing_gain,
    standing_robot,
)
from mfioc_ros.inverse import bsum
from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.solve import solve_cost
from mfioc_ros.support.progress import watched_by

time_bases = pytest.mark.parametrize("dt", [None, 0.02], ids=["continuous", "discrete"])


def posed(design, K, **changes):
    n, m = design.B.shape
    units = {"state_scale": np.linspace(0.5, 2, n), "command_scale": np.ones(m)}
    loop = design.A - design.B @ K
    return CostProblem(K, loop, design.discrete, **{"B": design.B, **units, **changes})


def roaming_cartpole(dt, drag):
    """Its weights leave out the place, and with no drag the speed too: a double pole."""
    A = np.array([[0, 1, 0, 0], [0, -drag, -2, 0], [0, 0, 0, 1], [0, 2 * drag, 23.5, 0]])
    B, Q = np.array([[0], [1.0], [0], [-2]]), np.diag([0, 3.0 * bool(drag), 20, 1])
    design, held = Design(A, B, Q, np.eye(1)).sampled(dt), slice(1 if drag else 2, 4)
    gain = lqr_gain(design.A[held, held], design.B[held], Q[held, held], design.R, design.discrete)
    return design, np.pad(gain, ((0, 0), (held.start, 0)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("diagonal", [False, True])
def test_a_standing_robot_is_certified(seed, diagonal):
    design, K = standing_robot(np.random.default_rng(seed), 6, 4, diagonal)
    steps = []
    with watched_by(steps.append):
        found = solve_cost(posed(design, K, diagonal=diagonal))
    assert (found.status, found.converged) == ("ok", True)
    assert len(steps) == found.iterations
    assert relative_error(standing_gain(replace(design, Q=found.Q, R=found.R)), K) < 1e-7
    assert not found.Q[:2].any()
    assert relative_error(found.A, design.A) < 1e-12
    assert not diagonal or relative_error(found.Q, design.Q) < 1e-6


def test_a_standing_robots_noisy_gain_is_accepted():
    random = np.random.default_rng(0)
    design, K = standing_robot(random, 6, 4)
    deviation = 1e-3 * np.abs(K).mean()
    measured = K + deviation * random.standard_normal(K.shape)
    found = solve_cost(posed(design, measured, K_covariance=deviation**2 * np.eye(K.size)))
    assert found.status == "ok"
    assert np.std(standing_gain(replace(design, Q=found.Q, R=found.R)) - K) < 2 * deviation


@pytest.mark.parametrize("changes", [{}, {"B": None, "prior": "least-norm"}])
def test_the_central_path_ends_at_cvxpys_solution(monkeypatch, changes):
    pytest.importorskip("cvxpy")
    from benchmarks.peers import solve_with_cvxpy

    monkeypatch.setattr(bsum, "NEWTON_STEPS_PER_SWEEP", 1)
    monkeypatch.setattr(bsum, "STALLED", (0.0, 0.0))
    problem = random_design(np.random.default_rng(1), 6, 2, zeros=4).problem(**changes)
    found, peer = (
        solve_cost(problem),
        solve_with_cvxpy(
            problem,
        ),
    )
    assert (found.status, found.converged) == ("ok", True)
    assert found.iterations > 6
    assert (np.diff(found.dual_objective) < 1e-12).all()
    assert relative_error(found.Q, peer.Q) < 1e-3


@time_bases
@pytest.mark.parametrize("drag", [0, 0.3])
def test_poles_on_the_edge_of_stability(dt, drag):
    design, K = roaming_cartpole(dt, drag)
    rounded = replace(design, A=design.A + 1e-12 * np.random.default_rng(0).normal(size=(4, 4)))
    found = solve_cost(posed(rounded, K, diagonal=True))
    assert (found.status, found.freedom) == ("ok", 0)
    assert relative_error(found.Q, design.Q) < 1e-6
    for changes in ({}, {"B": None}, {"B": None, "prior": "least-norm"}):
        found = solve_cost(posed(rounded, K, **changes))
        assert found.status == "ok"
        assert relative_error(found.A - found.B @ K, design.A - design.B @ K) < 1e-9
        after = found.P @ (found.A - found.B @ K) if dt else found.P
        assert relative_error(found.B.T @ after, found.R @ K) < 1e-7


@time_bases
@pytest.mark.parametrize(("in_gain", "in_plant"), [(1e-2, 0), (0, 1e-3), (1e-2, 1e-3)])
def test_noise_may_put_an_ignored_pole_on_either_side(dt, in_gain, in_plant):
    random = np.random.default_rng(1)
    (design, K), in_plant = roaming_cartpole(dt, 0.3), in_plant * (dt or 1)
    misses = []
    for _ in range(30):
        A, B = (each + in_plant * random.normal(size=each.shape) for each in (design.A, design.B))
        errors = {
            "K_covariance": in_gain**2 * np.eye(4),
            "plant_covariance": in_plant**2 * np.eye(20),
        }
        measured = K + in_gain * random.normal(size=K.shape)
        found = solve_cost(posed(replace(design, A=A, B=B), measured, diagonal=True, **errors))
        assert (found.status, found.freedom) == ("ok", 0)
        misses.extend(np.diag(np.abs(found.Q - design.Q) > 1.96 * found.Q_std + 1e-9))
        assert found.Q_std[1, 1] < 0.5
    assert np.mean(misses) < 0.1


def test_a_formation_may_drift_as_a_whole():
    A = np.kron([[0, 1], [0, -1.0]], np.eye(2))
    B, apart = np.eye(4)[:, 2:], np.array([[1.0, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    K = lqr_gain(apart @ A @ np.linalg.pinv(apart), apart @ B, np.diag([5.0, 1, 2]), np.eye(2))
    found = solve_cost(posed(Design(A, B, None, None), K @ apart, diagonal=True))
    assert found.status == "ok"
    assert relative_error(found.Q, apart.T @ np.diag([5.0, 1, 2]) @ apart) < 1e-7


def test_a_mode_that_grows_or_that_the_gain_acts_on_is_not_set_aside():
    growing = Design(np.diag([1.0, -1]), np.ones((2, 1)), None, None)
    assert not solve_cost(posed(growing, np.array([[0, 1.0]]))).stabilises
    marginal = Design(scipy.linalg.block_diag(1.0, -1.0), np.eye(2), None, None)
    assert solve_cost(posed(marginal, np.eye(2))).status == "not_optimal"
