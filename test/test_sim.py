from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from mfioc_ros import InputError
from mfioc_ros.options import build
from mfioc_ros.sim.expert import design
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import GRAVITY, PLANTS
from mfioc_ros.sim.simulation import Simulation, simulate

NONLINEAR = ["cartpole", "quadrotor"]


def run(**values):
    return simulate(build(SimOptions, values))


def test_the_default_is_the_papers_example():
    log = run()
    assert log.t == pytest.approx(np.linspace(0, 8, 81))
    assert log.x[0].tolist() == [-0.746, 1.231, 0.548]
    K = -np.linalg.lstsq(log.x, log.u, rcond=None)[0].T
    printed = [[0.161, -0.316, 0.285], [0.098, -0.135, 0.083]]
    assert np.abs(K - printed).max() < 1e-3


@pytest.mark.parametrize("name", NONLINEAR)
def test_the_linear_model_is_the_derivative_of_the_motion(name):
    plant = PLANTS[name]
    n, m = plant.B.shape
    steps = 1e-6 * np.eye(n + m)
    slopes = [(plant.motion(z[:n], z[n:]) - plant.motion(-z[:n], -z[n:])) / 2e-6 for z in steps]
    assert np.allclose(np.transpose(slopes), np.hstack([plant.A, plant.B]), atol=1e-7)
    assert not plant.motion(np.zeros(n), np.zeros(m)).any()


def test_the_free_cartpole_keeps_its_energy_through_a_full_swing():
    robot = Simulation(SimOptions(plant="cartpole"))
    _, angle, speed, spin = np.array([robot.step(np.zeros(1)).x for _ in range(150)]).T
    bob = (speed + 0.5 * spin * np.cos(angle)) ** 2 + (0.5 * spin * np.sin(angle)) ** 2
    energy = speed**2 / 2 + 0.2 * bob / 2 + 0.2 * GRAVITY * 0.5 * np.cos(angle)
    assert angle.max() > np.pi
    assert np.ptp(energy) < 1e-4


@pytest.mark.parametrize("name", PLANTS)
def test_a_step_agrees_with_an_independent_integrator(name):
    robot = Simulation(SimOptions(plant=name, process_noise=0))
    plant, first = robot.plant, robot.step()
    motion = plant.motion or (lambda x, u: plant.A @ x + plant.B @ u)
    exact = solve_ivp(lambda _, x: motion(x, first.u), (0, robot.dt), first.x, rtol=1e-12)
    assert robot.x == pytest.approx(exact.y[:, -1], abs=1e-6)


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("dt", [None, 0.02])
def test_no_nearby_gain_costs_less_than_the_experts(name, dt):
    expert = design(PLANTS[name], dt)

    def cost(K):
        loop, stage = (expert.A - expert.B @ K).T, expert.Q + K.T @ expert.R @ K
        P = solve_discrete_lyapunov(loop, stage) if dt else solve_continuous_lyapunov(loop, -stage)
        return np.trace(P)

    changes = np.random.default_rng(0).normal(0, 1e-3, (10, *expert.K.shape))
    assert min(cost(expert.K + change) for change in [*changes, *-changes]) > cost(expert.K) > 0
    assert np.trace(expert.R) == pytest.approx(len(expert.R))


@pytest.mark.parametrize("name", PLANTS)
def test_a_default_run_explores_every_direction(name):
    x = run(plant=name).x
    spectrum = np.linalg.svd((x - x.mean(0)) / x.std(0), compute_uv=False)
    assert spectrum[-1] > 0.01 * spectrum[0]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    dither=st.sampled_from([0, 0.5]),
    reference_step=st.sampled_from([0, 1.0]),
    measurement_noise=st.sampled_from([0, 0.01]),
    push=st.sampled_from([0, 0.3]),
    limit=st.sampled_from([None, 0.2]),
    lag=st.integers(0, 3),
    seed=st.integers(0, 100),
)
def test_the_log_obeys_the_stated_law(limit, lag, **faults):
    log = run(command_limit=limit, delay=0.1 * lag, **faults)
    seen = log.x[np.maximum(np.arange(81) - lag, 0)]
    law = log.feedforward - (seen - log.reference) @ design(PLANTS["paper"]).K.T
    assert np.allclose(log.u, np.clip(law, -(limit or np.inf), limit or np.inf), atol=1e-12)
    assert log.feedforward.any() == bool(faults["dither"])
    assert log.reference.any() == bool(faults["reference_step"])


def test_logging_noise_moves_nothing_and_leaves_other_draws_alone():
    clean = run(process_noise=0.01, duration=200)
    noisy = run(process_noise=0.01, duration=200, logging_noise=0.001)
    assert (noisy.x - clean.x).std() == pytest.approx(0.001, rel=0.05)
    assert (noisy.u - clean.u).std() == pytest.approx(0.001, rel=0.05)


def test_the_seed_decides_the_run():
    first, again, other = (run(process_noise=0.01, seed=seed).x for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first[1:] != other[1:]).all()


def test_held_dither_and_pushes_keep_their_intervals():
    log = run(dither=1, dither_hold=0.5, push=1, push_interval=2)
    assert np.flatnonzero(np.diff(log.feedforward[:, 0])).tolist() == list(range(4, 80, 5))
    step = design(PLANTS["paper"], 0.1)
    jumps = np.abs(log.x[1:] - log.x[:-1] @ step.A.T - log.u[:-1] @ step.B.T).max(axis=1)
    assert log.t[1:][jumps > 1e-9].tolist() == [2, 4, 6, 8]


def test_the_gain_switches_at_the_given_time():
    log = run(switch_at=3)
    first = np.isclose(log.u, -log.x @ design(PLANTS["paper"]).K.T).all(axis=1)
    second = np.isclose(log.u, -log.x @ design(PLANTS["paper"], urgency=4).K.T).all(axis=1)
    assert (first == (log.t < 3)).all()
    assert (second == ~first).all()


def test_an_outside_command_drives_the_same_robot():
    options = SimOptions(plant="cartpole", process_noise=0.001, duration=2)
    robot = Simulation(options)
    driven = [robot.step(-robot.expert.K @ robot.observed).x for _ in range(101)]
    assert np.allclose(driven, simulate(options).x, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"plant": "cartpole", "dt": 0.5}, "diverged"),
        ({"plant": "quadrotor", "push": 1e300}, "diverged"),
        ({"duration": 1e12}, "limit"),
        ({"dt": 1e9}, "at most"),
        ({"switch_factor": 1e300}, "no expert"),
    ],
)
def test_impossible_runs_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        run(**values)


@pytest.mark.parametrize("time_base", ["continuous", "discrete"])
def test_the_lqi_expert_is_stable_and_holds_its_reference_against_a_load(time_base):
    robot = Simulation(SimOptions(plant="cartpole", expert="lqi", time_base=time_base))
    expert = robot.expert
    assert robot.state_names[-1] == "integral(cart)"
    poles = np.linalg.eigvals(expert.A - expert.B @ expert.K)
    assert (np.abs(poles) < 1 if time_base == "discrete" else poles.real < 0).all()
    samples = [robot.step(dither=np.ones(1)) for _ in range(1000)]
    assert np.allclose(samples[-1].feedforward, 1)
    assert np.abs(samples[-1].x).max() < 1e-3


def test_the_pid_expert_sends_what_its_gain_says():
    options = SimOptions(plant="arm", expert="pid", derivative_filter=0.0, reference_step=0.3)
    log, K = simulate(replace(options, duration=5.0)), Simulation(options).expert.K
    error, position = log.x - log.reference, log.x[:, :2]
    rate = np.diff(position, axis=0, prepend=position[:1]) / 0.01
    assert np.allclose(
        log.u, -np.hstack([error, np.cumsum(error[:, :2], axis=0) * 0.01, rate]) @ K.T
    )
    with pytest.raises(InputError, match="Set plant to arm"):
        Simulation(replace(options, plant="cartpole"))
