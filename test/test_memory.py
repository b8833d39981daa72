"""`law: auto`, and running what it finds, against firmware that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest

import mfioc_ros
from benchmarks import loops, memory
from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.signals.derived import from_memory
from mfioc_ros.verdict.memory import integrator_notes, pid_terms


def make(joints=1, velocity=False, count=1200, noise=1e-3, seed=0, **settings):
    rng = np.random.default_rng(seed)
    A, B, firmware = loops.pid(rng, joints, velocity, settings.pop("integral", True))
    firmware = replace(firmware, dt=0.01, **settings)
    r = loops.steps(rng, count, 150, joints)
    x, u = loops.run(A, B, firmware, r, rng, noise, 10 * noise)
    reference = np.pad(r, ((0, 0), (0, x.shape[1] - joints)))
    return loops.Loop(np.arange(count) * 0.01, x, u, {"reference": reference}, firmware)


def keep(loop, rows):
    options = {"reference": loop.options["reference"][rows]}
    return replace(loop, t=loop.t[rows], x=loop.x[rows], u=loop.u[rows], options=options)


def found(loop, tolerance=1e-5):
    estimate = memory.fit(loop)
    result = memory.judge(loop, estimate)
    assert result["error"] < tolerance
    assert not result["extra"], estimate.message
    return estimate


def replay(estimate, loop):
    return estimate.commands(loop.t, loop.x, loop.options["reference"])


@pytest.mark.parametrize("on_error", [False, True])
@pytest.mark.parametrize("tau", [0.0, 0.03])
def test_a_plain_pid_has_no_reference_gain_and_replays(on_error, tau):
    loop = make(on_error=on_error, tau=tau)
    estimate = found(loop)
    diff = "diff(x1, 0.03)" if tau else "diff(x1)"
    assert estimate.state_names == ["x1", "integral(x1)", diff]
    assert pid_terms(estimate)[0].derivative_of == ("error" if on_error else "measurement")
    assert np.allclose(replay(estimate, loop), loop.u, atol=1e-4 * loop.u.std())


@pytest.mark.parametrize("scheme", loops.SCHEMES)
def test_anti_windup_is_recognised_and_run(scheme):
    loop = make(velocity=True, count=2000, weight=0.7, limit=12.0, scheme=scheme, clamp=6.0)
    assert 0.02 < (np.abs(loop.u) == 12).mean() < 0.5
    estimate = found(loop)
    assert estimate.reference_gain[0, 0] == pytest.approx(-0.3 * estimate.K[0, 0], rel=1e-4)
    assert integrator_notes(estimate)
    late = slice(600, None)  # the integral's level is known only once the command has shown it
    assert np.allclose(replay(estimate, loop)[late], loop.u[late], atol=0.02 * loop.u.std())


def test_a_late_start_a_gap_and_lost_samples_do_not_matter():
    rows = np.r_[200:500, 700:1200]
    found(keep(make(), np.delete(rows, [50, 51, 400, 620])))


def test_an_integrator_that_is_reset_is_followed():
    first, second = make(count=600), make(count=600)
    second.u += 5.0
    options = {"reference": np.vstack([first.options["reference"]] * 2)}
    x, u = np.vstack([first.x, second.x]), np.vstack([first.u, second.u])
    found(loops.Loop(np.arange(1200) * 0.01, x, u, options, first.firmware))


def test_a_constant_set_point_need_not_be_logged():
    rng = np.random.default_rng(0)
    A, B, firmware = loops.pid(rng, 1)
    x, u = loops.run(A, B, firmware, np.full((800, 1), 0.7), rng, 1e-3, 1e-2)
    estimate = mfioc_ros.fit(np.arange(800) * firmware.dt, x, u, law="auto")
    assert "gain" in estimate.trusted
    assert np.allclose(estimate.K, np.hstack([firmware.K, firmware.Ki, firmware.Kd]))
    assert from_memory(estimate.memory)[0].setpoint == pytest.approx(0.7)


def test_stamps_that_jitter_are_not_the_controllers_steps():
    loop = make()
    loop.t += np.random.default_rng(1).uniform(-1e-3, 1e-3, len(loop.t))
    assert all(each.fixed_step for each in from_memory(found(loop, 1e-3).memory))


def test_a_delay_is_no_derivative_and_no_filter():
    loop = make(velocity=True)
    late = replace(keep(loop, slice(None, -1)), x=loop.x[1:])
    estimate = found(late)
    assert estimate.delay == pytest.approx(0.01)


def test_a_filtered_measurement_is_a_low_pass():
    x = np.cumsum(np.random.default_rng(0).normal(size=1000))
    smooth = x.copy()
    for k in range(1, len(x)):
        smooth[k] = smooth[k - 1] + 0.01 / 0.06 * (x[k] - smooth[k - 1])
    estimate = mfioc_ros.fit(np.arange(1000) * 0.01, x, -3 * smooth, law="auto")
    assert "gain" in estimate.trusted
    assert estimate.state_names == ["x1", "lowpass(x1, 0.05)"]
    assert np.allclose(estimate.K, [[0, 3]], atol=0.01)


def test_axes_do_not_touch_each_other():
    loop = make(joints=3, velocity=True)
    loop.u += 1e-3 * loop.u.std() * np.random.default_rng(1).normal(size=loop.u.shape)
    estimate = found(loop, 0.01)
    assert ((estimate.K != 0) == np.tile(np.eye(3, dtype=bool), 3)).all()
    assert "x2" not in control_law(estimate).equations()[0]


@pytest.mark.parametrize("seed", range(3))
def test_errors_cover_noise_that_the_controller_never_saw(seed):
    loop = make(count=2500, noise=3e-4, seed=seed, tau=0.02)
    loop.x += 3e-3 * np.random.default_rng(seed).normal(size=loop.x.shape)
    estimate = found(loop, 0.05)
    truth = np.transpose(list(loop.firmware.gains().values()))
    assert (np.abs(estimate.K - truth) < 4 * estimate.K_std).all()


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_added_to_a_law_without_memory(seed):
    found(loops.draw(seed, memory=False, count=1500), 0.05)


@pytest.mark.parametrize("digits", [4, 5])
def test_rounding_is_not_memory(digits):
    loop = make(velocity=True, integral=False, noise=0.0)
    estimate = memory.fit(replace(loop, x=loop.x.round(digits), u=loop.u.round(digits)))
    assert (estimate.memory, estimate.reference_gain) == (None, None)
    assert "gain" in estimate.trusted
    assert estimate.delay == 0
    assert np.allclose(estimate.K, loop.firmware.K, rtol=0.005)


def test_differences_do_not_stand_in_for_unlogged_dither():
    rng = np.random.default_rng(0)
    A, B, firmware = loops.pid(rng, 1, velocity=True, integral=False)
    t, r = np.arange(2000) * firmware.dt, loops.steps(rng, 2000, 20, 1)
    x, u = loops.run(A, B, firmware, r, rng)
    estimate = mfioc_ros.fit(t, x, u, law="auto")
    assert "gain" not in estimate.trusted or np.allclose(estimate.K, firmware.K, rtol=0.05)
    found(loops.Loop(t, x, u, {"reference": np.hstack([r, 0 * r])}, firmware))


@pytest.mark.parametrize("count", [120, 1200])
def test_the_default_refuses_memory_and_names_the_flag(count):
    loop = make(velocity=True, count=count)
    estimate = mfioc_ros.fit(loop.t, loop.x, loop.u, **loop.options)
    assert estimate.status == "poor_fit"
    assert estimate.K.shape == (1, 2)
    assert "--law auto" in estimate.message
    assert "integral(x1)" in estimate.message
    found(loop)


def test_reproduce_runs_the_whole_law():
    loop = make(velocity=True, noise=0.0, count=2000, weight=0.7)
    estimate, reference = found(loop), loop.options["reference"]
    x, u = estimate.reproduce(loop.t, loop.x[0], reference=reference)
    assert np.allclose(x[:, :2], loop.x, atol=0.01)
    assert np.allclose(u, loop.u, atol=0.1)
    with pytest.raises(InputError, match="reference must be 2000 rows"):
        estimate.reproduce(loop.t, loop.x[0], reference=reference[1:])


def test_a_new_estimate_takes_over_without_a_bump():
    loop = make()
    old, new = (control_law(found(keep(loop, rows))) for rows in (slice(700), slice(400, None)))
    past = old.start(loop.x[0])
    rows = list(zip(loop.x, loop.options["reference"], strict=True))
    for row in rows[:900]:
        old.step(past, *row)
    past = new.resume(old, past)
    assert np.allclose([new.step(past, *row) for row in rows[900:]], loop.u[900:], atol=1e-5)


def test_glitches_do_not_rule_the_derivative():
    loop = make()
    loop.x[[300, 700]] += 3
    loop.u[[100, 900]] = 50
    found(loop)


def test_a_filter_survives_lost_samples():
    found(keep(make(count=2000, tau=0.02), np.random.default_rng(0).random(2000) > 0.03), 0.01)


def test_a_delay_of_several_steps_is_found_under_a_derivative():
    loop = make()
    estimate = found(replace(keep(loop, slice(None, -3)), x=loop.x[3:]))
    assert estimate.delay == pytest.approx(0.03)


def test_a_limit_is_found_under_noise_in_the_logged_command():
    rng = np.random.default_rng(0)
    firmware = loops.Firmware(np.array([[4.0]]), np.array([[20.0]]), np.zeros((1, 1)), 0.01)
    firmware = replace(firmware, limit=1.4, scheme="freeze", weight=0.0)
    t = np.arange(2000) * 0.01
    r = (0.84 * np.sin(2 * t) + 0.42 * np.sin(5 * t))[:, None]
    x, u = loops.run(-np.eye(1), 2 * np.eye(1), firmware, r, rng, 1e-3, 1e-3)
    assert 0.01 < (np.abs(u) == 1.4).mean() < 0.2
    found(loops.Loop(t, x, u + 0.02 * rng.normal(size=u.shape), {"reference": r}, firmware), 0.03)


def test_errors_on_a_short_log_cover_a_term_that_it_cannot_show():
    trusted = 0
    for seed in range(12):
        weak = 0.3 * make(count=1, seed=seed).firmware.Ki
        loop = make(count=130, noise=3e-4, seed=seed, Ki=weak)
        loop.u += 0.03 * loop.u.std() * np.random.default_rng(seed).normal(size=loop.u.shape)
        estimate, P = memory.fit(loop), loop.firmware.K[0, 0]
        if "gain" in estimate.trusted:
            assert abs(estimate.K[0, 0] - P) < max(0.05 * P, 3 * estimate.K_std[0, 0])
            trusted += 1
    assert trusted >= 4
