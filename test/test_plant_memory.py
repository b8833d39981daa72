"""The plant of a law with memory: the logged states are fitted, the controller's are written."""

import numpy as np
import pytest

import mfioc_ros
from benchmarks.regulators import lqr_gain, relative_error
from benchmarks.robots import Robot, held

DT, COUNT = 0.01, 2000
MOTOR = Robot(np.array([[-10, 1], [-0.02, -2]]), np.array([[0], [2.0]]), [[0]], [[1]], None, DT)
Q = np.diag([100.0, 1, 5000])


def augmented(discrete):
    """With the integral of the first state's error, by backward Euler in discrete time."""
    A, B = MOTOR.step if discrete else (MOTOR.A, MOTOR.B)
    row = np.append(DT * A[0], 1) if discrete else [1, 0, 0]
    return np.vstack([np.pad(A, ((0, 0), (0, 1))), row]), np.vstack([B, DT * B[:1] * discrete])


def record(K, process=0.0, scale=1.0):
    """Times, the two states and the integral, commands, and the reference of all three."""
    rng, (transition, response) = np.random.default_rng(0), MOTOR.step
    reference, z, log = held(rng, COUNT, 1, 200) * [1, 0, 0], np.zeros(3), []
    for r in reference:
        z[2] += DT * (z[0] - r[0])
        log.append([*z, *-K @ (z - r)])
        z[:2] = transition @ z[:2] + response @ log[-1][3:] + process * rng.normal(size=2)
    x, u = np.hsplit(np.array(log), [3])
    return np.arange(COUNT) * DT, x * [1, 1, scale], u, reference


@pytest.mark.parametrize("time_base", ["continuous", "discrete"])
@pytest.mark.parametrize("known", ["", "B", "AB"])
@pytest.mark.parametrize("logged", [False, True])
def test_an_lqi_gives_its_weights(time_base, known, logged):
    A, B = augmented(time_base == "discrete")
    t, x, u, reference = record(lqr_gain(A, B, Q, np.eye(1), time_base == "discrete"))
    given = {"A": A, "B": B} | ({"dt": DT} if time_base == "discrete" else {})
    states = 3 if logged else 2
    given = given if logged else {"A": MOTOR.A, "B": MOTOR.B}
    estimate = mfioc_ros.fit(
        t,
        x[:, :states],
        u,
        reference=reference[:, :states],
        state=["x1", "x2", "x3" if logged else "integral(x1)"],
        dynamics={key: given[key] for key in given if key in (*known, "dt")} if known else None,
        structure="diagonal",
        time_base=time_base,
    )
    assert (estimate.status, estimate.dynamics_source) == ("ok", "given" if known else "identified")
    assert np.diag(estimate.Q) == pytest.approx(np.diag(Q), rel=0.01)
    assert relative_error(estimate.A, A) < 1e-6
    assert relative_error(estimate.B, B) < 1e-6
    assert estimate.fit["prediction_error"] < 1e-3
    assert estimate.fit["trajectory_mse"] < 1e-4


def test_a_logged_integrator_may_be_scaled_and_the_plant_disturbed():
    A, B = augmented(False)
    t, x, u, reference = record(lqr_gain(A, B, Q, np.eye(1)), process=1e-3, scale=-30)
    estimate = mfioc_ros.fit(t, x, u, reference=reference, structure="diagonal")
    assert estimate.dynamics_source == "identified"
    assert estimate.A[2] == pytest.approx([-30, 0, 0], abs=1e-6)
    assert estimate.B[2, 0] == estimate.B_std[2, 0] == 0
    assert abs(estimate.B[1, 0] - 2) < 4 * estimate.B_std[1, 0] < 0.02


@pytest.mark.parametrize("dynamics", [None, {"A": [[0.0]], "B": [[1.0]]}])
def test_a_difference_has_no_continuous_model_and_costs_no_gain(dynamics):
    rng, position, speed, log = np.random.default_rng(1), [0.0], 0.0, []
    for r in (reference := held(rng, COUNT, 1, 100))[:, 0]:
        log.append(-30 * (position[-1] - r) - 8 * (position[-1] - position[-2:][0]) / DT)
        position.append(position[-1] + DT * speed + DT**2 / 2 * log[-1])
        speed += DT * log[-1] + 0.01 * rng.normal()
    t, x = np.arange(COUNT) * DT, np.array(position[:-1])[:, None]
    estimate = mfioc_ros.fit(
        t, x, log, reference=reference, state=["x1", "diff(x1)"], dynamics=dynamics
    )
    assert (estimate.status, estimate.trusted) == ("ok", ["gain", "motion"])
    assert relative_error(estimate.K, np.array([[30, 8]])) < 1e-6
    assert np.linalg.eigvals(estimate.closed_loop).real.max() < 0
    assert any("are not used" in each for each in estimate.warnings) == (dynamics is not None)
