"""Recordings with more than one regime."""

import numpy as np
import pytest

import mfioc_ros
from benchmarks.regulators import lqr_gain, relative_error
from benchmarks.robots import cartpole, design, held, noisy, random_robot, recording, run
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse, scan
from mfioc_ros.segments import stretch
from mfioc_ros.verdict.analysis import Use


def stretches(*data, **signals):
    return [analysis.estimate for analysis in scan(recording(*data, **signals), Options())]


def switching(rng, count, at, noise=0.0):
    robot = random_robot(rng)
    second = design(robot.A, robot.B, robot.Q * [6, 1, 0.2, 3], robot.R, robot.dt).K
    gains = np.where((np.arange(count) < at)[:, None, None], robot.K, second)
    t, x, u = run(robot, rng, count, x0=np.zeros(4), process=0.02, gains=gains)
    x, u = x + noise * rng.normal(size=x.shape), u + noise * rng.normal(size=u.shape)
    return (t, x, u), robot.K, second


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("seed", range(5))
def test_a_switch_is_placed_and_both_gains_are_found(seed, noise):
    rng = np.random.default_rng(seed)
    at = rng.integers(600, 2400)
    data, first, second = switching(rng, 3000, at, noise)
    before, after = stretches(*data)
    assert (before.status, after.status) == ("ok", "ok")
    assert after.window["start"] == pytest.approx(at * 0.02, abs=0.1)
    assert relative_error(before.K, first) < 0.01
    assert relative_error(after.K, second) < 0.01


def test_fit_uses_the_longest_stretch_and_the_node_the_latest():
    data, first, second = switching(np.random.default_rng(5), 3000, 2700)
    longest = analyse([recording(*data)], Options())
    assert relative_error(longest.estimate.K, first) < 1e-9
    assert any("2 stretches" in warning for warning in longest.estimate.warnings)
    assert (longest.traces[0].use[2700:] == Use.OTHER_STRETCH).all()
    latest = analyse([recording(*data)], Options(), latest=True)
    assert relative_error(latest.estimate.K, second) < 1e-9
    assert latest.changed_at == pytest.approx(54)


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("since", [3, 12, 30, 80, 200])
def test_a_fresh_switch_is_never_blended(since, noise):
    data, first, second = switching(np.random.default_rng(6), 1500, 1500 - since, noise)
    estimate = analyse([recording(*data)], Options(), latest=True).estimate
    assert estimate.status == "ok" or since < 200
    if estimate.status == "ok":
        nearest = min(np.linalg.norm(estimate.K - gain) for gain in (first, second))
        assert nearest < 4 * np.linalg.norm(estimate.K_std) + 1e-9


def test_recordings_of_two_controllers_are_not_blended():
    (t, x, u), first, _ = switching(np.random.default_rng(7), 2000, 1200)
    estimate = mfioc_ros.fit(*([part[:1200], part[1200:]] for part in (t, x, u)))
    assert relative_error(estimate.K, first) < 1e-9
    assert estimate.window["samples"] == 1200


def test_steps_of_a_logged_reference_are_no_change():
    rng = np.random.default_rng(8)
    robot = random_robot(rng)
    reference = 3 * held(rng, 3000, 4, 400)
    t, x, u = run(robot, rng, 3000, process=0.002, reference=reference)
    (only,) = stretches(t, x + 0.001 * rng.normal(size=x.shape), u, reference=reference)
    assert relative_error(only.K, robot.K) < 0.01


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_swing_up_is_a_stretch_of_its_own(noise):
    rng, robot = np.random.default_rng(9), cartpole()
    t, x, u = run(robot, rng, 2000, x0=[0.2, 0, 0.1, 0], process=0.004)
    swing = t[:700]
    x[:700] = np.column_stack(
        [np.sin(2 * swing), 2 * np.cos(2 * swing), 2 * np.sin(3 * swing), 6 * np.cos(3 * swing)]
    )
    u[:700] = 5 * np.tanh(x[:700, 3:] * np.cos(x[:700, 2:3]))
    x += noise * rng.normal(size=x.shape)
    *early, balance = stretches(t, x, u)
    assert all(estimate.status != "ok" for estimate in early)
    assert balance.window["start"] == pytest.approx(14, abs=0.1)
    assert relative_error(balance.K, robot.K) < 0.03
    assert relative_error(mfioc_ros.fit(t, x, u).K, robot.K) < 0.03


def test_a_fall_is_a_stretch_of_its_own():
    rng, robot = np.random.default_rng(10), cartpole()
    force = np.zeros((1560, 4))
    force[1500, 3] = 3
    data = run(robot, rng, 1560, x0=np.zeros(4), process=0.003, limit=4, force=force)
    balance, fall = stretches(*data)
    assert (balance.status, fall.status) == ("ok", "unstable")
    assert fall.window["start"] == pytest.approx(30, abs=0.1)
    assert relative_error(mfioc_ros.fit(*data).K, robot.K) < 1e-9


def test_episodes_are_scanned_apart_and_fitted_together():
    rng = np.random.default_rng(11)
    robot = random_robot(rng)
    episodes = [run(robot, rng, 400, process=0.001) for _ in range(3)]
    x, u = (np.vstack([episode[part] for episode in episodes]) for part in (1, 2))
    t = np.arange(1200) * robot.dt
    assert [each.window["start"] for each in stretches(t, x, u)] == pytest.approx([0, 8, 16])
    together = mfioc_ros.fit(t, x, u)
    assert together.window["samples"] == 1200
    assert any("reset 2 time" in warning for warning in together.warnings)
    assert relative_error(together.closed_loop, robot.closed_loop) < 0.2


def test_an_override_is_left_out():
    rng = np.random.default_rng(12)
    robot = random_robot(rng)
    override = np.full((2000, 2), np.nan)
    override[900:940] = 0.3
    t, x, u = run(robot, rng, 2000, process=0.01, override=override)
    estimate = mfioc_ros.fit(t, x, u)
    assert estimate.status == "ok"
    assert relative_error(estimate.K, robot.K) < 1e-9


def test_a_long_recording_is_checked_throughout_and_fitted_in_part(monkeypatch):
    monkeypatch.setattr(stretch, "MOST_ROWS", 4000)
    data, first, second = switching(np.random.default_rng(13), 20000, 13100, noise=0.001)
    before, after = stretches(*data)
    assert after.window["start"] == pytest.approx(262, abs=0.1)
    assert before.window["samples"] <= 4000
    assert relative_error(before.K, first) < 0.01
    assert relative_error(after.K, second) < 0.01


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9, 25])
def test_one_push_under_a_new_gain_ends_the_old_estimate(seed):
    rng, robot = np.random.default_rng(seed), cartpole()
    force = np.zeros((1500, 4))
    force[[400, 800, 1200], 1::2] = rng.normal(size=(3, 2)) * [[0.5], [0.5], [0.1]]
    gains = np.where((np.arange(1500) < 1150)[:, None, None], robot.K, 1.3 * robot.K)
    t, x, u = run(robot, rng, 1500, x0=[0.3, 0, 0.1, 0], force=force, gains=gains)
    x = noisy(rng, x, 1e-4)
    longest = mfioc_ros.fit(t, x, u)
    assert longest.delay == 0  # another lag fits between the pushes, and absorbs some of the change
    assert relative_error(longest.K, robot.K) < 0.01
    estimate = analyse([recording(t, x, u)], Options(), latest=True).estimate
    assert estimate.status != "ok" or relative_error(estimate.K, 1.3 * robot.K) < 0.1


def test_a_wandering_phase_is_no_change():
    rng = np.random.default_rng(14)
    robot = random_robot(rng)
    t, x, u = run(robot, rng, 2000, process=0.01)
    late = np.where(np.arange(2000) < 1600, 0.2, 0.8) * robot.dt
    heard = (np.arange(2000) < 500) | (np.arange(2000) > 800)
    analysis = analyse([recording(t[heard], x[heard], u, t + late)], Options(), latest=True)
    assert analysis.changed_at is None
    assert analysis.estimate.fit["outlier_share"] == 0


def swing_up(start, knock):
    """A pendulum pumped up by its energy, then balanced, and at 15 s knocked by this much."""
    K = lqr_gain(np.array([[0, 1], [9.81, -0.1]]), np.eye(2)[:, 1:], np.diag([10, 1]), np.eye(1))
    angle, rate, caught, rows = start, 0.0, None, []
    for k in range(2000):
        angle, rate = np.angle(np.exp(1j * angle)), rate + knock * (k == 1500)
        caught = caught or (k if abs(angle) < 0.25 else None)
        pump = -(rate**2 / 2 + 9.81 * (np.cos(angle) - 1)) * rate
        u = np.clip(-K[0] @ [angle, rate] if caught else pump, -4, 4)
        rows.append([angle, rate, u])
        for _ in range(10):
            rate += 0.001 * (9.81 * np.sin(angle) - 0.1 * rate + u)
            angle += 0.001 * rate
    rows = np.array(rows)
    return np.arange(2000) * 0.01, rows[:, :2], rows[:, 2:], K, caught * 0.01


@pytest.mark.parametrize("start", [2.85, 2.9, 2.95, 3.0])
def test_rest_does_not_vote_for_the_swing_ups_law(start):
    t, x, u, K, caught = swing_up(start, knock=0)
    estimate = mfioc_ros.fit(t, x, u, angle=[0])
    assert estimate.status == "ok"
    assert relative_error(estimate.K, K) < 1e-4
    assert estimate.window["start"] == pytest.approx(caught, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_fall_that_is_caught_again_whatever_the_last_bits(seed):
    t, x, u, K, _ = swing_up(2.9, knock=4)
    rng = np.random.default_rng(seed)
    x, u = (v * (1 + 1e-15 * rng.normal(size=v.shape) * (np.abs(v) != 4)) for v in (x, u))
    found = [each.estimate for each in scan(recording(t, x, u), Options(angle=("x1",)))]
    (fall,) = [estimate for estimate in found if estimate.status == "unstable"]
    assert fall.window["start"] == pytest.approx(15, abs=0.1)
    assert relative_error(mfioc_ros.fit(t, x, u, angle=[0]).K, K) < 1e-4


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_spell_with_the_controller_off(when):
    rng = np.random.default_rng(0)
    robot = random_robot(rng, 2, 1)
    _, x, u = run(robot, rng, 300)
    still, off = np.tile(x[0 if when == "before" else -1], (1000, 1)), np.zeros((1000, 1))
    order = slice(None, None, 1 if when == "before" else -1)
    x, u = np.vstack([still, x][order]), np.vstack([off, u][order])
    estimate = mfioc_ros.fit(None, noisy(rng, x, 1e-5), u, dt=0.02)
    assert estimate.status == "ok"
    assert relative_error(estimate.K, robot.K) < 0.01
