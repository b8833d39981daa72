"""Planned dither, played on plants that the planner has only seen through an estimate."""

from dataclasses import replace

import numpy as np
import pytest

import mfioc_ros
from benchmarks.excitation import DT, RIGS, Rig, planned_from_nothing, played, strongest_white
from benchmarks.regulators import random_design
from mfioc_ros.errors import InputError
from mfioc_ros.experiment.design import NoRoomError, plan_dither
from mfioc_ros.experiment.options import ExciteOptions
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.simulation import Simulation

ARM = RIGS["arm"]


@pytest.fixture(scope="module")
def representative():
    estimate = ARM.fit(np.zeros((3000, 2)), seed=0)[0]
    assert estimate.dynamics_source == "representative"
    return estimate


@pytest.fixture(scope="module")
def identified():
    return ARM.fit(strongest_white(ARM, 3000, runs=1), seed=0)[0]


def random_rig(seed):
    """With limits of 8 to 80 times the robot's own motion, in no proportion to it."""
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 6), random.integers(1, 3)
    design = random_design(random, n, m, diagonal=True)
    rig = Rig(design.A, design.B, 10 * design.Q, 0.01, (1,), (1,))
    x, u = rig.motion(np.zeros((3000, m)), seed)
    limits = [tuple(8 * part.std(0) * 10 ** random.random(part.shape[1])) for part in (x, u)]
    return replace(rig, state_limit=limits[0], command_limit=limits[1])


@pytest.mark.parametrize("seed", range(1, 5))
def test_both_stages_keep_the_limits_of_a_random_plant(seed):
    rig = random_rig(seed)
    plan, first_stage = planned_from_nothing(rig, duration=60)
    assert first_stage < 1
    assert np.abs(rig.shares(*rig.motion(played(plan), seed))).max() < 1


def test_planned_dither_halves_the_error_as_forecast():
    rig = RIGS["cart-pole"]
    plan, _ = planned_from_nothing(rig, duration=40)
    dither = played(plan)
    assert plan.duration == pytest.approx(40, rel=0.01)
    fits = [rig.fit(dither, seed)[0] for seed in range(16)]
    error = np.sqrt(np.mean([rig.error(estimate) ** 2 for estimate in fits]))
    assert 0.5 < error / (np.linalg.norm(plan.forecast.Q_std) / np.linalg.norm(rig.Q)) < 2
    # So few errors scatter too much to compare, and their standard errors hardly do.
    white = rig.fit(strongest_white(rig, len(dither), runs=1), 0)[0]
    assert np.linalg.norm(fits[0].Q_std) < np.linalg.norm(white.Q_std) / 2


def test_the_forecast_peaks_bound_the_motion_closely(identified):
    plan = plan_dither(identified, ARM.options(duration=30))
    x, u = (np.abs(part).max(axis=0) for part in ARM.motion(played(plan), seed=5))
    assert (x <= plan.forecast.state_peak).all()
    assert (u <= plan.forecast.command_peak).all()
    assert 0.6 < ARM.shares(x, u).max() < 1


def test_values_that_come_late_keep_the_limits_too(identified):
    dither = played(plan_dither(identified, ARM.options(duration=30)))
    late = np.random.default_rng(0).random((len(dither), 1)) < 0.1
    x, u = ARM.motion(np.where(late, np.roll(dither, 1, axis=0), dither), seed=5)
    assert np.abs(ARM.shares(x, u)).max() < 1


def test_half_the_error_takes_four_times_as_long(identified):
    loose, tight = (plan_dither(identified, ARM.options(target=goal)) for goal in (0.02, 0.01))
    assert loose.reaches_target
    assert tight.reaches_target
    assert 0.008 < tight.forecast.weights_error <= 0.01
    assert tight.duration / loose.duration == pytest.approx(4, rel=0.25)


def test_a_first_stage_owes_nothing_to_the_representatives_plant(representative):
    plan = plan_dither(representative, ARM.options())
    other = replace(representative, A=0 * representative.A, B=100 * representative.B)
    np.testing.assert_allclose(
        plan_dither(other, ARM.options()).dither.samples, plan.dither.samples
    )
    assert plan.forecast is None
    assert "no error can be forecast" in plan.message
    assert "not guaranteed" in plan.warnings[0]


def test_boost_strengthens_a_first_stage_up_to_the_command_limit(representative):
    weak, twice, most = (
        np.abs(plan_dither(representative, ARM.options(boost=boost)).dither.samples).max(axis=0)
        for boost in (1, 2, 1000)
    )
    assert twice == pytest.approx(2 * weak)
    assert (most <= 2).all()


def test_a_first_stage_after_a_decay_without_noise_is_safe_and_enough():
    rig = replace(RIGS["cart-pole"], noise=0.0)
    robot = Simulation(SimOptions(plant="cartpole"))
    _, x, u, *_ = map(np.array, zip(*(robot.step() for _ in range(600)), strict=True))
    plan = plan_dither(mfioc_ros.fit(None, x, u, dt=DT), rig.options())
    estimate, used = rig.fit(played(plan), seed=0)
    assert used < 1
    assert rig.error(estimate) < 0.01


def test_limits_that_the_noise_fills_are_refused_with_what_would_do(identified):
    x, _ = ARM.motion(np.zeros((20_000, 2)), seed=1)
    with pytest.raises(NoRoomError, match=r"x3 needs over \S+, not 0.02") as refusal:
        plan_dither(identified, ExciteOptions((0.1, 0.1, 0.02, 0.5), (2,)))
    least = float(str(refusal.value).split("needs over ")[1].split(",")[0])
    assert least == pytest.approx(np.abs(x[:, 2]).max(), rel=0.25)


def test_a_loop_that_is_not_trusted_does_not_say_how_far_the_robot_moves(representative):
    noise = 1000 * representative.process_noise
    rough = replace(representative, trusted=["gain"], process_noise=noise)
    plan, sound = (plan_dither(each, ARM.options()) for each in (rough, representative))
    assert plan.dither.samples.max(axis=0) == pytest.approx(sound.dither.samples.max(axis=0), 0.2)
    assert any("closed loop is not trusted" in warning for warning in plan.warnings)


def test_weights_that_are_not_unique_get_no_forecast():
    dither = strongest_white(ARM, 3000, runs=1)
    estimate = mfioc_ros.fit(None, *ARM.motion(dither, 0), dt=DT, feedforward=dither)
    plan = plan_dither(estimate, ARM.options(duration=30))
    assert plan.forecast.weights_error is None
    assert any("`structure` diagonal" in warning for warning in plan.warnings)
    B = ARM.fit(played(plan), seed=1)[0].B
    assert np.linalg.norm(B - ARM.B) / np.linalg.norm(ARM.B) < 4 * plan.forecast.B_error


def test_a_saturation_that_was_seen_narrows_the_command_limit(identified):
    clipped = replace(identified, command_limits=np.array([[-1.5, 3], [-np.inf, np.inf]]))
    plan = plan_dither(clipped, ARM.options(duration=10))
    assert plan.command_limit == pytest.approx([1.5, 2], abs=0.01)


def on_the_simulator(options, dither):
    robot = Simulation(options)
    for _ in range(400):  # until it has come to rest
        robot.step()
    samples = [robot.step(dither=row) for row in dither]
    return [np.array([getattr(sample, name) for sample in samples]) for name in ("t", "x", "u")]


@pytest.mark.parametrize(
    ("scene", "fitting"),
    [
        ({"delay": 0.03}, {}),
        ({"time_base": "discrete"}, {"time_base": "discrete"}),
        ({"expert": "lqi"}, {"law": "auto"}),
    ],
)
def test_the_limits_hold_on_a_nonlinear_arm(scene, fitting):
    options = SimOptions(plant="arm", process_noise=1e-4, **scene)
    first = 0.3 * np.repeat(np.random.default_rng(0).normal(size=(500, 2)), 5, axis=0)
    run = on_the_simulator(options, first)
    estimate = mfioc_ros.fit(*run, feedforward=first, structure="diagonal", **fitting)
    plan = plan_dither(estimate, ARM.options(duration=15))
    _, x, u = on_the_simulator(options, plan.dither.at(np.arange(1600) * 0.01))
    assert 0.5 < np.abs(ARM.shares(x, u)).max() < 1


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"state_limit": ()}, "state_limit has no numbers"),
        ({}, {"state_limit": (1, 2)}, "one for each of x1, x2, x3, x4"),
        ({}, {"command_limit": (np.inf,)}, "command_limit must be finite"),
        ({}, {"centre": (np.inf,)}, "centre must be finite"),
        ({}, {"duration": 0.1}, "too few samples"),
        ({}, {"boost": 2}, "boost is for a first stage"),
        ({"trusted": [], "status": "poor_fit"}, {}, "verdict is poor_fit"),
        ({"process_noise": None}, {}, "Fit the recording again"),
        ({"closed_loop": np.eye(4)}, {}, "does not decay"),
    ],
)
def test_what_no_plan_can_be_made_from_is_refused(identified, changes, options, words):
    with pytest.raises(InputError, match=words):
        plan_dither(replace(identified, **changes), replace(ARM.options(), **options))


def test_a_dither_starts_and_ends_at_zero(representative):
    dither = plan_dither(representative, ARM.options()).dither
    assert not dither.at([-1, 0, dither.duration, dither.duration + 1]).any()
    assert np.abs(dither.at(dither.duration - dither.step)).max() < 0.01 * dither.samples.max()
    np.testing.assert_allclose(dither.at(dither.period + 3.5 * dither.step), dither.samples[3])
