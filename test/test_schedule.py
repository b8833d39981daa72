"""Gains that vary with a signal or with time, against SciPy's Riccati solvers."""

import json
import shlex

import numpy as np
import pytest
from cli_support import mfioc

import mfioc_ros
from benchmarks.designs import scheduled, tracking
from mfioc_ros import Estimate, InputError
from mfioc_ros.controller.stored import control_law
from mfioc_ros.sim.plants import PLANTS


def fit(log, drop=(), **options):
    kept = {name: value for name, value in log.options.items() if name not in drop}
    return mfioc_ros.fit(log.t, log.x, log.u, **kept | options)


def reloaded(estimate):
    return Estimate.from_dict(json.loads(json.dumps(estimate.to_dict(), allow_nan=False)))


def assert_weights(estimate, log, share):
    assert "weights" in estimate.trusted, estimate.message
    for found, std, true in (
        (estimate.Q, estimate.Q_std, log.Q),
        (estimate.R, estimate.R_std, log.R),
    ):
        assert np.diag(found) == pytest.approx(true, rel=share)
        assert (np.abs(np.diag(found) - true) < 5 * np.diag(std) + 1e-3 * true).all()


@pytest.mark.parametrize(
    ("seed", "table", "noise"), [(0, False, 0), (1, True, 0), (2, False, 0.01)]
)
def test_one_cost_is_found_behind_a_schedule(seed, table, noise):
    rng = np.random.default_rng(seed)
    log = scheduled(rng, table=table).with_noise(rng, noise)
    estimate = fit(log)
    assert_weights(estimate, log, 0.02)
    points, K = (np.array(estimate.schedule[key]) for key in ("points", "K"))
    assert pytest.approx(log.truth["gain"](points), abs=0.01 * np.abs(K).max()) == K
    median = log.truth["gain"]([np.median(log.options["schedule"])])[0]
    assert pytest.approx(median, abs=0.01 * np.abs(K).max()) == estimate.K
    assert estimate.spare_equations == 5 * 6 - 4


def test_a_tables_corners_are_found_without_a_model():
    log = scheduled(np.random.default_rng(1), table=True)
    estimate = fit(log, ["dynamics"])
    assert estimate.schedule["interpolation"] == "linear"
    assert estimate.schedule["points"] == pytest.approx([1, 1.5, 2, 2.5, 3], abs=1e-3)
    assert estimate.Q is None
    assert "gain" in estimate.trusted


def test_dither_gives_the_plant_along_the_schedule_and_its_weights():
    log = scheduled(np.random.default_rng(3), dither=3.0)
    estimate = fit(log)
    assert_weights(estimate, log, 0.15)
    assert "plant" in estimate.trusted


def test_gains_of_another_plant_are_not_optimal():
    log = scheduled(np.random.default_rng(0))
    model = log.options["dynamics"]
    estimate = fit(log, dynamics=model | {"points": model["points"][::-1]})
    assert estimate.status == "not_optimal"
    assert "weights" not in estimate.trusted


def test_a_saved_schedule_gives_its_commands_and_the_plants_motion():
    rng = np.random.default_rng(4)
    log = scheduled(rng).with_noise(rng, 0.01)
    estimate, signals = reloaded(fit(log)), {"s": log.options["schedule"]}
    commands = estimate.commands(log.t, log.x, signals=signals)
    shares = (commands - log.u).std(axis=0) / log.u.std(axis=0)
    assert np.sqrt(np.mean(shares**2)) == pytest.approx(estimate.fit["command_error"], rel=0.05)
    law = control_law(estimate)
    stepped = [
        law.step(law.start(), log.x[k], extra={"s": signals["s"][k]}) for k in range(0, 900, 99)
    ]
    assert np.array(stepped) == pytest.approx(commands[:900:99])

    true, gains = [np.ones(3)], log.truth["gain"](signals["s"][:100])
    for A, B, K in zip(log.truth["A"], log.truth["B"], gains[:-1], strict=False):
        true.append((A - B @ K) @ true[-1])
    x, _ = estimate.reproduce(log.t[:100], true[0], signals={"s": signals["s"][:100]})
    assert x == pytest.approx(np.array(true), abs=0.03)


def test_no_constant_gain_is_trusted_for_a_schedule_and_auto_finds_a_logged_variable():
    log = scheduled(np.random.default_rng(0), count=1000)
    plain = mfioc_ros.fit(log.t, log.x, log.u)
    assert "gain" not in plain.trusted
    assert "`schedule`" in plain.message
    ff = np.outer(log.options["schedule"], [1, 0])
    found = mfioc_ros.fit(log.t, log.x, log.u + ff, feedforward=ff, law="auto")
    assert found.schedule["source"] == "feedforward"
    assert found.fit["command_error"] < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_gain_gets_no_schedule(seed):
    rng = np.random.default_rng(seed)
    log = scheduled(rng, varies=0.0, count=800).with_noise(rng, 0.01)
    log.x = log.x + rng.normal(0, 0.005 * seed, log.x.shape)
    estimate = fit(log, ["dynamics", "structure"])
    assert estimate.schedule is None
    assert "gain" in estimate.trusted
    assert any("does not measurably vary" in warning for warning in estimate.warnings)


@pytest.mark.parametrize(("continuous", "runs"), [(False, 1), (True, 3)])
def test_the_weights_of_a_time_varying_gain(continuous, runs):
    rng = np.random.default_rng(1)
    log = tracking(rng, runs=runs, continuous=continuous).with_noise(rng, 0.002)
    estimate = reloaded(fit(log, time_base="continuous" if continuous else "discrete"))
    assert_weights(estimate, log, 0.05)
    final, errors = (np.diag(estimate.horizon[key]) for key in ("Q_final", "Q_final_std"))
    assert (np.abs(final - log.truth["Q_final"]) < 4 * errors).all()
    assert np.linalg.norm(errors) < 0.5 * np.linalg.norm(final)
    commands = estimate.commands(log.t[0] + 7, log.x[0])
    assert commands == pytest.approx(log.u[0], abs=0.02 * np.std(log.u))


def test_repeated_runs_show_a_time_varying_gain_without_a_model():
    log = tracking(np.random.default_rng(2), runs=12)
    refused = mfioc_ros.fit(log.t, log.x, log.u)
    assert not refused.trusted
    assert "`schedule` to time" in refused.message
    table = fit(log, ["dynamics"]).schedule
    K = [np.interp(log.t[0], table["points"], gain) for gain in np.array(table["K"])[:, 0].T]
    true = log.truth["K"][:, 0]
    assert np.transpose(K) == pytest.approx(true, abs=0.02 * np.abs(true).max())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"schedule": None}, "Name the signal"),
        (
            {"dynamics": {"points": [1, 1], "A": np.eye(3), "B": np.ones((3, 2))}},
            "points that differ",
        ),
        ({"dynamics": {"points": [1, 2], "A": np.ones((3, 3, 3)), "B": np.ones((3, 2))}}, "2x3x3"),
        ({"horizon": 5}, "Leave out schedule"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(scheduled(np.random.default_rng(0), count=50), **options)


@pytest.mark.slow
def test_the_printed_line_recovers_the_cars_weights_and_draws_its_gains(tmp_path):
    line = mfioc("simulate", "--plant", "car", tmp_path / "car.csv").out.splitlines()[-1]
    result = mfioc(*shlex.split(line)[1:], "--json", "--report", tmp_path / "car.html")
    assert np.array(result.json["Q"]) == pytest.approx(PLANTS["car"].Q, abs=1e-6)
    assert result.json["schedule"]["points"] == pytest.approx(PLANTS["car"].speeds)
    page = (tmp_path / "car.html").read_text()
    assert "Schedule on speed" in page
    assert "K[steering, heading_rate]" in page
