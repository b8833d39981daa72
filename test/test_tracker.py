"""What is published and when it stops being valid, a second of samples at a time, without ROS."""

from dataclasses import replace

import numpy as np
import pytest

from mfioc_ros.options import Options, build
from mfioc_ros.ros.parameters import EstimatorOptions
from mfioc_ros.ros.tracker import Tracker
from mfioc_ros.running.prediction import restarted
from mfioc_ros.signals.assemble import recording_from_series
from mfioc_ros.signals.series import Series
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation

NOISY = {"plant": "paper", "dt": 0.02, "process_noise": 0.02, "logging_noise": 0.002}
PID = {"plant": "arm", "expert": "pid", "reference_step": 0.3, "reference_interval": 1.5}
PID |= {"measurement_noise": 1e-4}


class Watched:
    """A simulated robot under a tracker."""

    def __init__(self, robot, window=1000, **options):
        simulated = isinstance(robot, dict)
        self.robot = Simulation(build(SimOptions, robot)) if simulated else robot
        n, m = self.robot.plant.B.shape if simulated else (len(robot.x), 1)
        names = {"state": [f"x{i}" for i in range(n)], "command": [f"u{i}" for i in range(m)]}
        goals = [f"r{i}" for i in range(n)]
        self.signals = (*names["state"], *names["command"], *goals)
        tracked = {"reference": goals} if simulated and "reference_step" in robot else {}
        self.options = build(Options, names | tracked | options)
        self.spoil = lambda piece: piece
        self.tracker = Tracker(self.options, EstimatorOptions(window=window))
        self.gains = []

    def run(self, seconds, command=None, fit=True):
        """Whether the estimate is valid after each second."""
        valid = []
        for _ in range(seconds):
            rows = [self.robot.step(command) for _ in range(round(1 / self.robot.dt))]
            t, x, u, reference, _ = map(np.array, zip(*rows, strict=True))
            series = Series(t, np.hstack([x, u, reference]), self.signals)
            self.tracker.add(self.spoil(recording_from_series([series], self.options, "live")))
            if fit and (work := self.tracker.next_fit()) and self.tracker.conclude(work()):
                self.gains.append(self.tracker.published.K)
            valid.append(self.tracker.doubt is None)
        return valid


def distance(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@pytest.mark.slow
def test_a_switch_off_is_invalid_through_motion_and_rest_until_the_law_is_back():
    watched = Watched(NOISY)
    assert watched.run(6)[-1]
    published, off = len(watched.gains), np.zeros(2)
    watched.robot._held = 0.9 * np.eye(3), watched.robot._held[1]  # stable without its controller
    assert not any(watched.run(3, off))
    assert "switched off" in watched.tracker.message
    watched.robot.options = build(SimOptions, NOISY | {"process_noise": 0})
    assert not any(watched.run(5, off))
    assert len(watched.gains) == published
    watched.robot.options = build(SimOptions, NOISY)
    assert watched.run(5)[-1]


def test_a_new_law_is_invalid_at_once_and_published_only_when_it_has_held():
    watched = Watched(NOISY | {"switch_at": 6.0, "logging_noise": 5e-4})
    old = watched.robot.expert.K
    assert watched.run(6)[-1]
    valid = watched.run(8)
    assert valid == sorted(valid)
    assert (valid[0], valid[-1]) == (False, True)
    new = watched.robot.expert.K
    assert distance(watched.gains[-1], new) < 0.05
    assert all(min(distance(K, old), distance(K, new)) < 0.05 for K in watched.gains)


@pytest.mark.parametrize("known_limit", [{}, {"command_limit": 3.0}])
def test_a_fall_is_invalid_though_the_law_is_obeyed(known_limit):
    robot = {"plant": "cartpole", "process_noise": 0.001, "command_limit": 3.0}
    watched = Watched(robot, **known_limit)
    assert watched.run(8)[-1]
    watched.robot.x[1] += 0.6
    assert not any(watched.run(8)[1:])


class Pendulum:
    """Upright under a PD controller, in gusts, above a floor. Its command is logged with noise."""

    dt = 0.01

    def __init__(self, seed, limit=np.inf):
        self.K, self.limit, self.random = np.array([8.0, 2.0]), limit, np.random.default_rng(seed)
        self.t, self.x, self.gust = 0.0, np.zeros(2), 0.0
        self.motor, self.wind, self.load = 4.0, 0.2, 0.0

    def step(self, command):
        angle, rate = x = self.x
        u = np.clip(-self.K @ x, -self.limit, self.limit)
        self.gust = 0.9 * self.gust + self.wind * self.random.normal()
        rate += self.dt * (14 * np.sin(angle) + self.motor * u + self.gust + self.load)
        angle += self.dt * rate
        self.x = np.array([angle, rate] if abs(angle) < 1.4 else [np.copysign(1.4, angle), 0])
        self.t += self.dt
        return self.t, x, u + self.random.normal(0, 0.008, 1), np.zeros(2), None


def published(pendulum):
    watched = Watched(pendulum)
    watched.run(9, fit=False)
    assert watched.run(1) == [True]
    return watched


@pytest.mark.parametrize("factor", [1.1, 0.9])
def test_a_change_of_gain_that_noise_hides_in_each_row_is_invalid_in_time(factor):
    in_time = 0
    for seed in range(5):
        watched = published(Pendulum(seed))
        watched.robot.K *= factor
        in_time += not watched.run(3, fit=False)[-1]
    assert in_time >= 4


def test_after_a_small_change_the_old_gain_is_not_valid_again():
    watched = published(Pendulum(0))
    watched.robot.K *= 1.1
    while watched.run(1, fit=False)[0]:
        assert watched.robot.t < 20
    watched.robot.wind = 0.05  # too calm for any one second to show the change
    for _ in range(10):
        valid = watched.run(1)[0]
        assert not valid or distance(watched.gains[-1], watched.robot.K) < 0.05
    assert valid


def test_another_law_after_a_restart_is_published_as_soon_as_it_has_held():
    watched = published(Pendulum(0))
    watched.tracker.forget()
    watched.robot.K *= 1.5
    valid = watched.run(5)
    assert (valid[0], valid[-1]) == (False, True)


@pytest.mark.parametrize("limit", [1.5, np.inf])
def test_a_robot_that_falls_to_the_floor_is_invalid_and_stays_so(limit):
    for seed in range(5):
        watched = published(Pendulum(seed, limit))
        watched.robot.motor = 0.0
        while abs(watched.robot.x[0]) < 1:
            watched.run(1, fit=False)
        assert not any(watched.run(5, fit=seed == 0)[1:])
        assert "fallen" in watched.tracker.doubt


@pytest.mark.parametrize("change", [{"wind": 2.0}, {"load": 8.0}, {"wind": 0.0}])
def test_stronger_gusts_a_load_and_calm_are_neither_a_fall_nor_another_law(change):
    watched = published(Pendulum(0))
    vars(watched.robot).update(change)
    assert all(watched.run(30, fit=False))


def test_commands_that_are_paired_a_step_late_are_no_change_of_gain():
    watched = published(Pendulum(0))
    watched.spoil = lambda piece: replace(piece, t_command=piece.t_command + Pendulum.dt)
    assert all(watched.run(10, fit=False))


@pytest.mark.parametrize(
    "robot",
    [
        NOISY,
        NOISY | {"process_noise": 0, "push": 0.5, "push_interval": 40.0},
        NOISY | {"delay": 0.04, "reference_step": 1.0, "command_limit": 0.3},
        {"plant": "cartpole", "measurement_noise": 1e-3, "push": 0.3, "push_interval": 25.0},
    ],
)
def test_an_unchanged_robot_never_refutes_its_first_estimates(robot):
    watched = Watched(robot)
    assert watched.run(8)[-1]
    assert all(watched.run(100, fit=False))


@pytest.mark.parametrize("limit", [None, 8.0])
@pytest.mark.slow
def test_integrals_are_checked_though_their_levels_are_not_logged(limit):
    state = ["x0", "x1", "x2", "x3", "integral(x0)", "integral(x1)"]
    watched = Watched(PID | {"command_limit": limit}, window=600, state=state)
    assert watched.run(9)[-1]
    assert all(distance(K, watched.robot.expert.K) < 0.02 for K in watched.gains)
    assert all(watched.run(20, fit=False))
    assert not watched.run(3, np.zeros(2), fit=False)[-1]


@pytest.mark.parametrize(
    "states", [np.arange(50) % 5 == 0, np.random.default_rng(0).random(50) > 0.15]
)
def test_commands_without_a_state_do_not_hold_up_publishing(states):
    watched = Watched(NOISY | {"logging_noise": 0})
    watched.spoil = lambda piece: piece.take(states, slice(None))
    assert watched.run(10)[-1]
    assert not watched.run(3, np.zeros(2), fit=False)[-1]


def test_states_that_go_on_without_commands_refute_nothing():
    watched = Watched(NOISY)
    assert watched.run(4)[-1]
    watched.spoil = lambda piece: piece.take(slice(None), slice(0))
    assert all(watched.run(6))


def test_silence_suspends_validity_and_the_same_law_restores_it():
    watched = Watched(NOISY)
    assert watched.run(5)[-1]
    held = len(watched.tracker.window)
    watched.tracker.pause()
    assert "cannot be checked" in watched.tracker.doubt
    assert held < len(watched.tracker.window) == 250
    assert watched.run(1, fit=False) == [True]


class SpeedLoop:
    """A motor under a PI, whose set point leaps every two seconds: by little at first."""

    dt = 0.01

    def __init__(self, seed, clamp=np.inf, rate=np.inf, noise=0.0):
        self.random, self.clamp, self.rate = np.random.default_rng(seed), clamp, rate
        self.x, self.I, self.noise = np.zeros(1), 8.0, noise
        self.steps, self.goal, self.integral, self.u = 0, 0.0, 0.0, 0.0

    def step(self, command):
        if self.steps % 200 == 0:
            self.goal = self.random.uniform(-1, 1) * (0.2 if self.steps < 600 else 1)
        y = self.x + self.random.normal(0, 0.002)
        error, reach = self.goal - y[0], self.rate * self.dt
        self.integral = np.clip(self.integral + self.I * self.dt * error, -self.clamp, self.clamp)
        self.u = np.clip(2 * error + self.integral, self.u - reach, self.u + reach)
        self.x = self.x + self.dt * (3 * (self.u - self.x) + self.random.normal(0, 0.5))
        self.steps += 1
        logged = self.u + self.random.normal(0, self.noise, 1)
        return self.steps * self.dt, y, logged, np.array([self.goal]), None


def under_pi(robot):
    watched = Watched(robot, law="auto", reference=["r0"])
    watched.run(4, fit=False)
    assert watched.run(2)[-1]
    return watched


@pytest.mark.parametrize("limit", [{"clamp": 0.4}, {"clamp": 0.4, "noise": 0.005}, {"rate": 50.0}])
@pytest.mark.parametrize("seed", range(2))
def test_a_limit_that_the_fit_never_reached_is_no_change_of_law(limit, seed):
    watched = under_pi(SpeedLoop(seed, **limit))
    assert all(watched.run(30, fit=False))
    watched.robot.I, watched.robot.clamp = 16.0, np.inf
    assert not watched.run(10, fit=False)[-1]


@pytest.mark.slow
def test_an_integral_at_its_clamp_stays_in_the_published_law():
    watched = under_pi(SpeedLoop(1, clamp=0.3))
    assert all(watched.run(10))
    assert all(pytest.approx(np.array([[2, 8]]), rel=0.01) == K for K in watched.gains)


@pytest.mark.parametrize("retuned", [6.0, 12.0])
def test_a_retuned_integral_gain_is_published_within_ten_seconds(retuned):
    watched = under_pi(SpeedLoop(0, noise=0.01))
    watched.robot.I = retuned
    assert watched.run(10)[-1]
    assert watched.gains[-1] == pytest.approx(np.array([[2, retuned]]), rel=0.03)


def test_a_trusted_gain_that_no_cost_explains_is_published():
    plant = {"A": [[0, 1], [14, 0]], "B": [[0], [4]]}
    robot = Pendulum(0)
    robot.K = np.array([40.0, 2.0])
    watched = Watched(robot, dynamics=plant)
    assert watched.run(6)[-1]
    assert watched.tracker.published.status == "not_optimal"
    assert distance(watched.gains[-1], robot.K) < 0.01


def test_another_number_of_selectors_is_fitted_afresh():
    watched = published(Pendulum(0))
    other = Watched(NOISY)
    watched.tracker.configure(other.options, EstimatorOptions(window=1000))
    watched.tracker.forget()
    other.tracker = watched.tracker
    valid = other.run(6)
    assert (valid[0], valid[-1]) == (False, True)
    assert distance(other.gains[-1], other.robot.expert.K) < 0.05


def test_one_joint_that_is_switched_off_leaves_the_other_valid():
    state = ["x0", "x1", "x2", "x3", "integral(x0)", "integral(x1)"]
    watched = Watched(PID, window=600, state=state)
    watched.run(6, fit=False)
    assert watched.run(1) == [True]
    assert watched.tracker.refuted == []
    watched.spoil = lambda piece: replace(piece, u=piece.u * [1, 0])
    assert not watched.run(3, fit=False)[-1]
    assert watched.tracker.refuted == ["u1"]


def test_a_run_that_only_disturbances_drive_is_restarted_from_what_was_seen():
    watched = Watched(NOISY | {"logging_noise": 0})
    watched.run(15, fit=False)
    assert watched.run(1) == [True]
    (free,) = watched.tracker.latest.traces
    shown = restarted(free, watched.tracker.published)
    assert distance(free.x_model, free.x) > 0.4
    assert 0.01 < distance(shown.x_model, free.x) < 0.25
