"""Output feedback, against LQG loops that SciPy designed and the textbook's equations ran."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.signal import dlsim

import mfioc_ros
from benchmarks import lqg
from benchmarks.observer import Scene, live_cartpole, trial
from benchmarks.regulators import relative_error
from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.law.observer import descent
from mfioc_ros.law.observer.system import ResidualRun
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse, scan
from mfioc_ros.running.residuals import residuals
from mfioc_ros.signals.pairing import pair
from mfioc_ros.signals.recording import Recording


def loop(seed, form="predictor", shape=(4, 2, 2)):
    rng = np.random.default_rng(seed)
    return lqg.random_design(rng, *shape, form, dt=0.05 if form in lqg.DISCRETE else 0.02), rng


def assert_recovered(estimate, design, tolerance=1e-6):
    assert estimate.status == "ok", estimate.message
    assert relative_error(estimate.K, design.K) < tolerance
    assert relative_error(estimate.observer["L"], design.L) < tolerance


@pytest.mark.parametrize("form", lqg.DISCRETE + lqg.CONTINUOUS)
def test_outputs_alone_give_both_gains_and_all_four_weights(form):
    design, rng = loop(1, form)
    estimate = mfioc_ros.fit(*lqg.run(design, rng, 600), **design.options)
    assert_recovered(estimate, design)
    assert estimate.trusted == ["gain", "weights", "observer"]
    observer = estimate.observer
    assert form in (observer["form"], observer["stepping"])
    assert observer["split"] == "optimal"
    found = estimate.Q, estimate.R, observer["W"], observer["V"]
    for matrix, truth in zip(found, (design.Q, design.R, design.W, design.V), strict=True):
        assert relative_error(matrix, truth) < 1e-4


def noisy(rng, signal, share):
    return signal + share * signal.std(axis=0) * rng.normal(size=signal.shape)


def dithered(design, rng, count=800):
    dither = lqg.run(design, rng, 200)[2].std(axis=0) * rng.normal(size=(count, len(design.K)))
    return *lqg.run(design, rng, count, added=dither), dither


def sigmas(estimate, design):
    observer = estimate.observer
    errors = (
        (estimate.K - design.K) / estimate.K_std,
        (observer["L"] - design.L) / observer["L_std"],
    )
    return np.abs(np.concatenate([each.ravel() for each in errors]))


@pytest.mark.parametrize("seed", range(8))
def test_random_plants_come_back_exactly_or_are_not_trusted(seed):
    design, estimate = trial(Scene("", 1, samples=400), seed + 100)
    assert relative_error(estimate.K, design.K) < 1e-6 or not estimate.trusted
    assert estimate.trusted or design.B.shape[1] == len(design.C) == 1


def test_one_command_and_one_output_leave_the_split_open_until_there_is_dither():
    design, rng = loop(3, shape=(2, 1, 1))
    estimate = mfioc_ros.fit(*lqg.run(design, rng, 400), **design.options)
    assert (estimate.status, estimate.trusted) == ("not_excited", [])
    assert "several splits" in estimate.message
    *log, dither = dithered(design, rng)
    estimate = mfioc_ros.fit(*log, feedforward=dither, **design.options)
    assert_recovered(estimate, design)
    assert estimate.observer["split"] == "data"


def test_an_observer_placed_by_its_poles_has_no_noise_model():
    design, rng = loop(2)
    design = lqg.placed(design, [-4, -5, -6, -7])
    estimate = mfioc_ros.fit(*lqg.run(design, rng, 500), **design.options)
    assert_recovered(estimate, design)
    assert estimate.observer["W"] is None
    assert estimate.observer["poles"][:, 0] == pytest.approx([-7, -6, -5, -4])
    assert "no diagonal noise model explains it" in estimate.message


def test_full_covariances_are_not_unique_and_so_not_trusted():
    design, rng = loop(1)
    estimate = mfioc_ros.fit(*lqg.run(design, rng, 500), **design.options | {"structure": "full"})
    assert_recovered(estimate, design)
    assert estimate.trusted == ["gain"]
    assert estimate.observer["freedom"] > 0


@pytest.fixture(scope="module")
def eventful():
    """A log with a reference that has a gain of its own, dither, saturation, offsets and gaps."""
    design, rng = loop(1, "current")
    reference = 0.02 * np.repeat(rng.normal(size=(6, 2)), 100, axis=0)
    dither = 0.01 * rng.normal(size=(600, 2))
    target = 0.7 * reference @ np.linalg.pinv(design.C).T
    t, y, u = lqg.run(design, rng, 600, added=dither, target=target, limit=0.06)
    y, u, kept = y + np.array([3.0, -1.0]), u + 9.81, np.arange(600) % 170 != 169
    signals = {"reference": reference[kept], "feedforward": dither[kept]}
    estimate = mfioc_ros.fit(t[kept], y[kept], u[kept], **signals, **design.options)
    return design, estimate, (y, u, reference, dither)


def test_reference_dither_saturation_offsets_and_gaps_together(eventful):
    design, estimate, _ = eventful
    assert_recovered(estimate, design)
    assert 0.01 < estimate.fit["saturated_share"] < 0.5
    assert np.isin(
        np.round(estimate.command_limits - 9.81, 6), [-np.inf, -0.06, 0.06, np.inf]
    ).all()
    expected = -0.3 * design.K @ np.linalg.pinv(design.C) @ design.C
    assert estimate.reference_gain == pytest.approx(expected, abs=1e-6)


def test_a_saved_observer_runs_the_same_law(eventful, tmp_path):
    _, estimate, (y, u, reference, dither) = eventful
    estimate.save(tmp_path / "lqg.json")
    loaded, t = mfioc_ros.Estimate.load(tmp_path / "lqg.json"), np.arange(600) * estimate.dt
    assert loaded.commands(t, y, reference, dither)[-100:] == pytest.approx(u[-100:], abs=2e-4)


def test_an_estimate_without_an_observer_cannot_run_one(eventful):
    with pytest.raises(InputError, match="no whole observer"):
        control_law(replace(eventful[1], observer={"L": [[1.0]]}))


@pytest.mark.parametrize("on_outputs", [0, 0.01])
def test_noise_in_the_log_stays_within_the_standard_errors(on_outputs):
    errors = []
    for seed in range(3):
        design, rng = loop(seed, lqg.DISCRETE[seed % 2], (3, 2, 2))
        t, y, u, dither = dithered(design, rng)
        y, u = noisy(rng, y, on_outputs), noisy(rng, u, 0.01)
        estimate = mfioc_ros.fit(t, y, u, feedforward=dither, **design.options)
        assert_recovered(estimate, design, 0.03)
        errors += list(sigmas(estimate, design))
    assert max(errors) < 4.5
    assert np.median(errors) > 0.2


@pytest.mark.parametrize("driven", [False, True])
def test_a_wrong_model_is_not_trusted(driven):
    design, rng = loop(5, shape=(2, 2, 1))
    reference = driven * 0.05 * np.repeat(rng.normal(size=(6, 1)), 100, axis=0)
    t, y, u = lqg.run(design, rng, 600, target=reference @ np.linalg.pinv(design.C).T)
    wrong = replace(design, A=design.A * [[1.2, 0.8], [0.9, 1.1]], B=design.B * [[0.8], [1.1]])
    estimate = mfioc_ros.fit(
        t, y, noisy(rng, u, 0.01 * driven), reference=reference, **wrong.options
    )
    assert estimate.status != "ok"
    assert not estimate.trusted


@pytest.mark.parametrize("seed", [23, 117, 211, 266])
def test_a_wrong_model_that_leaves_a_white_residual_is_not_trusted(seed):
    design, estimate = trial(Scene("", 1, 1000, dither=1.0, noise=0.01, model_error=0.1), seed)
    assert relative_error(estimate.K, design.K) > 0.05
    assert not estimate.trusted


@pytest.mark.parametrize("seed", [11, 14, 24])
def test_the_errors_of_the_gains_cover_a_rounded_model(seed):
    design, estimate = trial(Scene("", 1, 400, dither=1.0, model_error=1e-4), seed)
    assert_recovered(estimate, design, 1e-3)
    assert 0.1 < sigmas(estimate, design).max() < 3


@pytest.mark.slow
def test_a_search_that_leads_nowhere_ends(monkeypatch):
    runs = itertools.count()

    def counted(system, series):
        assert next(runs) < 6000
        return ResidualRun(system, series)

    monkeypatch.setattr(descent, "ResidualRun", counted)
    design, estimate = trial(Scene("", 1, 400, dither=1.0), 18)
    assert not estimate.trusted or relative_error(estimate.K, design.K) < 1e-6


def arm_loop(rng, reference, limit=np.inf, count=900):
    """A design, and its log under `u = K (r - x̂) + B⁺ (r - A r_last)`, as WPILib's loop has it."""
    A, B, C = np.array([[0.0, 1.0], [0.0, -6.3]]), np.array([[0.0], [9.1]]), np.eye(1, 2)
    design = lqg.design(A, B, C, 0.02, "current", ([400, 9], [1], [1e-3, 0.2], [1]))
    A, B = lqg.held(A, B, 0.02)
    added = (reference - np.vstack([reference[:1], reference[:-1]]) @ A.T) @ np.linalg.pinv(B).T
    return design, lqg.run(design, rng, count, added=added, target=reference, limit=limit)


def test_a_feed_forward_from_the_last_reference_is_part_of_the_law():
    rng = np.random.default_rng(0)
    reference = np.repeat(rng.uniform(-0.5, 0.5, 9), 100)[:, None] * [1, 0]
    design, (t, y, u) = arm_loop(rng, reference, limit=9)
    estimate = mfioc_ros.fit(t, y, u, reference=reference[:, 0], **design.options)
    assert_recovered(estimate, design)
    assert estimate.fit["outlier_share"] == 0
    assert estimate.command_limits[0] == pytest.approx([-np.inf, 9])
    assert estimate.commands(t, y, reference[:, :1])[500:] == pytest.approx(u[500:], abs=1e-5)
    assert "Δr(y1)" in str(estimate)


def test_a_reference_for_every_state():
    rng, phase = np.random.default_rng(0), np.arange(900) * 0.02 * np.array([[1.3], [2.9], [7.0]])
    reference = np.column_stack([np.sin(phase).sum(axis=0), np.sign(np.cos(phase)).sum(axis=0)])
    design, (t, y, u) = arm_loop(rng, reference)
    estimate = mfioc_ros.fit(t, y, u, reference=reference, **design.options)
    assert_recovered(estimate, design)
    assert estimate.inputs["reference"] == ["y1", "x2"]
    law = control_law(estimate)
    assert law.run(t, y, reference)[500:] == pytest.approx(u[500:], abs=1e-5)
    x, _ = estimate.reproduce(t, np.zeros(2), reference=reference)
    assert relative_error(x[200:, :1], y[200:]) < 0.05
    A, B, C, D, dt = law.linearise()
    linear = dlsim((A, B, C, D, dt), np.hstack([y, reference]))[1]
    assert linear[500:] == pytest.approx(u[500:], abs=1e-5)
    recording = Recording(t, y, t, u, ("y1",), ("u1",), reference)
    left = residuals(law, pair([recording], ()), 0, 100).residual
    assert np.abs(left[1:]).max() < 1e-6
    with pytest.raises(InputError, match=r"measured output \(1\) or .* states \(2\), not 3"):
        mfioc_ros.fit(t, y, u, reference=np.hstack([y, reference]), **design.options)


def test_a_law_without_the_last_reference_is_not_given_that_term():
    design, rng = loop(1, "current", (2, 1, 1))
    reference = 0.1 * np.sin(np.arange(600) * np.array([[0.05], [0.31]])).sum(axis=0)[:, None]
    t, y, u = lqg.run(design, rng, 600, target=reference @ np.linalg.pinv(design.C).T)
    estimate = mfioc_ros.fit(t, y, noisy(rng, u, 1e-3), reference=reference, **design.options)
    assert not np.any(estimate.observer["update"]["reference_change"])


@pytest.mark.parametrize(("seed", "form"), [(1, "predictor"), (2, "current"), (3, "euler")])
def test_a_model_typed_to_four_decimals_gives_the_gains_with_wider_errors(seed, form):
    design, rng = loop(seed, form, (3, 1, 2))
    *log, dither = dithered(design, rng, 400)
    typed = {name: np.round(each, 4) for name, each in design.options["dynamics"].items()}
    estimate = mfioc_ros.fit(*log, feedforward=dither, **design.options | {"dynamics": typed})
    assert_recovered(estimate, design, 0.01)
    assert 0.05 < sigmas(estimate, design).max() < 4
    assert estimate.fit["command_error"] < 1e-7
    assert "model is rounded" in estimate.warnings[-1]


def test_the_errors_cover_a_rounding_that_the_commands_do_not_show():
    errors = []
    for seed in range(3):
        design, rng = loop(seed, "current", (2, 1, 1))
        t, y, u, dither = dithered(design, rng, 300)
        typed = {name: np.round(each, 3) for name, each in design.options["dynamics"].items()}
        options = design.options | {"dynamics": typed, "feedforward": dither}
        errors += list(sigmas(mfioc_ros.fit(t, y, noisy(rng, u, 1e-3), **options), design))
    assert 0.3 < max(errors) < 4


def test_a_set_point_that_the_log_has_rounded_is_no_misfit():
    rng = np.random.default_rng(0)
    reference = np.repeat(rng.uniform(-0.2, 0.2, 9), 100)[:, None] * [1, 0]
    design, (t, y, u) = arm_loop(rng, reference)
    estimate = mfioc_ros.fit(t, y, u, reference=reference[:, 0].round(4), **design.options)
    assert estimate.fit["command_error"] > 1e-4
    assert "gain" in estimate.trusted
    assert relative_error(estimate.K, design.K) < 0.01


def test_the_start_of_a_filter_whose_gain_converges_is_left_out():
    design, rng = loop(1, "current", (2, 1, 2))
    t, y, u, dither = dithered(design, rng)
    u[:30] += 0.3 * u.std() * 0.7 ** np.arange(30)[:, None] * rng.normal(size=(30, 1))
    estimate = mfioc_ros.fit(t, y, u, feedforward=dither, **design.options)
    assert_recovered(estimate, design)
    assert "The first 4 s are left out" in estimate.warnings[0]


def test_the_errors_of_the_noise_model_cover_a_design_for_continuous_noise():
    rng = np.random.default_rng(0)
    design, _ = arm_loop(rng, np.zeros((9, 2)), count=9)
    times, step = np.linspace(0, design.dt, 400, retstep=True)
    spread = [expm(design.A * time) * [0.1, 3.0] for time in times[1:] - step / 2]
    W, A = step * sum(each @ each.T for each in spread), expm(design.A * design.dt)
    P = solve_discrete_are(A.T, design.C.T, W, design.V)
    design = replace(design, L=P[:, :1] / (P[0, 0] + 1))
    *log, dither = dithered(design, rng, 400)
    observer = mfioc_ros.fit(*log, feedforward=dither, **design.options).observer
    assert relative_error(observer["W"], W) > 0.01
    assert observer["W_std"] == pytest.approx(np.abs(observer["W"] - W), rel=0.01, abs=1e-7)


def test_a_law_with_a_term_that_no_observer_has_is_a_poor_fit():
    design, rng = loop(1, shape=(2, 1, 2))
    t, y, u = lqg.run(design, rng, 300)
    estimate = mfioc_ros.fit(t, y, u + 0.1 * u.std() * np.sin(t)[:, None], **design.options)
    assert (estimate.status, estimate.K) == ("poor_fit", None)


def test_one_free_decay_is_not_enough():
    design, rng = loop(3, shape=(2, 1, 1))
    kick = np.eye(300, 1)
    t, y, u = lqg.run(design, rng, 300, added=kick, noise=0)
    assert not mfioc_ros.fit(t[2:], y[2:], u[2:], **design.options).trusted


def test_a_glitch_and_a_late_command_are_allowed_for():
    design, rng = loop(1, "predictor", (3, 2, 2))
    t, y, u = lqg.run(design, rng, 500)
    u[200] += 5 * u.std()
    assert_recovered(mfioc_ros.fit(t, y, u, **design.options), design)
    estimate = mfioc_ros.fit(t[201:-1], y[202:], u[201:-1], **design.options)
    assert_recovered(estimate, design)
    assert estimate.delay == pytest.approx(design.dt)


@pytest.mark.slow
def test_each_controller_gets_its_own_stretch():
    first, rng = loop(1, shape=(2, 2, 2))
    weights = [9, 7], [1, 2], [0.1, 0.3], [1, 1]
    second = lqg.design(first.A, first.B, first.C, first.dt, "predictor", weights)
    _, y, u = map(
        np.concatenate, zip(lqg.run(first, rng, 250), lqg.run(second, rng, 230), strict=True)
    )
    t, options = np.arange(480) * first.dt, build(Options, first.options)
    recording = Recording(t, y, t, u, options.measured, ("u1", "u2"))
    latest = analyse([recording], options, latest=True)
    assert_recovered(latest.estimate, second)
    assert latest.changed_at == pytest.approx(t[250], abs=1.0)
    for analysis, design in zip(scan(recording, options), (first, second), strict=True):
        assert_recovered(analysis.estimate, design)


def test_the_nonlinear_cartpole_live_from_its_encoders():
    design, results = live_cartpole(3)
    for analysis, _ in results:
        assert_recovered(analysis.estimate, design, 0.02)
        (trace,) = analysis.traces
        assert relative_error(trace.x[:, :2], trace.measured) < 0.2
        assert trace.u_model == pytest.approx(trace.u, abs=1e-6)


def test_jittering_stamps_do_not_move_the_step_of_a_continuous_model():
    design, rng = loop(1, "euler", (3, 2, 2))
    t, y, u = lqg.run(design, rng, 500)
    assert_recovered(mfioc_ros.fit(t + 5e-4 * rng.normal(size=500), y, u, **design.options), design)


def test_a_log_slower_than_the_controller_is_named():
    design, rng = loop(1)
    t, y, u = lqg.run(design, rng, 600)
    assert (
        "log at the controller's rate"
        in mfioc_ros.fit(t[::2], y[::2], u[::2], **design.options).message
    )


@pytest.mark.parametrize(
    ("C", "named"), [(np.eye(3, 4), "C in"), (np.eye(4)[[2, 3]], "observable")]
)
def test_a_wrong_output_matrix_is_named(C, named):
    design, log = lqg.cartpole(np.random.default_rng(0), 2)
    with pytest.raises(InputError, match=named):
        mfioc_ros.fit(*log, **replace(design, C=C).options | {"measured": ["cart", "pole"]})
