"""The motion, the loops and their margins, against simulated robots and python-control."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import mfioc_ros
from benchmarks import motion as recordings
from benchmarks.hidden import DT, KINDS, Rig, random_rig
from benchmarks.public import data_folder
from mfioc_ros.motion.mechanism import Mechanism
from mfioc_ros.motion.simulation import recur
from mfioc_ros.options import Options
from mfioc_ros.pipeline import analyse, with_motion
from mfioc_ros.readers.arrays import read_arrays
from mfioc_ros.verdict.validity import has_followable_gain

JOINT = Rig(np.array([[0, 1], [0, -1.0]]), np.array([0, 4.0]), np.array([6, 2.0]), 0.04, 2, 0.02)


def fit(rig, seed=0, seconds=15, **options):
    return mfioc_ros.fit(**rig.log(np.random.default_rng(seed), seconds), **options)


def follows(estimate, rig, seed=9):
    """The fit of `reproduce` to the rig's answer to other steps, in still air."""
    log = rig.log(np.random.default_rng(seed), 8)
    y, _ = rig.run(log["reference"][:, 0], np.zeros(800), np.zeros((800, len(rig.K))))
    x, _ = estimate.reproduce(log["t"], y[0], log["reference"])
    return recordings.fit_percent(y[:, 0], x[:, 0])


@pytest.fixture(scope="module")
def joint():
    return fit(JOINT)


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_the_margin_and_the_motion_are_the_robots(seed):
    rig = random_rig(KINDS[seed], np.random.default_rng(seed))
    estimate = fit(rig, seed)
    margins = estimate.loops[0]["margins"]
    assert "motion" in estimate.trusted
    assert abs(margins["phase_deg"] - rig.phase_margin()) < min(3, 4 * margins["phase_deg_std"])
    assert follows(estimate, rig) > 95
    up = 10 ** (margins["gain_db"][1] / 20)
    assert rig.scaled(0.7 * up).is_stable()
    assert not rig.scaled(1.4 * up).is_stable()


def test_margins_and_step_are_python_controls(joint):
    control = pytest.importorskip("control")
    plant, law = joint.to_control("motion"), joint.to_control("controller")
    opened = -law[:, :2] * plant
    w = np.geomspace(0.1, 300, 2000)
    gain, phase, _, _, crossover, _ = control.stability_margins(control.frd(opened, w))
    margins, step = joint.loops[0]["margins"], joint.loops[0]["step"]
    assert margins["phase_deg"] == pytest.approx(phase, abs=0.05)
    assert margins["gain_db"][1] == pytest.approx(20 * np.log10(gain), abs=0.05)
    assert margins["crossover_hz"] == pytest.approx(crossover / (2 * np.pi), rel=1e-3)
    assert margins["delay_s"] == pytest.approx(np.radians(phase) / crossover, rel=3e-3)
    closed = control.feedback(plant, law[:, :2], sign=1) * law[:, 2]
    info = control.step_info(closed[0, 0], T=np.arange(1000) * DT)
    assert step["rise_time"] == pytest.approx(info["RiseTime"], abs=1.5 * DT)
    assert step["settling_time"] == pytest.approx(info["SettlingTime"], abs=1.5 * DT)
    assert step["overshoot"] == pytest.approx(info["Overshoot"], abs=0.05)


def test_a_saved_estimate_reproduces_and_retunes_alike(joint):
    loaded = mfioc_ros.Estimate.from_dict(json.loads(json.dumps(joint.to_dict(), allow_nan=False)))
    assert follows(loaded, JOINT) == follows(joint, JOINT)
    assert loaded.retune(K=[9, 2]).loops == joint.retune(K=[9, 2]).loops
    with pytest.raises(mfioc_ros.InputError, match="motion is damaged"):
        replace(loaded, motion=loaded.motion | {"parts": [{}]}).retune(K=[9, 2])


def test_the_gain_does_not_wait_for_the_motion(joint):
    log = JOINT.log(np.random.default_rng(0), 15)
    signals = {name: log.get(name) for name in ("t", "x", "u", "reference", "feedforward")}
    first = analyse(read_arrays(signals, Options()), Options())
    assert (first.estimate.motion, first.estimate.loops) == (None, None)
    later = with_motion(first).estimate
    assert (later.status, later.loops) == (first.estimate.status, joint.loops)


@pytest.mark.parametrize("differenced", [False, True])
def test_a_filtered_rate_leaves_the_plant_and_the_weights_right(differenced):
    Q = np.diag([40.0, 2.0])
    K = JOINT.B @ scipy.linalg.solve_continuous_are(JOINT.A, JOINT.B[:, None], Q, 1)
    rig = replace(JOINT, K=K, lag=1e-4, delay=0, differenced=differenced)
    estimate = fit(rig, structure="diagonal", time_base="continuous")
    assert {"plant", "weights"} <= set(estimate.trusted)
    assert abs(estimate.B[1, 0] - 4) < min(4 * estimate.B_std[1, 0], 0.3)
    assert (np.abs(estimate.Q - Q).diagonal() < 4 * estimate.Q_std.diagonal()).all()


def test_dry_friction_is_not_taken_for_damping():
    random, x, states = np.random.default_rng(1), np.zeros(2), []
    reference = np.outer(np.repeat(random.uniform(-0.5, 0.5, 10), 100), [1, 0])
    for wanted in reference:
        states.append(x + random.normal(size=2) * [2e-4, 5e-3])
        u = JOINT.K @ (wanted - states[-1])
        for _ in range(10):
            x = x + 0.002 * (JOINT.A @ x + JOINT.B * (u - 0.3 * np.tanh(x[1] / 0.02)))
    y = np.array(states)
    estimate = mfioc_ros.fit(None, y, (reference - y) @ JOINT.K, reference=reference, dt=0.02)
    (part,) = estimate.motion["parts"]
    assert part["friction"] == pytest.approx([1.2], rel=0.15)
    assert part["B"][1] == pytest.approx([4], rel=0.1)
    assert part["A"][1][1] == pytest.approx(-1, abs=0.5)


def test_each_loop_is_trusted_by_itself():
    random = np.random.default_rng(2)
    log = JOINT.log(random, 15)
    y, u = JOINT.run(np.zeros(1500), random.normal(size=1500), 1e-3 * random.normal(size=(1500, 2)))
    x, u = np.hstack([log["x"], y]), np.column_stack([log["u"], u])
    estimate = mfioc_ros.fit(log["t"], x, u, reference=np.pad(log["reference"], ((0, 0), (0, 2))))
    stepped, still = estimate.loops
    assert (stepped["states"], still["states"]) == (["x1", "x2"], ["x3", "x4"])
    assert {"motion", "plant", "weights"} <= set(stepped["trusted"])
    assert (still["trusted"], still["margins"]) == (["gain"], None)
    assert "motion" not in estimate.trusted
    retuned = estimate.retune(Q=[100, 1])
    assert retuned.K[1] == pytest.approx(estimate.K[1])
    assert retuned.K[0, 0] == pytest.approx(10, rel=0.05)


def test_runs_under_other_laws_narrow_the_errors(joint):
    rigs = JOINT, replace(JOINT, K=np.array([20, 2.5]))
    logs = [rig.log(np.random.default_rng(i), 15 - i) for i, rig in enumerate(rigs)]
    both = mfioc_ros.fit(
        **{key: [log[key] for log in logs] for key in ("t", "x", "u", "reference")}
    )
    margins = both.loops[0]["margins"]
    assert both.K[0] == pytest.approx(JOINT.K)
    assert margins["phase_deg_std"] < 0.8 * joint.loops[0]["margins"]["phase_deg_std"]
    assert margins["phase_deg"] == pytest.approx(JOINT.phase_margin(), abs=1)


def test_a_pid_that_no_cost_explains_keeps_its_plant():
    rig = replace(JOINT, K=np.array([6.0]), integral=14.0, derivative=2.0, lag=0.01, delay=0)
    (loop,) = fit(rig).loops
    assert "plant" in loop["trusted"]
    assert "weights" not in loop["trusted"]
    assert (loop["optimal"], loop["gain_distance"] > 0.01) == (False, True)


def test_an_oscillation_that_the_model_lacks_costs_the_margins_their_trust():
    log = JOINT.log(np.random.default_rng(3), 15)
    y, u = JOINT.run(log["reference"][:, 0], 0.6 * np.sin(12 * log["t"]), np.zeros((1500, 2)))
    estimate = mfioc_ros.fit(log["t"], y, u, reference=log["reference"])
    assert estimate.loops[0]["oscillation"]["frequency_hz"] == pytest.approx(1.91, rel=0.05)
    assert "limit cycle" in " ".join(str(estimate).split())
    assert "motion" not in estimate.trusted


def test_retune_foretells_other_gains_and_promises_no_unstable_loop(joint):
    rig = replace(JOINT, K=np.array([10, 2.5]))
    retuned = joint.retune(K=rig.K)
    assert (retuned.predicted, retuned.trusted, retuned.warnings) == (True, ["motion"], [])
    assert retuned.loops[0]["margins"]["phase_deg"] == pytest.approx(rig.phase_margin(), abs=1.5)
    assert follows(retuned, rig) > 97
    assert (has_followable_gain(joint), has_followable_gain(retuned)) == (True, False)
    factors = np.geomspace(0.5, 8, 17)
    promised = [joint.retune(K=each * JOINT.K).loops[0]["stable"] is True for each in factors]
    stable = [JOINT.scaled(each).is_stable() for each in factors]
    assert not any(np.greater(promised, stable))
    assert 6 <= sum(promised) <= sum(stable) < len(factors)
    assert joint.retune(K=8 * JOINT.K).status == "unstable"


def test_retune_says_when_it_leaves_what_the_data_covers(joint):
    for factor, words in ((0.1, "times smaller"), (2.5, "times as large")):
        retuned = joint.retune(K=factor * JOINT.K)
        assert (retuned.trusted, retuned.loops[0]["stable"]) == ([], None)
        assert words in retuned.warnings[0]


def test_retune_by_weights_gives_scipys_gain(joint):
    Q = np.diag([90.0, 3.0])
    K = JOINT.B @ scipy.linalg.solve_continuous_are(JOINT.A, JOINT.B[:, None], Q, 2) / 2
    assert joint.retune(Q=Q, R=2).K[0] == pytest.approx(K, rel=0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "one of"),
        ({"K": [1, 2], "Q": [1, 1]}, "one of"),
        ({"K": [1, 2, 3]}, "1 by 2 finite"),
        ({"K": [np.nan, 1]}, "1 by 2 finite"),
        ({"Q": [1, -1]}, "semidefinite"),
        ({"R": 0}, "positive definite"),
        ({"Q": [1, 1, 1]}, "for x1, x2"),
        ({"law": "other.json"}, "an Estimate"),
    ],
)
def test_retune_names_bad_input(joint, change, words):
    with pytest.raises(mfioc_ros.InputError, match=words):
        joint.retune(**change)


def test_the_shell_retunes_side_by_side(joint, tmp_path, capsys):
    from mfioc_ros.cli.main import main

    joint.save(saved := tmp_path / "joint.json")
    page, output = tmp_path / "page.html", tmp_path / "new.json"
    files = ["--report", str(page), "--output", str(output)]
    assert main(["retune", str(saved), "--K", "10,2.5", *files]) == 0
    out = capsys.readouterr().out
    assert out.count("u1, recorded") == out.count("u1, new") == 2
    assert "Loop phase" in page.read_text(encoding="utf-8")
    assert main(["retune", str(saved), "--law", str(output)]) == 0
    assert main(["retune", str(saved), "--K", "[[60, 20]]"]) == 1
    assert main(["retune", str(saved), "--K", "a,b"]) == 2
    assert main(["retune", str(saved), "--K", "1,2", "--output", str(saved)]) == 2


@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 999), count=st.integers(1, 70))
def test_the_recurrence_by_halving_is_the_plain_loop(seed, count):
    random = np.random.default_rng(seed)
    F, pushes = 0.4 * random.normal(size=(2, 3, 3)), random.normal(size=(2, count, 3))
    e, expected = np.zeros((2, 3)), []
    for push in pushes.swapaxes(0, 1):
        expected.append(e := np.einsum("bij,bj->bi", F, e) + push)
    assert recur(F, pushes) == pytest.approx(np.swapaxes(expected, 0, 1), rel=1e-8, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(lag=st.floats(1e-4, 0.1), steps=st.integers(1, 6))
def test_a_mechanism_answers_as_a_line_of_delays_does(lag, steps):
    rig = replace(JOINT, lag=lag, delay=steps, smoothing=0.0)
    model = Mechanism.ideal((0, 1), (0,), rig.A, rig.B[:, None], np.zeros(2))
    step = replace(model, lag=np.array([lag]), delay=np.array([steps * DT])).sampled(DT)
    z = np.exp(1j * np.array([1.0, 5, 20]) * DT)
    L = [
        rig.K @ step.C @ np.linalg.solve(e * np.eye(len(step.F)) - step.F, step.G)[:, 0] for e in z
    ]
    assert pytest.approx(rig.loop_gain(z), rel=0.02) == L


@pytest.mark.slow
@pytest.mark.skipif(data_folder() is None, reason="MFIOC_TEST_DATA is not set")
@pytest.mark.parametrize(
    ("names", "least"),
    [
        (["helicopter/lqr_ringing.mat", "helicopter/lqi.mat"], 85),
        (["oven/run16.csv", "oven/run38.csv"], 80),
    ],
    ids=["helicopter", "oven"],
)
def test_a_real_robot_is_foretold_under_other_gains(names, least):
    one, other = (recordings.timed_fit(data_folder(), name)[0] for name in names)
    assert one.motion["fit"][0] > 90
    fit, trusted = recordings.predicted_fit(one, other)
    assert (fit > least, trusted) == (True, True)
    if "helicopter" in names[0]:
        assert "weights" in one.loops[0]["trusted"]
        assert one.loops[0]["Q"][0] == pytest.approx(100, rel=0.2)
