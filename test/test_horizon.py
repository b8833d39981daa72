"""MPC, and the designs that pass for stationary LQR."""

import numpy as np
import pytest
from test_schedule import assert_weights, fit, reloaded

import mfioc_ros
from benchmarks.designs import DT, controller, held, lqr, predictive, random_plant, random_weights
from mfioc_ros import InputError
from mfioc_ros.controller.planner import Planner
from mfioc_ros.controller.stored import control_law


@pytest.mark.parametrize("seed", range(6))
def test_the_planner_agrees_with_scipy_and_its_derivative_with_differences(seed):
    rng = np.random.default_rng(seed)
    n, m, steps = rng.integers(2, 5), rng.integers(1, 4), int(rng.integers(2, 12))
    (A, B), (Q, R), limit = held(*random_plant(rng, n, m)), random_weights(rng, n, m), np.ones(m)
    x, weights = rng.normal(0, 2, (20, n)), [np.diag(Q), np.diag(3 * Q), np.diag(R)]
    planner = Planner(A, B, *weights, steps)
    plans, move = (
        planner.plan(x, -limit, limit),
        controller(A, B, Q, R, weights[1], steps, limit)[0],
    )
    assert plans.sides.any()
    assert plans.u[:, :m] == pytest.approx(np.array([move(each) for each in x]), abs=1e-8)
    for k, slope in enumerate(planner.sensitivity(x, plans)):
        nudged = [each.copy() for each in weights]
        nudged[k][0, 0] += 1e-6
        change = Planner(A, B, *nudged, steps).first_moves(x, -limit, limit) - plans.u[:, :m]
        assert slope[..., 0, 0] == pytest.approx(change / 1e-6, abs=1e-4)


def test_an_mpc_is_recovered_saved_and_run():
    log = predictive(np.random.default_rng(0), count=500, steps=7, reach=1.5)
    estimate = reloaded(fit(log))
    assert_weights(estimate, log, 1e-4)
    assert (estimate.horizon["candidates"], estimate.horizon["terminal"]) == ([7], "Q")
    assert estimate.command_limits[:, 1] == pytest.approx(log.truth["limit"])
    assert estimate.commands(log.t, log.x) == pytest.approx(log.u, abs=1e-5)
    clipped = np.clip(-log.x @ estimate.K.T, *estimate.command_limits.T)
    worst = np.abs(clipped - log.u).max(axis=1).argmax()
    law = control_law(estimate)
    assert law.step(law.start(), log.x[worst]) == pytest.approx(log.u[worst], abs=1e-5)
    assert clipped[worst] != pytest.approx(log.u[worst], abs=1e-3)
    assert estimate.reproduce(log.t[:2], log.x[worst])[1][0] == pytest.approx(
        log.u[worst], abs=0.01
    )


@pytest.mark.parametrize("terminal", ["Q", "riccati", "own"])
def test_a_named_horizon_gives_the_weights_and_the_terminal_cost(terminal):
    rng = np.random.default_rng(1)
    log = predictive(rng, count=500, steps=8, terminal=terminal, reach=1.5).with_noise(rng, 0.002)
    estimate = fit(log, horizon=8)
    assert_weights(estimate, log, 0.05)
    assert estimate.horizon["terminal"] == terminal
    final = np.diag(log.truth["Q_final"])
    assert np.diag(estimate.horizon["Q_final"]) == pytest.approx(final, rel=0.1)


@pytest.mark.slow
def test_clipped_lqr_gets_no_horizon():
    rng = np.random.default_rng(2)
    log = predictive(rng, count=500, terminal="clipped", reach=1.5).with_noise(rng, 0.01)
    estimate = fit(log)
    assert estimate.horizon is None
    assert_weights(estimate, log, 0.05)


def test_a_bound_on_a_state_is_named():
    log = predictive(np.random.default_rng(0), count=500, steps=7, reach=1.5)
    A, B = (log.options["dynamics"][name] for name in "AB")
    ahead = (log.x @ A.T + log.u @ B.T)[:, 1]
    # The least change of the command that keeps the next x2 at its bound.
    log.u -= np.outer(np.maximum(ahead - np.quantile(ahead, 0.95), 0), B[1] / (B[1] @ B[1]))
    limit = log.truth["limit"]
    log.u = np.clip(log.u, -limit, limit)
    estimate = fit(log, horizon=7)
    assert "weights" not in estimate.trusted
    assert "state x2" in estimate.message


def test_stationary_weights_are_not_trusted_for_a_long_horizon():
    log = predictive(np.random.default_rng(0), count=500, steps=70, reach=50)
    plain = fit(log, ["horizon"])
    assert plain.status == "ok"
    assert "weights" not in plain.trusted
    assert "horizon of 70" in plain.message


@pytest.mark.parametrize(("m", "compensated", "trusted"), [(1, True, False), (2, False, True)])
def test_a_delay_leaves_weights_in_doubt_unless_spare_equations_hold(m, compensated, trusted):
    rng = np.random.default_rng(3)
    A, B = held(np.array([[0, 1.0], [0, -2.0]]), np.array([[0, 0.5], [4.0, 1.0]])[:, :m])
    K = lqr(A, B, np.array([30.0, 1.0]), np.ones(m))[0]
    K = K @ (A - B @ K) if compensated else K
    x, ff = np.zeros((801, 2)), rng.normal(0, 0.3, (800, m))
    u = np.zeros((800, m))
    for k in range(800):
        u[k] = ff[k] - K @ x[k]
        x[k + 1] = A @ x[k] + B @ u[k - 1]
    options = {
        "dynamics": {"A": A, "B": B, "dt": DT},
        "structure": "diagonal",
        "time_base": "discrete",
    }
    estimate = mfioc_ros.fit(DT * np.arange(800), x[:-1], u, feedforward=ff, **options)
    assert estimate.status == "ok"
    assert ("weights" in estimate.trusted) == trusted
    assert ("compensates" in estimate.message) != trusted
    assert trusted or all("weights" not in loop["trusted"] for loop in estimate.loops)


@pytest.mark.parametrize("horizon", [0, 2.5, "long", 10_000])
def test_a_horizon_that_is_none_is_refused(horizon):
    with pytest.raises(InputError, match="horizon must be"):
        mfioc_ros.fit(np.arange(9.0), np.ones(9), np.zeros(9), horizon=horizon)
